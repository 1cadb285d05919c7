"""A PSF from a field of beads or stars."""

import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import ndimage

from .._checks import check_number
from .._typing import Array, Shape
from ._grid import checked_shape, per_axis
from ._prepare import as_measurement
from ._spot import background_and_noise, clean_wings, measure, resample, robust_std, window

_DETECTION = 8  # standard deviations of the smoothed image
_RADIUS_IN_WIDTHS = 3  # a first window: wider loses more points to their neighbours
_FAINTEST = 0.05  # of the brightest usable point; fainter ones add more noise than light
_CROWDING = 0.15  # of a point's height; a PSF's own rings and lobes stay below it
_HOT = 0.03  # a hot pixel's neighbours stay below this share of it
_MAX_POINTS = 200  # more take time, and are the faint ones
_FLAT_TOP = 3  # pixels; two are equal by chance
_GROWTH = 1.5  # of the window: smaller steps fit the wings closer, in more rounds
_WING_GAIN = 1.05  # a larger window must hold this much more light
_MEASURED, _MEASURING_RADIUS = 15, 32  # points and pixels for the width; more are no steadier
_UNLIKE, _ALWAYS_ALIKE = 2.5, 0.05  # misfits; stricter ones drop good points with the doubles
_STRAY, _STRAY_SHARE = 5, 0.1  # a neighbour's light; lower limits would shave the peak


