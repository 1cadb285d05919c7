"""Smooth stand-ins for an image: a blurred copy, and a copy with its holes filled."""

import functools
import math

import numpy as np

from .._kernels.jit import is_plain
from .._typing import Array, Shape
from ..operators._boundary import Extension
from ..operators._convolution import Backend
from ..operators._direct import LowRank

_RADIUS = 2.5  # in σ; the tail beyond it would cost taps and change little
# Holes: σ of the mean at each scale and between scales, and the least weight that it needs.
_FILL, _BLEND, _LEAST_SUPPORT = 0.7, 1.5, 1e-3


@functools.lru_cache(maxsize=8)
def _gaussian_filter(shape: Shape, sigma: float, dtype: np.dtype, plain: bool) -> Backend:
    radius = math.ceil(_RADIUS * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    extension = Extension(shape, ((radius, radius),) * len(shape), "reflect")
    if plain:
        return functools.partial(_plain_filter, (taps / taps.sum())[radius:].tolist(), extension)
    return LowRank([taps[None] / taps.sum()] * len(shape), extension, dtype)


def _plain_filter(half: list[float], extension: Extension, x: Array, out: Array) -> None:
    """Tap by tap: an FFT would drown the faint parts in the rounding of the bright ones."""
    x, radius = extension.extended(x), len(half) - 1
    for axis, size in enumerate(extension.shape):
        at = [x[(slice(None),) * axis + (slice(i, i + size),)] for i in range(2 * radius + 1)]
        pairs = (tap * (at[radius - i] + at[radius + i]) for i, tap in enumerate(half) if i)
        x = sum(pairs, half[0] * at[radius])
    out[...] = x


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
