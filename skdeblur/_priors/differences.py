"""Differences between neighbours in arrays of (channels, *space), and diffusion along them."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.descent import (
    add_difference,
    add_mean_square,
    damped_difference,
    mean_weighted_difference,
    weighted_difference,
)
from .._backend.kernels.vector import Bound, update
from .._typing import Array, Shape


def long_axes(shape: Shape) -> list[int]:
    """The spatial axes along which a pixel has a neighbour."""
    return [axis for axis in range(1, len(shape)) if shape[axis] > 1]


def neighbour_pairs(values: Array, axis: int) -> tuple[Array, Array]:
    """Flat views of each pixel and the next along `axis`. At the border they wrap."""
    stride, flat = math.prod(values.shape[axis + 1 :]), values.ravel()
    return flat[:-stride], flat[stride:]


def write_flux(flux: Array, x: Array, axis: int, law: Callable[..., None], *factors: Bound) -> None:
    """Apply ``law(flux, *factors, here, ahead)`` to neighbours. Nothing crosses the border."""
    inner = neighbour_pairs(flux, axis)[0]
    cut = (one.ravel()[: inner.size] if isinstance(one, AnyArray) else one for one in factors)
    law(inner, *cut, *neighbour_pairs(x, axis))
    flux[(slice(None),) * axis + (-1,)] = 0


def differences(x: Array) -> Iterator[tuple[int, Array]]:
    """Each axis and the forward differences along it, in one buffer."""
    steps = np.empty_like(x)
    for axis in long_axes(x.shape):
        write_flux(steps, x, axis, weighted_difference, 1.0)
        yield axis, steps


def add_divergence(out: Array, scale: float, flux: Array, axis: int) -> None:
    """``out -= scale * Dᵀ flux``, for the forward difference D."""
    stride, flat, target = math.prod(out.shape[axis + 1 :]), flux.ravel(), out.ravel()
    update(target[:stride], 1.0, scale, flat[:stride])
    add_difference(target[stride:], scale, flat[:-stride], flat[stride:])


def add_laplacian(out: Array, scale: float, x: Array) -> None:
    """``out += scale * ∇ᵀ∇ x``."""
    for axis, steps in differences(x):
        add_divergence(out, -scale, steps, axis)


def squared_gradient(x: Array, offset: float = 0.0) -> Array:
    """Each pixel's ``|∇x|² + offset``. Both sides count half, so that a flip changes nothing."""
    out = np.full_like(x, offset)
    for axis, steps in differences(x):
        behind, ahead = neighbour_pairs(steps, axis)
        stride = x.size - ahead.size
        add_mean_square(out.ravel()[:stride], 0.0, steps.ravel()[:stride])
        add_mean_square(out.ravel()[stride:], behind, ahead)
    return out


def add_weighted_laplacian(out: Array, scale: float, weights: Array, x: Array) -> None:
    """``out += scale * ∇ᵀ W ∇ x``. W is the mean of two pixels' `weights`, in every channel."""
    flux = np.empty_like(weights)
    for channel, axis in itertools.product(range(len(x)), long_axes(x.shape)):
        own, pairs = slice(channel, channel + 1), neighbour_pairs(weights, axis)
        write_flux(flux, x[own], axis, mean_weighted_difference, *pairs)
        add_divergence(out[own], -scale, flux, axis)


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
