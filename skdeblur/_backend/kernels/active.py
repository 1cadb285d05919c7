"""Vector passes of the two active-set methods."""

from .elementwise import Element, fused, square
from .tracing import Value, select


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
def lsqr_step(x: Element, length: Value, w: Element, keep: Value, a: Value, v: Value) -> None:
    x.set(x + length * w)
    w.set(keep * w + a * v)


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
def smoothed_square(out: Element, x: Value, scale: Value, floor: Value) -> None:
    out.set((scale * x) * (scale * x) + floor)


@fused
def weighted_difference(out: Element, weights: Value, here: Value, ahead: Value) -> None:
    out.set(weights * (ahead - here))


@fused
def damped_difference(out: Element, per_contrast: Value, here: Value, ahead: Value) -> None:
    """Perona and Malik's flux ``d / (1 + (d / contrast)²)`` of the differences d."""
    ratio = per_contrast * (ahead - here)
    out.set((ahead - here) / (1 + ratio * ratio))


@fused
def add_difference(out: Element, scale: Value, here: Value, ahead: Value) -> None:
    out.set(out + scale * (ahead - here))
