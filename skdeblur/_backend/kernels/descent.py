"""Vector passes of conjugate gradients and of projected searches."""

from .elementwise import Element, clamp, fused, product, square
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
