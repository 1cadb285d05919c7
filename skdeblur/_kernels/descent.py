"""Vector passes of conjugate gradients and of projected searches."""

import numpy as np

from .._typing import Array
from .vector import Bound, at, clamp, fused


@fused
def scale_gradient(out: Array, gradient: Array, factors: Array) -> float:
    """``out = factors * gradient``; returns ``out·gradient``."""
    total = 0.0
    for i in range(out.size):
        value = factors[i] * gradient[i]
        out[i] = value
        total += np.float64(value) * np.float64(gradient[i])
    return total


@fused
def add_response(
    response: Array, length: float, more: Array, residual: Array, ceiling: Bound
) -> float:
    """``response += length * more``; returns ``‖residual + response‖²`` where none is clipped."""
    total = 0.0
    for i in range(response.size):
        value = response[i] + length * more[i]
        response[i] = value
        total += np.float64(residual[i] + value) ** 2 if at(ceiling, i) > 0 else 0.0
    return total


@fused
def free_descent(out: Array, x: Array, gradient: Array, lower: Bound, upper: Bound) -> float:
    """``out = -gradient``, but zero where that leaves the bounds at once; returns ``‖out‖²``."""
    total = 0.0
    for i in range(x.size):
        g = gradient[i]
        blocked = ((x[i] <= at(lower, i)) & (g > 0)) | ((x[i] >= at(upper, i)) & (g < 0))
        value = g - g if blocked else -g
        out[i] = value
        total += np.float64(value) ** 2
    return total


@fused
def mark_face(face: Array, x: Array, lower: Bound, upper: Bound) -> int:
    """Set `face` to 1 strictly within the bounds and 0 on them; returns how many changed."""
    changed = 0
    for i in range(x.size):
        free = np.float32((x[i] > at(lower, i)) & (x[i] < at(upper, i)))
        changed += face[i] != free
        face[i] = free
    return changed


@fused
def cut_step(
    out: Array,
    step: Array,
    x: Array,
    length: float,
    direction: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
) -> tuple[float, int]:
    """``out = clip(x + length * direction)`` and ``step = out - x``.

    Returns ``step·gradient``, and how many entries the bounds cut short.
    """
    slope, cut = 0.0, 0
    for i in range(x.size):
        wanted = x[i] + length * direction[i]
        value = clamp(wanted, at(lower, i), at(upper, i))
        moved = value - x[i]
        out[i], step[i] = value, moved
        cut += value != wanted
        slope += np.float64(moved) * np.float64(gradient[i])
    return slope, cut
