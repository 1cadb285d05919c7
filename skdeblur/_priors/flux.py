"""Differences along one axis of an array of (channels, *space), as passes over flat views."""

import math
from collections.abc import Callable

from .._backend.arrays import AnyArray
from .._backend.kernels.active import add_difference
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
