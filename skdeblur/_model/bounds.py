"""The parameters that may be arrays, ``bounds`` and ``background``, laid out like the image."""

import math
from typing import Any

import numpy as np

from .._backend.kernels.vector import Bound
from .._checks import float_dtype, show
from .._inputs.batch import Stack
from .._typing import Array, Shape
from .observation import Observation
from .settings import Settings


def _laid_out(name: str, bound: Array, stack: Stack, space: Shape) -> Array:
    if bound.shape == space:
        return bound[None]
    channels = stack.values.shape[-len(stack.space) - 1]
    one_image = stack.image_like(np.broadcast_to(0, (channels, *space))).shape
    try:
        bound = np.broadcast_to(bound, one_image)
    except ValueError:
        raise ValueError(
            f"{name} takes numbers, or arrays that fit one restored image, {one_image}; "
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


def per_pixel(settings: Settings, stack: Stack, shape: Shape) -> dict[str, Array]:
    """An observation's fields that the caller gave, for restored images of (channels, *space).

    The limits are among them only if one is an array.
    """
    given, dtype = {}, float_dtype(stack.values.dtype)
    bounds, background = settings.bounds, settings.background
    if not isinstance(bounds, str) and any(bound.ndim for bound, _ in _sides(bounds)):
        sides = (_rounded_inwards(*side, dtype) for side in _sides(bounds))
        given = dict(zip(("lower", "upper"), sides, strict=True))
    if not isinstance(background, str | None):
        given["background"] = np.asarray(background, dtype)
    for field, value in given.items():
        name = field if field == "background" else "bounds"
        value = _laid_out(name, value, stack, shape[1:]) if value.ndim else value
        given[field] = np.broadcast_to(value, shape)
    return given


def compact(values: Array) -> Bound:
    """A number, if all are the same."""
    core = values[tuple(slice(None if n else 1) for n in getattr(values, "strides", ()))]
    return float(least) if (least := core.min()) == core.max() else values


def limits_of(observation: Observation, bounds: Any, signed: bool) -> tuple[Bound, Bound]:
    """The observation's own limits, or else those that `bounds` sets for all its pixels."""
    if observation.lower is not None:
        return compact(observation.lower), compact(observation.upper)
    if isinstance(bounds, str):
        bounds = (None if signed else 0.0, None)
    lower, upper = (float(_rounded_inwards(*side, observation.dtype)) for side in _sides(bounds))
    return lower, upper


def limits_over_background(
    observation: Observation, bounds: Any, signed: bool, slack: float
) -> tuple[Bound, Bound]:
    """As `limits_of`, and at most `slack` under a background, unless the caller lifts the bound."""
    lower, upper = limits_of(observation, bounds, signed)
    if observation.pattern is not None and not isinstance(bounds, str):
        lower, upper = lower - observation.pattern, upper - observation.pattern
    is_free = not isinstance(bounds, str) and np.min(lower) == -math.inf
    if observation.background is None or is_free:
        return lower, upper
    raised = np.minimum(np.maximum(lower, compact(observation.background) - slack), upper)
    return raised if raised.ndim else float(raised), upper
