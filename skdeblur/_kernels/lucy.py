"""The vector passes of the Richardson-Lucy estimator."""

import numpy as np

from .._typing import Array
from .vector import Bound, at, clamp, fused


@fused
def excess_ratio(
    blurred: Array, data: Array, root_weights: Bound, ceiling: Bound, background: Bound
) -> float:
    """``blurred = (data - blurred) / (blurred + background)`` on good pixels, and 0 on the others.

    Returns the weighted squared residual.
    """
    total, zero, tiny = 0.0, blurred.dtype.type(0), blurred.dtype.type(1e-6)  # of the peak
    for i in range(blurred.size):
        residual = min(blurred[i] - data[i], at(ceiling, i))
        total += np.float64(at(root_weights, i) * residual) ** 2
        ratio = -residual / max(blurred[i] + at(background, i), tiny)
        blurred[i] = ratio if at(root_weights, i) > zero else zero
    return total


@fused
def multiplicative_step(
    x: Array, spread: Array, reach: Array, step: Array, floor: float, lower: Bound, upper: Bound
) -> tuple[float, float, float]:
    """Scale ``x - floor`` by ``1 + spread * reach``, and replace `step` by the move.

    Returns the move's product with the one before, its squared norm, and that of ``x - floor``.
    """
    along = moved = size = 0.0
    tiny, one = x.dtype.type(1e-12), x.dtype.type(1)
    for i in range(x.size):
        height = max((x[i] - floor) * (one + spread[i] * reach[i]), tiny)
        value = clamp(floor + height, at(lower, i), at(upper, i))
        move = value - x[i]
        along += np.float64(move) * np.float64(step[i])
        moved += np.float64(move) ** 2
        size += np.float64(height) ** 2
        x[i], step[i] = value, move
    return along, moved, size


@fused
def extrapolate(
    x: Array, previous: Array, momentum: float, floor: float, lower: Bound, upper: Bound
) -> None:
    """Move x on along its last change, and keep where it was in `previous`."""
    half = x.dtype.type(0.5)
    for i in range(x.size):
        # A pixel that reached the floor could never rise again.
        value = max(x[i] + momentum * (x[i] - previous[i]), half * (x[i] + floor))
        previous[i], x[i] = x[i], clamp(value, at(lower, i), at(upper, i))
