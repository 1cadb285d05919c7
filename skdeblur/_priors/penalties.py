"""Differences between neighbours in scenes of (channels, *space), and penalties made of them."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels import Bound, descent, dot, squared_distance
from .._backend.kernels.descent import add_damped_difference
from .._backend.kernels.elementwise import sums_of
from .._typing import Array, Region, Shape
from ..operators._base import ChannelOperator, Operator, over_channels

_TYPICAL_SLOPE = 2.0  # in units of δ: most of a restored picture is all but flat


def long_axes(shape: Shape) -> list[int]:
    """The spatial axes along which a pixel has a neighbour."""
    return [axis for axis in range(1, len(shape)) if shape[axis] > 1]


def neighbour_pairs(values: Array, axis: int) -> tuple[Array, Array]:
    """Flat views of each pixel and the next along `axis`. At the border they wrap."""
    stride, flat = math.prod(values.shape[axis + 1 :]), values.ravel()
    return flat[:-stride], flat[stride:]


def of_pairs(operation: np.ufunc, x: Array, axis: int, out: Array) -> Array:
    """``operation(ahead, here)`` for each pixel and the next; zero at the border."""
    operation(*neighbour_pairs(x, axis)[::-1], out=neighbour_pairs(out, axis)[0])
    out[(slice(None),) * axis + (-1,)] = 0
    return out


def add_to_pairs(
    out: Array, x: Array, axis: int, law: Callable[..., None], scales: tuple, *more: Bound
) -> None:
    """Run ``law(out, scale, here, ahead, *more)`` for both pixels of each pair of neighbours.

    Each of the two has its own of the `scales`. Nothing crosses the border.
    """
    for side, scale, end in zip(neighbour_pairs(out, axis), scales, (-1, 0), strict=True):
        kept = out[border := (slice(None),) * axis + (end,)].copy()
        law(side, scale, *neighbour_pairs(x, axis), *more)
        out[border] = kept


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
    before, scales = np.empty_like(current), (time / steps, -time / steps)
    for _ in range(steps):
        before[...] = current
        for axis in axes:
            add_to_pairs(current, before, axis, add_damped_difference, scales, 1 / contrast)
    return current


def add_laplacian(out: Array, weight: float, x: Array) -> None:
    """``out += weight * ∇ᵀ∇ x``."""
    for axis in long_axes(x.shape):
        add_to_pairs(out, x, axis, descent.add_difference, (-weight, weight))


def squared_gradient(x: Array, offset: float = 0.0) -> Array:
    """Each pixel's ``|∇x|² + offset²``, summed over the channels.

    Forward and backward differences count half each, so that a flip changes nothing.
    """
    out = np.full((1, *x.shape[1:]), offset**2, x.dtype, like=x)
    for channel, axis in product(x[:, None], long_axes(x.shape)):
        add_to_pairs(out, channel, axis, descent.add_squared_difference, (0.5, 0.5))
    return out[0]


def add_weighted_laplacian(out: Array, scale: float, weights: Array, x: Array) -> None:
    """Add `scale` times the gradient of ``½ Σ weights * squared_gradient(x)``."""
    law, scales = descent.add_weighted_difference, (-scale / 2, scale / 2)
    for c, axis in product(range(len(x)), long_axes(x.shape)):
        both = neighbour_pairs(weights[None], axis)
        add_to_pairs(out[c : c + 1], x[c : c + 1], axis, law, scales, *both)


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
        total = 0.0
        for axis in long_axes(x.shape):
            runs = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
            wrapped = np.square((runs[1:, 0] - runs[:-1, -1]).astype(float))
            total += squared_distance(*neighbour_pairs(x, axis)) - sums_of(wrapped)[0]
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
        #: The last scene whose `value` was taken, and its lengths. A gradient mostly follows.
        self._last: tuple[Array, Array] | None = None

    def _lengths(self, x: Array) -> Array:
        squares = squared_gradient(x, self.rounding)
        return np.sqrt(squares, out=squares)

    def value(self, x: Array) -> float:
        self._last = x, (lengths := self._lengths(x))
        return 2 * (sums_of(lengths)[0] - lengths.size * self.rounding)

    def reweigh(self, x: Array) -> None:
        lengths = self._last[1] if self._last and self._last[0] is x else self._lengths(x)
        self._weights, self._last = np.reciprocal(lengths, out=lengths), None

    def square(self, x: Array) -> float:
        return dot(squared_gradient(x), self._weights)

    def add_gradient(self, out: Array, scale: float, x: Array) -> None:
        add_weighted_laplacian(out, scale, self._weights, x)

    def coarser(self, nu: float) -> tuple[Roughness, float]:
        return Variation(2 * self.rounding), nu / 2


class Rows:
    """A block B of rows of L. Unless a subclass says otherwise, it is the identity."""

    def apply(self, x: Array) -> Array:
        """``B x``, valid until any block is used again."""
        return x

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        """``out += scale * Bᵀ (weights * B x)``."""
        descent.add_weighted(out, scale, weights, self.apply(x))


class Difference(Rows):
    def __init__(self, axis: int, scratch: Array) -> None:
        self.axis, self.scratch = axis, scratch

    def apply(self, x: Array) -> Array:
        return of_pairs(np.subtract, x, self.axis, self.scratch)

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        own = neighbour_pairs(weights, self.axis)[0] if isinstance(weights, AnyArray) else weights
        add_to_pairs(out, x, self.axis, descent.add_weighted_difference, (-scale, scale), own, 0.0)


class GradientMagnitude(Rows):
    """The length of each pixel's gradient. That is not linear, but its square is a quadratic."""

    def apply(self, x: Array) -> Array:
        return np.sqrt(squared_gradient(x))

    def add_normal(self, out: Array, scale: float, weights: Bound, x: Array) -> None:
        add_weighted_laplacian(out, scale, np.asarray(weights, like=x), x)


class Margin(Rows):
    """The identity on the pixels beyond the frame."""

    def __init__(self, frame: Region, scratch: Array) -> None:
        self.frame, self.scratch = frame, scratch

    def apply(self, x: Array) -> Array:
        self.scratch[...] = x
        self.scratch[self.frame] = 0
        return self.scratch


class OperatorRows(Rows):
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
        descent.weigh(weighted, scale, weights, self.apply(x))
        self.operator.adjoint(weighted, part)
        out[self.region] += part.reshape(out[self.region].shape)


def penalty_rows(penalty: str | Operator, blur: ChannelOperator, like: Array) -> list[Rows]:
    """The blocks of L for the scenes of `blur`, which are arrays `like` this."""
    scene = blur.input_shape
    if penalty == "identity":
        return [Rows()]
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
