"""The error measures of the papers, and the resolution of an image.

For PSNR and SSIM use :func:`skimage.metrics.peak_signal_noise_ratio` and
:func:`skimage.metrics.structural_similarity`. As there, the reference comes first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.linalg import norm

from ._checks import as_real_array, check_axis, check_number
from ._typing import Array
from .psf._grid import per_axis

__all__ = ["data_rmse", "edge_variation", "frc", "relative_error"]

_FEWEST_ACROSS, _TAPER = 8, 0.125  # pixels, and the share of each side that fades out


def relative_error(sharp: ArrayLike, restored: ArrayLike) -> float:
    """Error of a restoration relative to the original, ``‖restored - sharp‖ / ‖sharp‖``.

    Parameters
    ----------
    sharp, restored : array_like
        The original and its restoration, of one shape and in the same units.

    Returns
    -------
    float
        0 for a perfect restoration, 1 for a black one.

    Examples
    --------
    >>> from skdeblur.metrics import relative_error
    >>> relative_error([3, 4], [3, 5])
    0.2
    """
    reference, image = _pair(sharp=sharp, restored=restored)
    if not reference.any():
        raise ValueError("sharp is all zeros, so no error is relative to it.")
    error = norm((image - reference).ravel(), check_finite=False)
    return float(error / norm(reference.ravel(), check_finite=False))


def data_rmse(observed: ArrayLike, reblurred: ArrayLike) -> float:
    """Root mean square of the relative misfit, ``(reblurred - observed) / reblurred``.

    This is the "rmse" in the papers of Wang and others. It says how well a restoration explains
    the data, and nothing about how sharp it is: report `relative_error` beside it. Dark pixels
    weigh heavily, and those where `reblurred` is zero are left out.

    Parameters
    ----------
    observed : array_like
        The blurred image.
    reblurred : array_like
        The restoration, blurred again.

    Returns
    -------
    float
        0 for an exact fit.

    References
    ----------
    Wang and Ma, "A fast subspace method for image deblurring", equation 25.

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur.metrics import data_rmse
    >>> data_rmse([3, 10], [4, 8])
    0.25
    """
    data, model = _pair(observed=observed, reblurred=reblurred)
    lit = model != 0
    if not lit.any():
        raise ValueError("reblurred is all zeros, so no misfit is relative to it.")
    return float(np.sqrt(np.mean((1 - data[lit] / model[lit]) ** 2)))


def edge_variation(
    sharp: ArrayLike, restored: ArrayLike, *, channel_axis: int | None = None
) -> float:
    """Total variation of the error, ``Σ ‖∇(restored - sharp)‖``: small when edges are right.

    Parameters
    ----------
    sharp, restored : array_like
        The original and its restoration, of one shape and in the same units.
    channel_axis : int, optional
        The colour axis. The channels' figures are added up.

    Returns
    -------
    float
        A sum over all pixels, in the images' units, with forward differences as the gradient.

    References
    ----------
    Morigi, Plemmons, Reichel and Sgallari, "A hybrid multilevel-active set method for large
    box-constrained discrete ill-posed inverse problems", equation 4.2.

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur.metrics import edge_variation
    >>> edge_variation([0, 0, 8, 8], [0, 2, 6, 8])
    8.0
    """
    reference, image = _pair(sharp=sharp, restored=restored)
    error = image - reference
    axes = list(range(error.ndim))
    if channel_axis is not None:
        del axes[check_axis(channel_axis, error.ndim)]
    steps = (np.diff(error, axis=axis, append=error.take([-1], axis)) for axis in axes)
    return float(np.sqrt(sum(step**2 for step in steps)).sum())


class RingCorrelation(NamedTuple):
    frequencies: Array
    correlation: Array
    resolution: float


def frc(
    first: ArrayLike, second: ArrayLike, *, voxel_size: ArrayLike = 1, threshold: float = 1 / 7
) -> RingCorrelation:
    """Fourier ring correlation, or in a volume shell correlation, and the resolution that it gives.

    Parameters
    ----------
    first, second : array_like
        Two registered grey images of one scene, with independent noise.
    voxel_size : float or sequence of float, default=1
        The size of a pixel along each axis.
    threshold : float, default=1/7
        The correlation below which detail counts as noise.

    Returns
    -------
    frequencies, correlation : ndarray
        Of each ring, up to Nyquist's frequency, in cycles per unit of `voxel_size`.
    resolution : float
        The period at which the correlation first falls below `threshold`: two pixels if it never
        does, and infinite if it starts there.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import datasets, metrics, psf
    >>> pair = [datasets.blur(data.camera(), psf.gaussian(2), noise_level=5, rng=n) for n in (0, 1)]
    >>> round(metrics.frc(*pair).resolution)
    6
    """
    images = np.stack(_pair(first=first, second=second))
    threshold = check_number("threshold", threshold, above=0, at_most=1)
    shape = images.shape[1:]
    sizes = np.array(per_axis("voxel_size", voxel_size, len(shape), above=0))
    if min(shape) < _FEWEST_ACROSS or not np.isfinite(images).all():
        raise ValueError(
            f"first and second must be finite, grey and at least {_FEWEST_ACROSS} pixels across; "
            f"got shape {shape}, with {np.sum(~np.isfinite(images))} NaN or infinite values."
        )
    images -= images.mean(axis=tuple(range(1, images.ndim)), keepdims=True)
    for ramp in np.ix_(*(np.minimum(np.arange(n), np.arange(n)[::-1]) / n for n in shape)):
        images *= np.sin(np.pi / 2 * np.minimum(ramp / _TAPER, 1)) ** 2  # or the edges would agree
    step, top = 1 / np.min(sizes * shape), 0.5 / sizes.min()
    axes = np.ix_(*map(fft.fftfreq, shape, sizes))
    rings = np.rint(np.sqrt(sum(f**2 for f in axes)) / step).astype(int).ravel()
    kept = slice(1, int(top / step + 0.01) + 1)
    a, b = map(fft.fftn, images)
    products = (a * b.conj(), a * a.conj(), b * b.conj())
    cross, *powers = (np.bincount(rings, one.real.ravel())[kept] for one in products)
    frequencies = step * np.arange(1, len(cross) + 1)
    curve = cross / np.maximum(np.sqrt(powers[0]) * np.sqrt(powers[1]), np.finfo(float).tiny)
    resolution = 1 / top
    if (below := curve < threshold).any():
        pair = [ring := below.argmax(), ring - 1]
        resolution = 1 / np.interp(threshold, curve[pair], frequencies[pair]) if ring else np.inf
    return RingCorrelation(frequencies, curve, float(resolution))


def _pair(**images: ArrayLike) -> tuple[Array, Array]:
    first, second = (as_real_array(name, image).astype(float) for name, image in images.items())
    if first.shape != second.shape:
        shapes = f"{first.shape} and {second.shape}"
        raise ValueError(f"{' and '.join(images)} must have the same shape; got {shapes}.")
    return first, second
