"""The vector passes of the photometric method."""

import numpy as np

from .._typing import Array
from .vector import Bound, at, fused


@fused
def weigh_by_model(
    model: Array,
    weights: Array,
    data: Array,
    root_weights: Bound,
    ceiling: Bound,
    least: Bound,
    gain: Bound,
    shift: Bound,
) -> float:
    """Write each pixel's weight, and replace `model` by its residual times that.

    Returns the weighted squared residual.
    """
    total, zero = 0.0, model.dtype.type(0)
    for i in range(model.size):
        variance = at(least, i) + at(gain, i) * max(model[i] + at(shift, i), zero)
        weight = at(root_weights, i) * at(root_weights, i) / variance
        residual = min(model[i] - data[i], at(ceiling, i))
        total += np.float64(weight * residual * residual)
        is_free = model[i] - data[i] > at(ceiling, i)  # a clipped pixel that is bright enough
        weights[i], model[i] = weight * (not is_free), weight * residual
    return total


@fused
def root_step(
    ahead: Array,
    root: Array,
    spread: Array,
    pull: Array,
    curvature: Array,
    top: Bound,
    momentum: float,
) -> None:
    """A gradient step from `ahead` to a new `root`, and on to a new `ahead`.

    `spread` is the data's gradient in the light, and `pull` the penalty's in its root.
    """
    two, kept, tiny = root.dtype.type(2), root.dtype.type(0.3), root.dtype.type(1e-9)
    for i in range(root.size):
        slope = two * ahead[i] * spread[i] + pull[i]
        new = abs(ahead[i] - slope / (curvature[i] + two * abs(spread[i])))
        new = min(max(new, tiny), at(top, i))
        # A root that reached zero could never grow again.
        ahead[i] = min(max(new + momentum * (new - root[i]), kept * new), at(top, i))
        root[i] = new


@fused
def light_of(out: Array, root: Array, floor: Bound) -> None:
    for i in range(out.size):
        out[i] = at(floor, i) + root[i] * root[i]
