"""What a few neighbouring pixels tell about the noise, with no knowledge of the blur."""

import math

import numpy as np
from scipy import ndimage

from .._typing import Array
from ._sampling import lattice, lattice_stride

# The median of |z| for a standard normal z.
_MEDIAN_DEVIATION = 0.6745
_SMALLEST_BLANK = 9  # pixels across; rounding to 8 bits leaves smaller flat spots
_FEWEST_RUNS = 10  # the median of fewer says nothing
# Four fifths of a sparse image lie within this share of its range.
_SPARSE = 0.08
_SPARSE_QUANTILES, _SPARSE_SAMPLES = (0.1, 0.8, 0.999), 2**14
_BLANK_SHARES = (0.1, 0.95)  # less hardly moves the estimate; more is an image without noise


def finest_detail(values: Array) -> Array:
    """Second differences along each axis of (channels, *space); white noise keeps its level."""
    detail = values.astype(np.float64)
    for axis in range(1, values.ndim):
        if values.shape[axis] > 2:
            detail = ndimage.convolve1d(detail, np.array([1, -2, 1]) / math.sqrt(6), axis)
    return detail


def is_sparse(plane: Array) -> bool:
    """Whether an image is a few bright spots on a level background."""
    low, usual, high = np.quantile(
        lattice(plane, lattice_stride([plane.shape], _SPARSE_SAMPLES)), _SPARSE_QUANTILES
    )
    return bool(usual - low < _SPARSE * (high - low))


def variance_between_holes(values: Array, good: Array) -> float | None:
    """The noise variance from runs of three good pixels, if most good pixels border on a hole."""
    if ndimage.minimum_filter(good, 3).sum() > 0.5 * good.sum():
        return None
    variances = []
    for axis in range(values.ndim):
        lines, kept = np.moveaxis(values, axis, 0), np.moveaxis(good, axis, 0)
        bends = np.diff(lines, 2, axis=0)[kept[2:] & kept[1:-1] & kept[:-2]]
        if bends.size >= _FEWEST_RUNS:
            variances.append(robust_deviation(bends) ** 2 / 6)
    return min(variances, default=None)


def robust_deviation(samples: Array) -> float:
    """The standard deviation of normal samples about zero, whatever a minority of them holds."""
    return float(np.median(np.abs(samples))) / _MEDIAN_DEVIATION


def blank_areas(plane: Array) -> Array | None:
    """Where an image is exactly constant, as padding is; None if that is nowhere or nearly all."""
    if np.count_nonzero(plane.ravel()[1:] == plane.ravel()[:-1]) < _BLANK_SHARES[0] * plane.size:
        return None
    level = ndimage.maximum_filter(plane, _SMALLEST_BLANK) == ndimage.minimum_filter(
        plane, _SMALLEST_BLANK
    )
    blank = ndimage.maximum_filter(level, _SMALLEST_BLANK)
    return blank if 0 < blank.mean() < _BLANK_SHARES[1] else None
