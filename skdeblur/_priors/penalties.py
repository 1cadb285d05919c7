"""The matrix L of a penalty on ``L x``, as blocks of rows, for scenes of (channels, *space)."""

import math
from typing import Protocol

import numpy as np

from .._backend.kernels.descent import add_weighted, weigh, weighted_difference
from .._backend.kernels.vector import Bound
from .._typing import Array, Region, Shape
from ..operators._base import ChannelOperator, Operator, over_channels
from .differences import add_divergence, long_axes, write_flux
from .roughness import add_weighted_laplacian, squared_slopes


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
        return np.sqrt(squared_slopes(x))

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
