"""Penalties on the gradient of (channels, *space), with no difference across the border."""

import math
from collections.abc import Iterator

import numpy as np

from .._backend.kernels.differences import (
    add_second_differences,
    add_weighted_bending,
    spread_squares,
    squared_differences,
)
from .._backend.kernels.sums import sums_of
from .._backend.kernels.vector import dot
from .._typing import Array

_TYPICAL_SLOPE = 2.0  # in units of δ: most of a restored picture is all but flat


def _axes(x: Array) -> Iterator[tuple[int, int]]:
    for axis in range(1, x.ndim):
        yield math.prod(x.shape[axis:]), math.prod(x.shape[axis + 1 :])


def add_laplacian(out: Array, weight: float, x: Array) -> None:
    """``out += weight * ∇ᵀ∇ x``."""
    args = (out.ravel(), float(weight), x.ravel())
    for block, stride in _axes(x):
        add_second_differences(range(x.size // block), x.size, *args, block, stride)


def squared_slopes(x: Array, offset: float = 0.0) -> Array:
    """Each pixel's ``|∇x|² + offset²``, summed over the channels.

    Forward and backward differences count half each, so that a flip changes nothing.
    """
    out = np.full(x.shape[1:], offset**2, x.dtype, like=x)
    for channel in x:
        args = (out.ravel(), channel.ravel())
        for block, stride in _axes(x):
            spread_squares(range(out.size // block), out.size, *args, block, stride)
    return out


def add_weighted_laplacian(out: Array, scale: float, weights: Array, x: Array) -> None:
    """Add `scale` times the gradient of ``½ Σ weights * squared_slopes(x)``."""
    size = weights.size
    for target, channel in zip(out, x, strict=True):
        args = (target.ravel(), float(scale / 2), weights.ravel(), channel.ravel())
        for block, stride in _axes(x):
            add_weighted_bending(range(size // block), size, *args, block, stride)


class Roughness:
    """The penalty ``R(x) = ‖∇x‖²``, and the parabola that solvers see in place of any R."""

    is_quadratic = True
    #: What a pixel's squared gradient typically counts for in the parabola.
    typical_weight = 1.0

    def value(self, x: Array) -> float:
        return self.square(x)

    def reweigh(self, x: Array) -> None:
        """Take the parabola that touches R at `x`, and lies above it elsewhere."""

    def square(self, x: Array) -> float:
        """The parabola, without its constant."""
        total = sum(
            squared_differences(range(x.size // block), x.size, x.ravel(), block, stride)[0]
            for block, stride in _axes(x)
        )
        return total

    def add_gradient(self, out: Array, scale: float, x: Array) -> None:
        """Add `scale` times half the parabola's gradient."""
        add_laplacian(out, scale, x)

    def coarser(self, nu: float) -> tuple["Roughness", float]:
        """R and its weight on a grid of half the size, whose neighbours differ twice as much."""
        return self, nu / 4


class Variation(Roughness):
    """Total variation with its corner rounded: ``½ R(x) = Σ (√(|∇x|² + δ²) - δ)``."""

    is_quadratic = False

    def __init__(self, rounding: float) -> None:
        self.rounding, self.typical_weight = rounding, 1 / (_TYPICAL_SLOPE * rounding)

    def _lengths(self, x: Array) -> Array:
        squares = squared_slopes(x, self.rounding)
        return np.sqrt(squares, out=squares)

    def value(self, x: Array) -> float:
        lengths = self._lengths(x)
        return 2 * (sums_of(lengths)[0] - lengths.size * self.rounding)

    def reweigh(self, x: Array) -> None:
        lengths = self._lengths(x)
        self._weights = np.reciprocal(lengths, out=lengths)

    def square(self, x: Array) -> float:
        return dot(squared_slopes(x), self._weights)

    def add_gradient(self, out: Array, scale: float, x: Array) -> None:
        add_weighted_laplacian(out, scale, self._weights, x)

    def coarser(self, nu: float) -> tuple[Roughness, float]:
        return Variation(2 * self.rounding), nu / 2
