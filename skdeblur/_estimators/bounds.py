"""The ``bounds`` parameter, laid out like the picture that it limits."""

import math
from typing import Any

import numpy as np

from .._checks import show
from .._input.batch import Stack
from .._kernels.vector import Bound
from .._typing import Array, Shape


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


def picture_bounds(
    bounds: Any, signed: bool, stack: Stack, space: Shape, dtype: np.dtype
) -> tuple[Bound, Bound]:
    """Lower and upper limit as numbers, or as arrays that broadcast to (channels, *space)."""
    if isinstance(bounds, str):
        bounds = (None if signed else 0.0, None)

    def limit(bound: Any, outside: float) -> Bound:
        if bound is None:
            return outside
        array = _rounded_inwards(np.asarray(bound, np.float64), outside, dtype)
        return _laid_out(array, stack, space) if array.ndim else float(array)

    lower, upper = bounds or (None, None)
    return limit(lower, -math.inf), limit(upper, math.inf)
