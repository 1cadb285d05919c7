"""Vector passes of the two active-set methods."""

import numpy as np

from .._typing import Array
from .vector import Bound, at, fused


@fused
def mark_free(gradient: Array, free: Array, x: Array, lower: Bound, upper: Bound) -> float:
    """Free all but the pixels that the gradient holds on a bound, and zero the gradient there.

    Returns the squared norm of what is left of it.
    """
    total = 0.0
    for i in range(x.size):
        g = gradient[i]
        held = ((x[i] <= at(lower, i)) & (g >= 0)) | ((x[i] >= at(upper, i)) & (g <= 0))
        free[i] = not held
        g = g - g if held else g
        gradient[i] = g
        total += np.float64(g) ** 2
    return total


@fused
def update_free(y: Array, keep: float, a: float, x: Array, free: Array) -> float:
    """``y = keep * y + a * x`` on the free pixels and zero elsewhere; returns ``‖y‖²``."""
    total = 0.0
    for i in range(y.size):
        value = keep * y[i] + a * x[i]
        value = value if free[i] else value - value
        y[i] = value
        total += np.float64(value) ** 2
    return total


@fused
def lsqr_step(x: Array, length: float, w: Array, keep: float, a: float, v: Array) -> None:
    """``x += length * w``, then ``w = keep * w + a * v``."""
    for i in range(x.size):
        x[i] += length * w[i]
        w[i] = keep * w[i] + a * v[i]


@fused
def weigh(out: Array, scale: float, weights: Bound, x: Array) -> None:
    """``out = scale * weights * x``."""
    for i in range(out.size):
        out[i] = scale * at(weights, i) * x[i]


@fused
def add_weighted(out: Array, scale: float, weights: Bound, x: Array) -> None:
    """``out += scale * weights * x``."""
    for i in range(out.size):
        out[i] += scale * at(weights, i) * x[i]


@fused
def weighted_square(x: Array, weights: Bound, offset: float) -> float:
    """``Σ weights * (x² + offset²)``."""
    total = 0.0
    for i in range(x.size):
        total += np.float64(at(weights, i)) * (np.float64(x[i]) ** 2 + np.float64(offset) ** 2)
    return total


@fused
def smoothed_square(out: Array, x: Array, scale: float, floor: float) -> None:
    """``out = (scale * x)² + floor``."""
    for i in range(out.size):
        value = scale * x[i]
        out[i] = value * value + floor


@fused
def weighted_difference(out: Array, weights: Bound, here: Array, ahead: Array) -> None:
    for i in range(out.size):
        out[i] = at(weights, i) * (ahead[i] - here[i])


@fused
def damped_difference(out: Array, per_contrast: float, here: Array, ahead: Array) -> None:
    """Perona and Malik's flux ``d / (1 + (d / contrast)²)`` of the differences d."""
    one = out.dtype.type(1)
    for i in range(out.size):
        difference = ahead[i] - here[i]
        ratio = per_contrast * difference
        out[i] = difference / (one + ratio * ratio)


@fused
def add_difference(out: Array, scale: float, here: Array, ahead: Array) -> None:
    for i in range(out.size):
        out[i] += scale * (ahead[i] - here[i])
