"""Vector passes of the solvers, fused, threaded, and summed in float64."""

import math

from ..._typing import Array
from .elementwise import Element, at_most, clamp, fused, product, square
from .tracing import Value, select

Bound = Array | float
Bounds = tuple[Bound, Bound]


@fused
def dot(a: Value, b: Value) -> Value:
    return product(a, b)


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


@fused
def combine(out: Element, a: Value, x: Value, b: Value, y: Value) -> None:
    out.set(a * x + b * y)


@fused
def update(y: Element, keep: Value, a: Value, x: Value) -> Value:
    """Returns the new ``‖y‖²``."""
    y.set(value := keep * y + a * x)
    return square(value)


@fused
def projected_step(
    out: Element, x: Value, step: Value, direction: Value, lower: Value, upper: Value
) -> tuple[Value, Value]:
    """Returns ``s·direction`` and ``s·s`` for the move s."""
    out.set(value := clamp(x + step * direction, lower, upper))
    return product(value - x, direction), square(value - x)


def is_blocked(x: Value, gradient: Value, lower: Value, upper: Value) -> Value:
    """Whether descent leaves the bounds at once."""
    return ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))


@fused
def projected_gradient_square(x: Value, gradient: Value, lower: Value, upper: Value) -> Value:
    """Squared norm of the gradient without the entries that push `x` out of its bounds."""
    return square(select(is_blocked(x, gradient, lower, upper), 0, gradient))


@fused
def subtract_data(blurred: Element, data: Value, root_weights: Value, residual_cap: Value) -> Value:
    """Replace `blurred` by the weighted residual; returns its squared norm."""
    blurred.set(value := at_most(root_weights * (blurred - data), residual_cap))
    return square(value)


@fused
def squared_distance(a: Value, b: Value) -> Value:
    return square(a - b)
