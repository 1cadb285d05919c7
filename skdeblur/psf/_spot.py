"""Measuring and moving one spot of light."""

from collections.abc import Sequence

import numpy as np
import scipy  # its interpolation is slow to load, and waits until it is used
from numpy.typing import ArrayLike
from scipy import ndimage

from .._checks import as_real_array, show
from .._typing import Array, Region, Shape
from ._diagnose import rim
from ._grid import per_axis

FWHM_PER_SIGMA = 2.355
_SIGMA_PER_MAD = 1.4826
_SIGNIFICANT = 3  # standard deviations
_WING_WINDOWS = (3, 5, 9)  # wider ones find fainter wings, and smear them
_FINE = 64  # samples to a pixel, of a profile
_LEAST_SIDE = 7  # a smaller array has no background to speak of
_GAP = 2  # light this many pixels from the spot still belongs to it
_CENTROID_REACH, _CENTROID_STEPS, _SETTLED = 5, 30, 1e-4  # more of each moves no centre visibly


def robust_std(values: Array) -> float:
    return _SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def noise_below_zero(values: Array) -> float:
    negative = values[values < 0]
    return float(np.sqrt(np.mean(negative**2))) if negative.size else 0.0


def background_and_noise(values: Array) -> tuple[float, float]:
    """Level and noise of pixels that are mostly background, given in the order that they lie."""
    values = values[np.isfinite(values)].astype(float)
    steps = np.diff(values) if values.size > 1 else np.zeros(1)
    # Means after clipping, because the median of whole counts is off by up to half a count.
    spread = max(robust_std(steps), float(np.percentile(np.abs(steps), 90)) / 2)
    noise = float(np.sqrt(np.mean(steps[np.abs(steps) <= 4 * spread] ** 2) / 2))
    middle = np.percentile(values, 50, method="lower")
    level = float(values[np.abs(values - middle) <= 4 * noise].mean())
    # Where the spot's own light reaches many of these pixels, the darker ones tell more.
    darker = float(np.percentile(values, 16)) + noise
    return (darker if darker < level - noise else level), noise


def find_peak(image: Array) -> tuple[int, ...]:
    """The brightest place. A hot pixel is not one: each window counts without its maximum."""
    total = ndimage.uniform_filter(image, 3, mode="constant") * 3**image.ndim
    score = total - 0.99 * ndimage.maximum_filter(image, 3, mode="constant")
    near = window(np.unravel_index(score.argmax(), image.shape), [1] * image.ndim)
    inside = np.unravel_index(image[near].argmax(), image[near].shape)
    return tuple(int(part.start + i) for part, i in zip(near, inside, strict=True))


def window(centre: Sequence[int] | Array, radii: Sequence[int] | Array) -> Region:
    return tuple(slice(max(i - r, 0), i + r + 1) for i, r in zip(centre, radii, strict=True))


def cutout(image: Array, centre: Array, shape: Shape, outside: float) -> Array:
    """The part of `shape` round the pixel nearest to `centre`, filled up with `outside`."""
    start = np.rint(centre) - np.array(shape) // 2
    return ndimage.affine_transform(image, np.eye(len(shape)), start, shape, order=0, cval=outside)


def measure(spot: Array, peak: tuple[int, ...]) -> tuple[Array, Array]:
    """Centre, to a fraction of a pixel, and full width at half maximum along each axis."""
    labels, _ = ndimage.label(spot >= spot[peak] / 2, np.ones((3,) * spot.ndim))
    core = np.argwhere(labels == labels[peak])
    centre, widths = core.mean(axis=0), np.ptp(core, axis=0) + 1
    # A centroid under a Gaussian window that follows it, which keeps far noise out.
    sigmas = np.maximum(widths / FWHM_PER_SIGMA, 1)
    near = window(np.rint(centre).astype(int), np.ceil(_CENTROID_REACH * sigmas).astype(int))
    light = np.maximum(spot[near], 0)
    grid = np.ix_(*(part.start + np.arange(n) for part, n in zip(near, light.shape, strict=True)))
    for _ in range(_CENTROID_STEPS):
        weighted = light
        for x, middle, sigma in zip(grid, centre, sigmas, strict=True):
            weighted = weighted * np.exp(-0.5 * ((x - middle) / sigma) ** 2)
        previous, centre = centre, np.array([(weighted * x).sum() for x in grid]) / weighted.sum()
        if np.abs(centre - previous).max() < _SETTLED:
            break
    return centre, widths


