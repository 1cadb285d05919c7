"""Vector passes of descent within bounds: projected searches, active sets, interior points."""

from .elementwise import Element, at_least, at_most, clamp, fused, product, square
from .tracing import Value, select
from .vector import is_blocked


@fused
def scale_gradient(out: Element, gradient: Value, factors: Value) -> Value:
    """Returns ``out·gradient``."""
    out.set(value := factors * gradient)
    return product(value, gradient)


@fused
def add_response(
    response: Element, length: Value, more: Value, residual: Value, residual_cap: Value
) -> Value:
    """Returns ``‖residual + response‖²`` where none is clipped."""
    response.set(value := response + length * more)
    return square(select(residual_cap > 0, residual + value, 0))


@fused
def free_descent(out: Element, x: Value, gradient: Value, lower: Value, upper: Value) -> Value:
    """``out = -gradient``, but zero where that leaves the bounds at once; returns ``‖out‖²``."""
    out.set(value := select(is_blocked(x, gradient, lower, upper), 0, -gradient))
    return square(value)


@fused
def mark_face(face: Element, x: Value, lower: Value, upper: Value) -> Value:
    """Set `face` to 1 strictly within the bounds and 0 on them; returns how many changed."""
    face.set(free := (x > lower) & (x < upper))
    return face != free


@fused
def cut_step(
    out: Element,
    step: Element,
    x: Value,
    length: Value,
    direction: Value,
    gradient: Value,
    lower: Value,
    upper: Value,
) -> tuple[Value, Value]:
    """Returns ``step·gradient``, and how many entries the bounds cut short."""
    wanted = x + length * direction
    out.set(value := clamp(wanted, lower, upper))
    step.set(value - x)
    return product(value - x, gradient), value != wanted


@fused
def mark_free(gradient: Element, free: Element, x: Value, lower: Value, upper: Value) -> Value:
    """Free all but the pixels that the gradient holds on a bound, and zero the gradient there.

    Returns the squared norm of what is left of it.
    """
    held = ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))
    free.set(held == 0)
    gradient.set(value := select(held, 0, gradient))
    return square(value)


@fused
def update_free(y: Element, keep: Value, a: Value, x: Value, free: Value) -> Value:
    """``y = keep * y + a * x`` on the free pixels and zero elsewhere; returns ``‖y‖²``."""
    y.set(value := select(free != 0, keep * y + a * x, 0))
    return square(value)


@fused
def weigh(out: Element, scale: Value, weights: Value, x: Value) -> None:
    out.set(scale * weights * x)


@fused
def add_weighted(out: Element, scale: Value, weights: Value, x: Value) -> None:
    out.set(out + scale * weights * x)


@fused
def weighted_square(x: Value, weights: Value, offset: Value) -> Value:
    return weights * (square(x) + square(offset))


@fused
def add_damped_difference(out: Element, scale: Value, here: Value, ahead: Value, by: Value) -> None:
    """Perona and Malik's flux ``d / (1 + (by * d)²)`` of the differences d."""
    ratio = by * (ahead - here)
    out.set(out + scale * ((ahead - here) / (1 + ratio * ratio)))


@fused
def add_weighted_difference(
    out: Element, scale: Value, here: Value, ahead: Value, weight: Value, more: Value
) -> None:
    out.set(out + scale * (weight + more) * (ahead - here))


@fused
def add_squared_difference(out: Element, scale: Value, here: Value, ahead: Value) -> None:
    out.set(out + scale * ((ahead - here) * (ahead - here)))


@fused
def add_difference(out: Element, scale: Value, here: Value, ahead: Value) -> None:
    out.set(out + scale * (ahead - here))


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


@fused
def barrier_diagonal(out: Element, damping: Value, onset: Value) -> None:
    """``|gradient| / room`` in units of ``1 / length``, less its value at the damping `onset`."""
    out.set(select(damping > 0, at_least(onset - damping, 0) / (onset * damping), damping))
