"""Where a kernel's light lies in its frame."""

import numpy as np
from scipy import ndimage

from .._typing import Array, Shape

_LOPSIDED = 0.12  # of the light lies elsewhere after a half turn


def offset_of(kernel: Array) -> Array:
    """From the frame's centre to the centre of light."""
    return ndimage.center_of_mass(np.maximum(kernel, 0)) - np.array(kernel.shape) // 2


def spread_of(kernel: Array) -> Array:
    """The covariance of the light's position, in square pixels."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return np.atleast_2d(np.cov(places, aweights=np.maximum(kernel, 0).ravel(), bias=True))


def width_of(kernel: Array) -> float:
    """The standard deviation of the light along its longest direction."""
    return float(np.sqrt(max(np.linalg.eigvalsh(spread_of(kernel))[-1], 0)))


def is_lopsided(kernel: Array) -> bool:
    """Whether a half turn round its centre of light makes it another kernel."""
    if np.allclose(kernel, turned := np.flip(kernel)):
        return False
    turned = ndimage.shift(
        turned, offset_of(kernel) - offset_of(turned), order=1, mode="grid-constant"
    )
    difference = ndimage.gaussian_filter(kernel - turned, 0.7, mode="constant")
    return bool(np.abs(difference).sum() > 2 * _LOPSIDED)


def moved_onto(kernel: Array, other: Array) -> Array:
    """Shifted by whole pixels, so that it moves a picture as `other` does."""
    shifts = np.rint(offset_of(other) - offset_of(kernel)).astype(int)
    return np.pad(kernel, [(max(2 * shift, 0), max(-2 * shift, 0)) for shift in shifts])


def framed(kernel: Array, shape: Shape) -> Array:
    """Cut or padded to `shape` round the same centre, with a sum of 1."""
    wide = np.pad(np.maximum(kernel, 0), [(size, size) for size in shape])
    starts = np.add(shape, np.array(kernel.shape) // 2) - np.array(shape) // 2
    part = wide[tuple(map(slice, starts, starts + shape))].astype(float)
    if not part.any():
        part[tuple(size // 2 for size in shape)] = 1
    return part / part.sum()
