"""Finding hot pixels, and salt and pepper, in a blurred image."""

import numpy as np
from scipy import ndimage

from .._backend.arrays import DeviceArray, on_host
from .._typing import Array
from .differences import long_axes

# An impulse stands out by this many typical deviations from the median, and this share of the
# contrast around it.
_DEVIATIONS = 5.0
_CONTRAST_SHARE = 0.5
_TYPICAL = 0.6  # a quantile; the median is zero where most pixels equal their own median


def remove_impulses(image: Array) -> tuple[Array, Array]:
    """A finite image of (channels, *space) with medians for its impulses, and where they were."""
    if isinstance(image, DeviceArray):  # the array API has no median
        cleaned, impulses = (np.asarray(a, like=image) for a in remove_impulses(on_host(image)))
        return cleaned, impulses
    axes = long_axes(image.shape)
    width = 5 if len(axes) == 1 else 3
    size = [width if axis in axes else 1 for axis in range(image.ndim)]
    # The second pass removes the clumps that survive the first.
    median = ndimage.median_filter(image, size, mode="mirror")
    median = ndimage.median_filter(median, size, mode="mirror")
    deviation = np.abs(image - median)
    contrast = ndimage.morphological_gradient(median, size)
    typical = np.quantile(deviation.reshape(len(image), -1), _TYPICAL, axis=1)
    typical = typical.reshape(-1, *[1] * (image.ndim - 1)).astype(image.dtype)
    impulses = deviation > _DEVIATIONS * typical + _CONTRAST_SHARE * contrast
    return np.where(impulses, median, image), impulses
