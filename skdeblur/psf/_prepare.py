"""Turn the picture of one bead or star into a PSF."""

import sys
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._checks import as_real_array, check_number
from .._limits import check_memory
from .._messages import coded
from .._typing import Array
from ._diagnose import raw_psf_faults, rim
from ._grid import checked_shape, per_axis
from ._spot import background_and_noise, clean_wings, find_peak, measure, noise_below_zero, resample

LIGHT_CROPPED = 0.002  # along each axis
_MIN_PEAK = 6  # standard deviations of the noise


def prepare(
    measured: ArrayLike,
    *,
    zoom: float | Sequence[float] = 1.0,
    shape: int | Sequence[int] | None = None,
    background: float | str = "auto",
    verbose: bool = True,
) -> Array:
    """Make a PSF from the picture of one bead or star.

    It removes the background and the noise round the spot, centres the spot to a fraction of a
    pixel, resamples, crops and normalises. For several beads use `from_points`. A camera-shake
    kernel needs none of this, and centring would move it.

    Parameters
    ----------
    measured : array_like
        One spot, anywhere in the frame, in any number of dimensions. NaN pixels are filled in.
    zoom : float or sequence of float, default 1
        The measurement's pixel size over the image's, or one such ratio per axis: 0.5 for a bead
        taken with 50 nm pixels and an image taken with 100 nm.
    shape : int or sequence of int, optional
        Shape of the result. The default has odd sides, and keeps 99.8% of the light along each.
    background : float or "auto", default "auto"
        The level to subtract. By default it is estimated, and is 0 for a finished PSF
        that sums to 1.
    verbose : bool, default True
        Report what was done, in one line on standard error.

    Returns
    -------
    ndarray
        A non-negative PSF that sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from skdeblur import psf
    >>> bead = 100 + 5000 * np.pad(psf.gaussian(2.0), (5, 20))
    >>> kernel = psf.prepare(bead)
    >>> np.allclose(kernel, psf.gaussian(2.0))
    True
    """
    image = as_measurement("measured", measured)
    zooms = per_axis("zoom", zoom, image.ndim, above=0)
    background = check_number("background", background, also=("auto",))
    filled = _filled(image)
    level, noise = _ground(image, filled, background)
    spot = filled - level
    peak = find_peak(spot)
    if spot[peak] <= max(_MIN_PEAK * noise, 1e-9 * abs(level)):
        top = float(spot[peak] + level)
        fact = "measured must show a bright spot with some dark ground round it; got a peak of "
        fact += f"{top:.4g} on a background of {level:.4g} with noise of {noise:.2g}."
        advice = "If it has no background, pass background=0."
        seen = {"peak": top, "background": float(level), "noise": float(noise)}
        raise coded(ValueError, "no_bright_spot", fact, advice, name="measured", **seen)
    spot = clean_wings(spot, peak, noise)
    centre, _ = measure(spot, peak)
    if shape is None:
        reaches = [_reach(spot, axis, middle) for axis, middle in enumerate(centre)]
        # 0.55, not 0.5: a sliver of the last pixel is not worth a wider PSF.
        sizes = [2 * np.ceil(r * z - 0.55) + 1 for r, z in zip(reaches, zooms, strict=True)]
    else:
        sizes = per_axis("shape", shape, image.ndim, at_least=1, whole=True)
    checked = checked_shape(sizes, "zoom" if shape is None else "shape")
    psf = np.maximum(resample(spot, centre, checked, zooms), 0)
    if verbose:
        steps = [
            f"removed a background of {level:.4g} with noise of {noise:.2g}",
            f"centred on ({_join(centre, '.2f', ', ')})",
            *([f"zoomed by {_join(zooms, '.3g')}"] if set(zooms) != {1} else []),
            f"went from {_join(image.shape, 'd')} to {_join(psf.shape, 'd')} pixels, which hold "
            f"{min(psf.sum() / spot.sum(), 1):.1%} of the spot's light",
        ]
        print(f"psf.prepare: {'; '.join(steps)}; scaled the sum to 1.", file=sys.stderr)
    return psf / psf.sum()


def as_measurement(name: str, value: ArrayLike) -> Array:
    """A float64 copy, with NaN for every pixel that is masked or not finite."""
    image = as_real_array(name, value)
    check_memory(name, 80 * image.size, "Crop it first.")
    if image.ndim == 3 and image.shape[-1] in (3, 4) and min(image.shape[:2]) > 8:
        fact = f"{name} of shape {image.shape} looks like colour;"
        advice = "pass one channel, or their mean."
        raise coded(ValueError, "measurement_in_colour", fact, advice, name=name, shape=image.shape)
    image = np.where(np.isfinite(image) & ~np.ma.getmask(value), image.astype(float), np.nan)
    if np.isnan(image).all():
        fact = f"{name} must have finite pixels; got none."
        raise coded(ValueError, "measurement_not_finite", fact, name=name)
    return image


def _ground(image: Array, filled: Array, background: float | str) -> tuple[float, float]:
    """Level and noise of the background."""
    if background == "auto" and abs(filled.sum() - 1) < 1e-3 and not raw_psf_faults(filled):
        background = 0.0  # a finished PSF, whose rim holds its own light
    if not isinstance(background, str):
        return background, noise_below_zero(filled - background)
    # Light only adds, so the lower of the two estimates is the better one.
    return min(background_and_noise(v) for v in (rim(image), image.ravel()) if np.isfinite(v).any())


def _filled(image: Array) -> Array:
    missing = np.isnan(image)
    if not missing.any():
        return image
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.where(missing, ndimage.uniform_filter(image[tuple(nearest)], 3), image)


def _reach(spot: Array, axis: int, centre: float) -> float:
    """Distance from the centre to the far side of the last pixel that is worth keeping."""
    light = np.moveaxis(spot, axis, 0).reshape(spot.shape[axis], -1).sum(axis=1)
    distance = np.abs(np.arange(len(light)) - centre)
    return np.quantile(distance, 1 - LIGHT_CROPPED, weights=light, method="inverted_cdf") + 0.5


def _join(numbers: Iterable[float], style: str, separator: str = " x ") -> str:
    return separator.join(format(number, style) for number in numbers)
