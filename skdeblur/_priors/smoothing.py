"""Smooth stand-ins for an image: a blurred copy, and a copy with its holes filled."""

import functools
import math

import numpy as np

from .._typing import Array, Shape
from ..operators._boundary import Extension
from ..operators._direct import LowRank

_RADIUS = 2.5  # in σ; the tail beyond it would cost taps and change little
# Holes: σ of the mean at each scale and between scales, and the least weight that it needs.
_FILL, _BLEND, _LEAST_SUPPORT = 0.7, 1.5, 1e-3


@functools.lru_cache(maxsize=8)
def _gaussian_filter(shape: Shape, sigma: float, dtype: np.dtype) -> LowRank:
    radius = math.ceil(_RADIUS * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    extension = Extension(shape, ((radius, radius),) * len(shape), "reflect")
    return LowRank([taps[None] / taps.sum()] * len(shape), extension, dtype)


def smooth(image: Array, sigma: float) -> Array:
    """A Gaussian blur of each channel of an array of (channels, *space)."""
    out = np.empty(image.shape, image.dtype)
    for channel, target in zip(image, out, strict=True):
        _gaussian_filter(channel.shape, sigma, image.dtype)(channel, target)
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
            coarse = coarse.take(np.arange(image.shape[axis]) // 2, axis)
        guess = np.where(reached, guess, smooth(coarse, _BLEND))
    return np.where(good, known, guess)
