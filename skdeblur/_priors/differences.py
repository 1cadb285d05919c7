"""Differences between neighbours in arrays of (channels, *space), and diffusion along them."""

import math
from collections.abc import Callable

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.descent import add_difference, damped_difference
from .._backend.kernels.vector import Bound, update
from .._typing import Array, Shape


def long_axes(shape: Shape) -> list[int]:
    """The spatial axes along which a pixel has a neighbour."""
    return [axis for axis in range(1, len(shape)) if shape[axis] > 1]


def neighbour_pairs(values: Array, axis: int) -> tuple[Array, Array]:
    """Flat views of each pixel and the next along `axis`. At the border they wrap."""
    stride, flat = math.prod(values.shape[axis + 1 :]), values.ravel()
    return flat[:-stride], flat[stride:]


def write_flux(flux: Array, x: Array, axis: int, law: Callable[..., None], factor: Bound) -> None:
    """Apply ``law(flux, factor, here, ahead)`` to neighbours. Nothing crosses the border."""
    factors = neighbour_pairs(factor, axis)[0] if isinstance(factor, AnyArray) else factor
    law(neighbour_pairs(flux, axis)[0], factors, *neighbour_pairs(x, axis))
    flux[(slice(None),) * axis + (-1,)] = 0


def add_divergence(out: Array, scale: float, flux: Array, axis: int) -> None:
    """``out -= scale * Dᵀ flux``, for the forward difference D."""
    stride, flat, target = math.prod(out.shape[axis + 1 :]), flux.ravel(), out.ravel()
    update(target[:stride], 1.0, scale, flat[:stride])
    add_difference(target[stride:], scale, flat[:-stride], flat[stride:])


def diffuse(image: Array, time: float, contrast: float) -> Array:
    """Integrate ``u' = div(∇u / (1 + (∇u / contrast)²))`` from an image of (channels, *space).

    Well below `contrast`, it is a Gaussian blur of variance ``2 * time``.
    """
    axes = long_axes(image.shape)
    current = image.copy()
    if not axes or contrast < np.finfo(image.dtype).tiny:
        return current
    # Steps up to 1 / (2 d) are stable; these also damp the finest pattern.
    steps = math.ceil(3 * len(axes) * time)
    following, flux = np.empty_like(current), np.empty_like(current)
    for _ in range(steps):
        following[...] = current
        for axis in axes:
            write_flux(flux, current, axis, damped_difference, 1 / contrast)
            add_divergence(following, time / steps, flux, axis)
        current, following = following, current
    return current
