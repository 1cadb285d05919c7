"""Vector passes of the interior-point method with affine scaling."""

from .elementwise import Element, at_least, at_most, clamp, fused, product, square
from .tracing import Value, select


def _room(x: Value, gradient: Value, lower: Value, upper: Value) -> Value:
    """The distance to the bound that descent heads for."""
    return select(gradient > 0, x - lower, upper - x)


@fused
def affine_scaling(
    inverse: Element,
    descent: Element,
    approach_rate: Element,
    x: Value,
    gradient: Value,
    unit: Value,
    lower: Value,
    upper: Value,
    least: Value,
) -> Value:
    """Write ``D⁻¹``, ``-D² g``, and that direction over each entry's room. Return ``‖D g‖²``.

    D is the room in multiples of `unit`, and at most 1. An entry with less than `least` is held.
    """
    room = _room(x, gradient, lower, upper)
    held = room <= least
    scale = select(held, 0, at_most(room, unit) / unit)
    inverse.set(select(held, 0, unit / at_most(room, unit)))
    descent.set(-scale * scale * gradient)
    approach_rate.set(select(held, 0, abs(scale * scale * gradient) / room))
    return square(scale * gradient)


@fused
def damp_near_bounds(
    out: Element, x: Value, gradient: Value, length: Value, lower: Value, upper: Value, least: Value
) -> None:
    """``out = room / (room + length * |gradient|)``: near 1 unless that step would hit a bound."""
    room = _room(x, gradient, lower, upper)
    out.set(select(room <= least, 0, 1 / (1 + length * abs(gradient) / room)))


@fused
def plane_products(
    a: Value, b: Value, inverse: Value, gradient: Value
) -> tuple[Value, Value, Value, Value, Value, Value, Value]:
    """``a·a, a·b, b·b`` in the metric ``D⁻²``, the same three plainly, and ``a·gradient``."""
    aa, ab, bb, weight = square(a), product(a, b), square(b), square(inverse)
    return weight * aa, weight * ab, weight * bb, aa, ab, bb, product(a, gradient)


@fused
def step_back(
    step: Element, x: Value, gradient: Value, lower: Value, upper: Value, share: Value
) -> tuple[Value, Value]:
    """Let no entry of `step` go more than `share` of the way to a bound.

    Returns ``step·gradient``, and how many entries were cut short.
    """
    step.set(value := clamp(step, share * (lower - x), share * (upper - x)))
    return product(value, gradient), value != step


@fused
def squared_excess(step: Value, x: Value, lower: Value, upper: Value) -> Value:
    """The squared distance of ``x + step`` from the bounds' box."""
    return square(x + step - clamp(x + step, lower, upper))


def _barrier(damping: Value, onset: Value) -> Value:
    """``|gradient| / room`` in units of ``1 / length``, less its value at the damping `onset`."""
    return select(damping > 0, at_least(onset - damping, 0) / (onset * damping), damping)


@fused
def barrier_curvature(direction: Value, damping: Value, onset: Value) -> Value:
    """``dᵀ C d`` for the diagonal C that `damping` stands for."""
    return product(_barrier(damping, onset) * direction, direction)


@fused
def add_barrier(
    out: Element, weight: Value, direction: Value, damping: Value, onset: Value
) -> None:
    """``out += weight * C d``."""
    out.set(out + weight * (_barrier(damping, onset) * direction))