def fwhm(psf_or_spot: ArrayLike, *, voxel_size: ArrayLike = 1) -> Array:
    """The full width at half maximum along each axis, through the spot's centre.

    Parameters
    ----------
    psf_or_spot : array_like
        A PSF, or one bead or star cut out of an image. The level of its rim is taken off.
    voxel_size : float or sequence of float, default=1
        The size of a pixel along each axis.

    Returns
    -------
    ndarray of shape (ndim,)
        In the unit of `voxel_size`.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.fwhm(psf.gaussian(fwhm=(6, 3)), voxel_size=(0.5, 0.1)).round(1)
    array([3. , 0.3])
    """
    spot = as_real_array("psf_or_spot", psf_or_spot).astype(float)
    sizes = np.array(per_axis("voxel_size", voxel_size, spot.ndim, above=0))
    if min(spot.shape) >= _LEAST_SIDE and np.isfinite(spot).all() and np.ptp(spot):
        spot -= np.quantile(rim(spot), 0.25)  # low, since the spot may reach the rim
    if not (np.isfinite(spot).all() and spot[peak := find_peak(spot)] > 0):
        raise ValueError(f"psf_or_spot must be finite, with a positive peak; got {show(spot)}.")
    (centre, cores), widths = measure(spot, peak), []
    for axis, core in enumerate(cores):
        steps = np.arange(-(core + 2) * _FINE // 2, (core + 2) * _FINE // 2) / _FINE
        places = centre[:, None] + np.eye(spot.ndim)[:, [axis]] * steps
        line = ndimage.map_coordinates(spot, places, mode="grid-constant")
        widths.append((np.ptp(np.flatnonzero(line >= line.max() / 2)) + 1) / _FINE)
    return sizes * widths


def clean_wings(spot: Array, peak: tuple[int, ...], noise: float) -> Array:
    """Keep the light that stands out of the noise and hangs together with the peak.

    Clipping at zero would turn the noise into a pedestal, and a plain threshold would cut off
    faint wings. So what is too faint by itself is averaged over wider and wider windows.
    """
    clean = np.where(spot > (_SIGNIFICANT + 1) * noise, spot, 0)
    clean[peak] = spot[peak]
    for size in _WING_WINDOWS if noise else ():
        faint = clean == 0
        share = np.maximum(ndimage.uniform_filter(faint.astype(float), size, mode="constant"), 1e-9)
        mean = ndimage.uniform_filter(np.where(faint, spot, 0), size, mode="constant") / share
        # Real backgrounds are uneven, so averaging gains less than it does on white noise.
        # Only what lies below zero tells by how much: the rest may be the wings themselves.
        error = np.maximum(noise / np.sqrt(share * size**spot.ndim), noise_below_zero(mean))
        found = faint & (mean > _SIGNIFICANT * error)
        clean[found] = mean[found]
    labels, _ = ndimage.label(ndimage.maximum_filter(clean > 0, _GAP + 1))
    return np.where(labels == labels[peak], clean, 0)


def resample(spot: Array, centre: Array, shape: Shape, zoom: Sequence[float]) -> Array:
    """The light that falls in each pixel of a new grid, which has `centre` at ``size // 2``.

    The running sum is interpolated, so no light is lost when pixels grow.
    """
    for axis in np.argsort(np.divide(shape, spot.shape)):  # shrink first
        lines, size = np.moveaxis(spot, axis, 0), shape[axis]
        edges = centre[axis] + 0.5 + (np.arange(size + 1) - size // 2 - 0.5) / zoom[axis]
        running = _running_sum(lines)(np.clip(edges, 0, len(lines)))
        spot = np.moveaxis(np.diff(running, axis=0), 0, axis)
    return spot


def _running_sum(lines: Array) -> "scipy.interpolate.CubicHermiteSpline":
    knots = np.arange(len(lines) + 1)
    running = np.insert(np.cumsum(lines, axis=0), 0, 0, axis=0)
    slopes = scipy.interpolate.make_interp_spline(knots, running, k=min(5, len(lines)))(knots, nu=1)
    # Hyman's limiter: a spot of a pixel or two would otherwise ring.
    sides = np.concatenate([lines[:1], lines, lines[-1:]])
    low = 3 * np.minimum(np.maximum(sides[:-1], sides[1:]), 0)
    high = 3 * np.maximum(np.minimum(sides[:-1], sides[1:]), 0)
    return scipy.interpolate.CubicHermiteSpline(knots, running, np.clip(slopes, low, high))
