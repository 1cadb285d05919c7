"""Smooth stand-ins for an image: blurred, with its holes filled, or without its impulses."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from .._backend.arrays import DeviceArray, on_host
from .._backend.kernels.jit import is_plain
from .._typing import Array, Shape
from ..operators._boundary import Extension
from ..operators._convolution import Backend
from ..operators._direct import LowRank
from .penalties import long_axes

_RADIUS = 2.5  # in σ; the tail beyond it would cost taps and change little
# Holes: σ of the mean at each scale and between scales, and the least weight that it needs.
_FILL, _BLEND, _LEAST_SUPPORT = 0.7, 1.5, 1e-3
# An impulse stands out by this many typical deviations from the median, and this share of the
# contrast around it.
_DEVIATIONS = 5.0
_CONTRAST_SHARE = 0.5
_TYPICAL = 0.6  # a quantile; the median is zero where most pixels equal their own median


@functools.lru_cache(maxsize=8)
def _gaussian_filter(shape: Shape, sigma: float, dtype: np.dtype, plain: bool) -> Backend:
    radius = math.ceil(_RADIUS * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    taps /= taps.sum()
    if plain:
        return functools.partial(_plain_filter, taps[: radius + 1].tolist())
    extension = Extension(shape, ((radius, radius),) * len(shape), "reflect")
    return LowRank([taps[None]] * len(shape), extension, dtype)


def _axis_by_axis(x: Array, radii: Sequence[int], join: Callable[[list[Array]], Array]) -> Array:
    """A separable filter in array operations. `join` gets the array at each shift along an axis."""
    for axis, (size, radius) in enumerate(zip(x.shape, radii, strict=True)):
        x = np.pad(x, [(radius * (a == axis),) * 2 for a in range(x.ndim)], "symmetric")
        x = join([x[(slice(None),) * axis + (slice(i, i + size),)] for i in range(2 * radius + 1)])
    return x


def _plain_filter(half: list[float], x: Array, out: Array) -> None:
    """Tap by tap: an FFT would drown the faint parts in the rounding of the bright ones."""

    def weighed(at: list[Array]) -> Array:
        pairs = (tap * (at[i] + at[-1 - i]) for i, tap in enumerate(half[:-1]))
        return sum(pairs, half[-1] * at[len(at) // 2])

    out[...] = _axis_by_axis(x, [len(half) - 1] * x.ndim, weighed)


def least_nearby(x: Array, sizes: Sequence[int]) -> Array:
    """Within a window of odd `sizes`. Passes that double the run are far quicker than SciPy's."""
    for axis, size in enumerate(sizes):
        x = np.pad(x, [(size // 2 * (a == axis),) * 2 for a in range(x.ndim)], "symmetric")
        for power in range((size - 1).bit_length()):
            step, before = min(2**power, size - 2**power), (slice(None),) * axis
            x = np.minimum(x[*before, :-step], x[*before, step:])
    return x


def mean_nearby(x: Array, sizes: Sequence[int]) -> Array:
    if isinstance(x, np.ndarray):
        return ndimage.uniform_filter(x, sizes)
    return _axis_by_axis(x, [n // 2 for n in sizes], lambda at: sum(at[1:], at[0]) / len(at))


def smooth(image: Array, sigma: float) -> Array:
    """A Gaussian blur of each channel of an array of (channels, *space)."""
    out = np.empty(image.shape, image.dtype, like=image)
    for channel, target in zip(image, out, strict=True):
        _gaussian_filter(channel.shape, sigma, image.dtype, is_plain(image))(channel, target)
    return out


def fill_holes(image: Array, good: Array) -> Array:
    """Replace what is not `good` by a mean of the nearest good pixels, however far they are.

    Both are arrays of (channels, *space). A channel with no good pixel becomes zero.
    """
    known = np.where(good, image, 0)
    if good.all() or max(image.shape[1:]) == 1:
        return known
    support = smooth(good.astype(image.dtype), _FILL)
    reached = support > _LEAST_SUPPORT
    guess = smooth(known, _FILL) / np.maximum(support, _LEAST_SUPPORT)
    if not reached.all():
        halved = (slice(None),) + (slice(None, None, 2),) * (image.ndim - 1)
        coarse = fill_holes(guess[halved], reached[halved])
        for axis in range(1, image.ndim):
            coarse = np.take(coarse, np.arange(image.shape[axis]) // 2, axis)
        guess = np.where(reached, guess, smooth(coarse, _BLEND))
    return np.where(good, known, guess)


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
