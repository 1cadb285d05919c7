"""Vector passes of the interior-point method with affine scaling."""

import numpy as np

from .._typing import Array
from .jit import inline
from .vector import Bound, at, clamp, fused


@inline
def _room(x: float, gradient: float, lower: float, upper: float) -> float:
    """The distance to the bound that descent heads for."""
    return x - lower if gradient > 0 else upper - x


@fused
def affine_scaling(
    inverse: Array,
    descent: Array,
    approach_rate: Array,
    x: Array,
    gradient: Array,
    unit: float,
    lower: Bound,
    upper: Bound,
    least: float,
) -> float:
    """Write ``D⁻¹``, ``-D² g``, and that direction over each entry's room. Return ``‖D g‖²``.

    D is the room in multiples of `unit`, and at most 1. An entry with less than `least` is held.
    """
    total, zero = 0.0, unit - unit
    for i in range(x.size):
        g = gradient[i]
        room = _room(x[i], g, at(lower, i), at(upper, i))
        held = room <= least
        scale = zero if held else min(room, unit) / unit
        inverse[i] = zero if held else unit / min(room, unit)
        descent[i] = -scale * scale * g
        approach_rate[i] = zero if held else abs(scale * scale * g) / room
        total += np.float64(scale * g) ** 2
    return total


@fused
def damp_near_bounds(
    out: Array, x: Array, gradient: Array, length: float, lower: Bound, upper: Bound, least: float
) -> None:
    """``out = room / (room + length * |gradient|)``: near 1 unless that step would hit a bound."""
    zero, one = least - least, least / least
    for i in range(x.size):
        room = _room(x[i], gradient[i], at(lower, i), at(upper, i))
        out[i] = zero if room <= least else one / (one + length * abs(gradient[i]) / room)


@fused
def plane_products(a: Array, b: Array, inverse: Array, gradient: Array) -> tuple[float, ...]:
    """``a·a, a·b, b·b`` in the metric ``D⁻²``, the same three plainly, and ``a·gradient``."""
    scaled_aa = scaled_ab = scaled_bb = aa = ab = bb = slope = 0.0
    for i in range(a.size):
        p, q, weight = np.float64(a[i]), np.float64(b[i]), np.float64(inverse[i]) ** 2
        scaled_aa += weight * p * p
        scaled_ab += weight * p * q
        scaled_bb += weight * q * q
        aa += p * p
        ab += p * q
        bb += q * q
        slope += p * np.float64(gradient[i])
    return scaled_aa, scaled_ab, scaled_bb, aa, ab, bb, slope


@fused
def step_back(
    step: Array, x: Array, gradient: Array, lower: Bound, upper: Bound, share: float
) -> tuple[float, int]:
    """Let no entry of `step` go more than `share` of the way to a bound.

    Returns ``step·gradient``, and how many entries were cut short.
    """
    slope, cut = 0.0, 0
    for i in range(x.size):
        value = clamp(step[i], share * (at(lower, i) - x[i]), share * (at(upper, i) - x[i]))
        cut += value != step[i]
        step[i] = value
        slope += np.float64(value) * np.float64(gradient[i])
    return slope, cut


@fused
def squared_excess(step: Array, x: Array, lower: Bound, upper: Bound) -> float:
    """The squared distance of ``x + step`` from the bounds' box."""
    total = 0.0
    for i in range(x.size):
        value = x[i] + step[i]
        total += np.float64(value - clamp(value, at(lower, i), at(upper, i))) ** 2
    return total


@inline
def _barrier(damping: float, onset: float) -> float:
    """``|gradient| / room`` in units of ``1 / length``, less its value at the damping `onset`."""
    return max(onset - damping, damping - damping) / (onset * damping) if damping > 0 else damping


@fused
def barrier_curvature(direction: Array, damping: Array, onset: float) -> float:
    """``dᵀ C d`` for the diagonal C that `damping` stands for."""
    total = 0.0
    for i in range(direction.size):
        total += np.float64(_barrier(damping[i], onset) * direction[i]) * np.float64(direction[i])
    return total


@fused
def add_barrier(out: Array, weight: float, direction: Array, damping: Array, onset: float) -> None:
    """``out += weight * C d``."""
    for i in range(out.size):
        out[i] += weight * (_barrier(damping[i], onset) * direction[i])
