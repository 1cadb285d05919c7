"""Penalties on scenes of (channels, *space): on the gradient, and on ``L x`` for a matrix L."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .._backend.kernels.descent import add_weighted, weigh, weighted_difference
from .._backend.kernels.differences import (
    add_second_differences,
    add_weighted_differences,
    spread_squares,
    squared_differences,
)
from .._backend.kernels.sums import sums_of
from .._backend.kernels.vector import Bound, dot
from .._typing import Array, Region, Shape
from ..operators._base import ChannelOperator, Operator, over_channels
from .differences import add_divergence, long_axes, write_flux

_TYPICAL_SLOPE = 2.0  # in units of δ: most of a restored picture is all but flat


def _axes(x: Array) -> Iterator[tuple[int, int]]:
    for axis in range(1, x.ndim):
        yield math.prod(x.shape[axis:]), math.prod(x.shape[axis + 1 :])


def add_laplacian(out: Array, weight: float, x: Array) -> None:
    """``out += weight * ∇ᵀ∇ x``."""
    args = (out.ravel(), float(weight), x.ravel())
    for block, stride in _axes(x):
        add_second_differences(range(x.size // block), x.size, *args, block, stride)


def squared_gradient(x: Array, offset: float = 0.0) -> Array:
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
    """Add `scale` times the gradient of ``½ Σ weights * squared_gradient(x)``."""
    size = weights.size
    for target, channel in zip(out, x, strict=True):
        args = (target.ravel(), float(scale / 2), weights.ravel(), channel.ravel())
        for block, stride in _axes(x):
            add_weighted_differences(range(size // block), size, *args, block, stride)


class Roughness:
    """The penalty ``R(x) = ‖∇x‖²``, and the quadratic majoriser (parabola) that stands for R."""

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
        squares = squared_gradient(x, self.rounding)
        return np.sqrt(squares, out=squares)

    def value(self, x: Array) -> float:
        lengths = self._lengths(x)
        return 2 * (sums_of(lengths)[0] - lengths.size * self.rounding)

    def reweigh(self, x: Array) -> None:
        lengths = self._lengths(x)
        self._weights = np.reciprocal(lengths, out=lengths)

    def square(self, x: Array) -> float:
        return dot(squared_gradient(x), self._weights)

    def add_gradient(self, out: Array, scale: float, x: Array) -> None:
        add_weighted_laplacian(out, scale, self._weights, x)

    def coarser(self, nu: float) -> tuple[Roughness, float]:
        return Variation(2 * self.rounding), nu / 2


class Rows(Protocol):
    """A block B of rows of L."""

    def apply(self, x: Array) -> Array:
        """``B x``, valid until any block is used again."""

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        """``out += scale * Bᵀ (weights * B x)``."""


class Identity:
    def apply(self, x: Array) -> Array:
        return x

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        add_weighted(out, scale, weights, self.apply(x))


class Difference:
    def __init__(self, axis: int, scratch: Array) -> None:
        self.axis, self.scratch = axis, scratch

    def apply(self, x: Array) -> Array:
        write_flux(self.scratch, x, self.axis, weighted_difference, 1.0)
        return self.scratch

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        write_flux(self.scratch, x, self.axis, weighted_difference, weights)
        add_divergence(out, -scale, self.scratch, self.axis)


class GradientMagnitude:
    """The length of each pixel's gradient. That is not linear, but its square is a quadratic."""

    def apply(self, x: Array) -> Array:
        return np.sqrt(squared_gradient(x))

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        add_weighted_laplacian(out, scale, np.asarray(weights, like=x), x)


class Margin(Identity):
    """The identity on the pixels beyond the frame."""

    def __init__(self, frame: Region, scratch: Array) -> None:
        self.frame, self.scratch = frame, scratch

    def apply(self, x: Array) -> Array:
        self.scratch[...] = x
        self.scratch[self.frame] = 0
        return self.scratch


class OperatorRows:
    """An operator with channels first, on one region of the scene."""

    def __init__(self, operator: ChannelOperator, region: Region, like: Array) -> None:
        self.operator, self.region = operator, region
        self.scratch = np.empty(operator.output_shape, like.dtype, like=like)

    def apply(self, x: Array) -> Array:
        part = np.ascontiguousarray(x[self.region], like=x).reshape(self.operator.input_shape)
        self.operator.forward(part, self.scratch)
        return self.scratch

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        weighted = np.empty_like(self.scratch)
        part = np.empty(self.operator.input_shape, x.dtype, like=x)
        weigh(weighted, scale, weights, self.apply(x))
        self.operator.adjoint(weighted, part)
        out[self.region] += part.reshape(out[self.region].shape)


def penalty_rows(penalty: str | Operator, blur: ChannelOperator, like: Array) -> list[Rows]:
    """The blocks of L for the scenes of `blur`, which are arrays `like` this."""
    scene = blur.input_shape
    if penalty == "identity":
        return [Identity()]
    if penalty == "tv":
        return [GradientMagnitude()]
    scratch = np.empty(scene, like.dtype, like=like)
    if isinstance(penalty, str):
        return [Difference(axis, scratch) for axis in long_axes(scene)]
    operator, frame = over_channels(penalty, scene[0]), blur.frame_shape
    if _fits(operator.input_shape, scene):
        return [OperatorRows(operator, (), like)]
    if _fits(operator.input_shape, frame):
        return [OperatorRows(operator, blur.frame, like), Margin(blur.frame, scratch)]
    raise ValueError(
        f"penalty must act on one channel of the restored image, {frame[1:]}, or of the scene "
        f"that the blur sees, {scene[1:]}; got an operator with input_shape {penalty.input_shape}."
    )


def _fits(given: Shape, shape: Shape) -> bool:
    return given in (shape, (shape[0], math.prod(shape[1:])))
