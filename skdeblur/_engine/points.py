"""Whether restored light lies in points. A prior for points would break a thin line into beads."""

import numpy as np
from scipy import ndimage

from .._typing import Array

_SPARSE, _MOST_LIGHT = 0.08, 0.8  # among points, that share of the pixels holds this of the light
_SCALE = 1.5  # σ, in pixels: it joins the beads of a line, and keeps most stars of a cluster apart
_ROUND = 0.27  # filaments and membranes stay under 0.2, and crowded stars above 0.35
_SHORTEST_AXIS = 8  # a shorter one shows no curvature at that scale


def lies_in_points(light: Array) -> bool:
    """For (channels, *space) above the floor: whether few pixels hold it, in round spots."""
    light = np.maximum(light, 0).sum(axis=0)
    ordered = np.sort(light, axis=None)[::-1]
    sums, few = ordered.cumsum(dtype=float), int(_SPARSE * light.size)
    return bool(sums[few] >= _MOST_LIGHT * sums[-1]) and _is_round(light, light >= ordered[few])


def _is_round(light: Array, bright: Array) -> bool:
    """Whether the light falls off every way. Along a line it does not."""
    orders = np.eye(light.ndim, dtype=int)[np.array(light.shape) >= _SHORTEST_AXIS]
    if len(orders) < 2:
        return True
    light = light / (light.max() or 1)
    hessian = [
        [ndimage.gaussian_filter(light, _SCALE, tuple(a + b))[bright] for a in orders]
        for b in orders
    ]
    steepest, *_, gentlest = -light[bright] @ np.linalg.eigvalsh(np.transpose(hessian))
    return bool(gentlest >= _ROUND * steepest)
