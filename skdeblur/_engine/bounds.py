"""The ``bounds`` parameter, laid out like the image that it limits."""

import math
from typing import Any

import numpy as np

from .._checks import float_dtype, show
from .._input.batch import Stack
from .._kernels.vector import Bound
from .._typing import Array, Shape
from .observation import Observation


def _laid_out(bound: Array, stack: Stack, space: Shape) -> Array:
    if bound.shape == space:
        return bound[None]
    channels = stack.values.shape[-len(stack.space) - 1]
    one_image = stack.image_like(np.broadcast_to(0, (channels, *space))).shape
    try:
        bound = np.broadcast_to(bound, one_image)
    except ValueError:
        raise ValueError(
            f"bounds must be numbers, or arrays that fit one restored image, {one_image}; "
            f"got {show(bound)}."
        ) from None
    return stack.picture_like(bound)[stack.restored_channels]


def _rounded_inwards(bound: Array, outside: float, dtype: np.dtype) -> Array:
    """The nearest values of `dtype` that do not lie beyond `bound`."""
    with np.errstate(over="ignore"):
        rounded = bound.astype(dtype)
    beyond = rounded < bound if outside < 0 else rounded > bound
    return np.where(beyond, np.nextafter(rounded, dtype.type(-outside)), rounded)


def _sides(bounds: Any) -> list[tuple[Any, float]]:
    """The lower and the upper bound, each with the value that means none."""
    sides = zip(bounds or (None, None), (-math.inf, math.inf), strict=True)
    return [(np.asarray(outside if b is None else b, np.float64), outside) for b, outside in sides]


def array_limits(bounds: Any, stack: Stack, shape: Shape) -> list[Array | None]:
    """Both limits for restored images of (channels, *space); None twice unless one is an array."""
    if isinstance(bounds, str) or not any(bound.ndim for bound, _ in _sides(bounds)):
        return [None, None]
    dtype = float_dtype(stack.values.dtype)
    sides = [_rounded_inwards(*side, dtype) for side in _sides(bounds)]
    return [np.broadcast_to(_laid_out(b, stack, shape[1:]) if b.ndim else b, shape) for b in sides]


def limits_of(observation: Observation, bounds: Any, signed: bool) -> tuple[Bound, Bound]:
    """The observation's own limits, or else those that `bounds` sets for all its pixels."""
    if observation.lower is not None:
        sides = observation.lower, observation.upper
        lower, upper = (b if any(b.strides) else float(b.flat[0]) for b in sides)
        return lower, upper
    if isinstance(bounds, str):
        bounds = (None if signed else 0.0, None)
    lower, upper = (float(_rounded_inwards(*side, observation.dtype)) for side in _sides(bounds))
    return lower, upper
