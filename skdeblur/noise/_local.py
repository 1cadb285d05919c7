"""What a few neighbouring pixels tell about the noise, with no knowledge of the blur."""

import math

import numpy as np
from scipy import ndimage

from .._typing import Array

_SMALLEST_BLANK = 9


def finest_detail(values: Array) -> Array:
    """Second differences along each axis of (channels, *space); white noise keeps its level."""
    detail = values.astype(np.float64)
    for axis in range(1, values.ndim):
        if values.shape[axis] > 2:
            detail = ndimage.convolve1d(detail, np.array([1, -2, 1]) / math.sqrt(6), axis)
    return detail


def blank_areas(plane: Array) -> Array | None:
    """Where an image is exactly constant, as padding is; None if that is nowhere or nearly all."""
    if np.count_nonzero(plane.ravel()[1:] == plane.ravel()[:-1]) < 0.1 * plane.size:
        return None
    level = ndimage.maximum_filter(plane, _SMALLEST_BLANK) == ndimage.minimum_filter(
        plane, _SMALLEST_BLANK
    )
    blank = ndimage.maximum_filter(level, _SMALLEST_BLANK)
    return blank if 0 < blank.mean() < 0.95 else None