def from_points(
    image: ArrayLike,
    *,
    shape: int | Sequence[int] | None = None,
    saturation: float | str | None = "auto",
    verbose: bool = True,
) -> Array:
    """Measure the PSF from the beads or stars in an image.

    Points are left out if they are clipped, crowded, cut by the frame or by NaN, faint, or
    unlike the others, as clumps and galaxies are. The rest are centred to a fraction of a pixel
    and averaged. Beads must be smaller than the resolution, or their own shape is in the result.

    Parameters
    ----------
    image : array_like
        Bright points on a dark ground, in any number of dimensions, without channels.
    shape : int or sequence of int, optional
        Shape of the result. The default starts at three full widths at half maximum from the
        centre, and grows while that takes in more light. A crowded field needs a small one.
    saturation : float, "auto" or None, default "auto"
        Points that reach this level are clipped. By default it is the image's maximum, if
        three adjoining pixels share that value or the integer type ends there.
    verbose : bool, default True
        Report how many points were used and left out, in one line on standard error.

    Returns
    -------
    ndarray
        A non-negative PSF that sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from skdeblur import datasets, psf
    >>> sky = np.zeros((100, 100))
    >>> sky[[20, 30, 70], [25, 75, 50]] = 9000, 5000, 7000
    >>> stars = 50 + datasets.blur(sky, psf.gaussian(1.5), noise_level=1, rng=0)
    >>> np.allclose(psf.from_points(stars, shape=11), psf.gaussian(1.5), atol=0.001)
    True
    """
    field = as_measurement("image", image)
    saturation = check_number("saturation", saturation, also=("auto", None))
    if saturation == "auto":
        saturation = _clipping_level(field, np.asarray(image).dtype)
    level, noise = background_and_noise(field.ravel()[: 2**24])
    light = np.nan_to_num(field - level)
    peaks, heights = _find_points(light)
    tops = np.array([np.nanmax(field[window(peak, [1] * field.ndim)]) for peak in peaks])
    clipped = tops >= (np.inf if saturation is None else saturation)
    brightest = max(heights[~clipped].max(initial=0), heights.max(initial=0) / 5)
    faint = heights < _FAINTEST * brightest
    usable = peaks[~clipped & ~faint]
    if not len(usable):
        raise ValueError(
            f"image must show bright points on a dark ground; found {len(peaks)}, of which "
            f"{clipped.sum()} are clipped. If none is clipped, pass saturation=None."
        )
    widths = np.median([_widths(light, peak) for peak in usable[:_MEASURED]], axis=0)

    def average(sizes: Shape) -> tuple[Array, Counter[str]]:
        patches, tally = _isolated(field, peaks, heights, ~clipped & ~faint, sizes, widths)
        tally.update(clipped=int(clipped.sum()), faint=int(faint.sum()))
        if not patches:
            return np.zeros(sizes), tally
        total, tally["used"] = _combine(np.array(patches))
        tally["unlike the others"] = len(patches) - tally["used"]
        middle = tuple(n // 2 for n in sizes)
        return clean_wings(total, middle, noise * tally["used"] ** 0.5) / total[middle], tally

    if shape is None:
        psf, tally = average(_sizes(_RADIUS_IN_WIDTHS * widths, widths, usable, field.shape))
    else:
        psf, tally = average(
            checked_shape(per_axis("shape", shape, field.ndim, at_least=1, whole=True))
        )
    if not tally["used"]:
        raise ValueError(
            f"image has no isolated point for a PSF of shape {psf.shape} ({_left_out(tally)}). "
            "Pass a smaller shape, or crop one point and pass it to prepare."
        )
    while shape is None:
        radii = _GROWTH * (np.array(psf.shape) // 2)
        wider, new_tally = average(_sizes(radii, widths, usable, field.shape))
        if wider.sum() < _WING_GAIN * psf.sum() or new_tally["used"] < min(tally["used"], 3):
            break
        psf, tally = wider, new_tally
    if verbose:
        report = f"averaged {tally['used']} in a window of {psf.shape}; left out {_left_out(tally)}"
        print(f"psf.from_points: {report}.", file=sys.stderr)
    return psf / psf.sum()


def _isolated(
    field: Array, peaks: Array, heights: Array, usable: Array, shape: Shape, widths: Array
) -> tuple[list[Array], Counter[str]]:
    """The patches of points that stand alone, and why the others were left out."""
    radii = np.array(shape) // 2
    neighbours = scipy.spatial.KDTree(peaks / (radii + widths))
    patches: list[Array] = []
    tally: Counter[str] = Counter()
    for i in np.flatnonzero(usable):
        near = neighbours.query_ball_point(neighbours.data[i], 1, p=np.inf)
        box = field[window(peaks[i], radii)]
        if np.count_nonzero(heights[near] > _CROWDING * heights[i]) > 1:
            tally["crowded"] += 1
        elif box.shape != tuple(2 * radii + 1) or np.isnan(box).any():
            tally["cut off"] += 1
        elif len(patches) == _MAX_POINTS or (patch := _patch(field, peaks[i], shape)) is None:
            tally["faint"] += 1
        else:
            patches.append(patch)
    return patches, tally


def _clipping_level(field: Array, dtype: np.dtype) -> float | None:
    top = float(np.nanmax(field))
    flat_top = np.bincount(ndimage.label(field == top)[0].ravel())[1:].max() >= _FLAT_TOP
    return top if flat_top or (dtype.kind in "iu" and top == np.iinfo(dtype).max) else None


def _find_points(light: Array) -> tuple[Array, Array]:
    """Positions and smoothed heights of the local maxima, brightest first."""
    smooth = ndimage.gaussian_filter(light, 1)
    # Against the surroundings, so that an uneven background hides no point and adds none.
    contrast = smooth - ndimage.uniform_filter(smooth, 31)
    threshold = max(_DETECTION * robust_std(contrast), 0)
    maxima = (smooth == ndimage.maximum_filter(smooth, 3)) & (contrast > threshold) & (light > 0)
    labels, _ = ndimage.label(maxima, np.ones((3,) * light.ndim))
    peaks = np.argwhere(maxima)[np.unique(labels[maxima], return_index=True)[1]]
    peaks = peaks[np.array([not _is_hot(light, peak) for peak in peaks], dtype=bool)]
    heights = contrast[tuple(peaks.T)]
    order = np.argsort(-heights, kind="stable")
    return peaks[order], heights[order]


def _is_hot(light: Array, peak: Array) -> bool:
    core = light[window(peak, [1] * light.ndim)]
    ground = np.median(light[window(peak, [3] * light.ndim)])
    around = (core.sum() - core.max()) / max(core.size - 1, 1)
    return bool(0 < core.max() - around > (1 - _HOT) * (core.max() - ground))


def _widths(light: Array, peak: Array) -> Array:
    region = window(peak, [_MEASURING_RADIUS] * light.ndim)
    inside = tuple(peak - [part.start for part in region])
    ground = min(np.median(light[region]), light[region][inside] / 2)
    return measure(light[region] - ground, inside)[1]


def _sizes(radii: Array, widths: Array, peaks: Array, frame: Shape) -> Shape:
    # A thin stack has no room for the full reach.
    room = np.percentile(np.minimum(peaks, np.subtract(frame, 1) - peaks), 50, axis=0)
    radii = np.minimum(np.ceil(radii), np.maximum(room, widths))
    radii = np.minimum(radii, (np.array(frame) - 1) // 2)
    return checked_shape([2 * int(radius) + 1 for radius in radii])


def _patch(field: Array, peak: Array, shape: Shape) -> Array | None:
    """One point without its local background, centred."""
    region = window(peak, np.array(shape) + 2)
    surroundings = field[region].copy()
    inside = peak - [part.start for part in region]
    surroundings[window(inside, np.array(shape) // 2)] = np.nan
    ground = surroundings if np.isfinite(surroundings).any() else field[region]
    spot = np.nan_to_num(field[region] - background_and_noise(ground.ravel())[0])
    if spot[tuple(inside)] <= 0:
        return None
    patch = resample(spot, measure(spot, tuple(inside))[0], shape, [1] * len(shape))
    return patch if patch[tuple(n // 2 for n in shape)] > 0 else None


def _combine(patches: Array) -> tuple[Array, int]:
    """The sum of the patches that resemble each other, and their number."""
    if len(patches) < 3:
        return patches.sum(axis=0), len(patches)
    flat = patches.reshape(len(patches), -1)
    norms = np.linalg.norm(flat, axis=1, keepdims=True)
    typical = np.median(flat / norms, axis=0)
    misfit = np.linalg.norm(flat / norms - typical, axis=1)
    alike = misfit <= max(_UNLIKE * np.median(misfit), _ALWAYS_ALIKE)
    # What stands out in a single patch is a faint neighbour or a cosmic ray.
    excess = flat[alike] - norms[alike] * typical
    scatter = [[robust_std(row)] for row in excess]
    limit = _STRAY * np.maximum(scatter, _STRAY_SHARE * norms[alike] * typical)
    total = np.where(excess > limit, flat[alike] - excess, flat[alike]).sum(axis=0)
    return total.reshape(patches.shape[1:]), int(alike.sum())


def _left_out(tally: Counter[str]) -> str:
    reasons = [f"{count} {reason}" for reason, count in tally.items() if count and reason != "used"]
    return ", ".join(reasons) or "none"
