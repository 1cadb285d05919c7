"""Flux correction: adding the light that few photons lose, and taking what a bound adds.

Weights that follow the noise favour the pixels that came out low, and a penalty dims what it
smooths. Both take about the same from every lit pixel, so bright sources get no more than others.
"""

import numpy as np

from .._optimize import Problem
from .._typing import Array

_LIT = 2.0  # photons, from which a pixel gets half of the full share
_DIMMEST = 0.02  # photons that a pixel counts for, so that a blank result has a place for light
_MOST = 2.0  # times its light that a pixel may gain; a greater loss has another cause
_MOST_EXCESS = 0.3  # of the light; Wiener's filter reaches it on stars under a Gaussian


def correct_flux(x: Array, problem: Problem, photon: float) -> Array:
    """A scene like `x` whose blur holds as much light as the data. A `photon` is in their units."""
    counted = np.greater(problem.root_weights, 0) & np.isinf(problem.residual_cap)
    floor = np.where(np.isfinite(problem.lower), problem.lower, 0).astype(x.dtype)
    light = np.maximum(x - floor, x.dtype.type(_DIMMEST * photon))
    share = light / (light + x.dtype.type(_LIT * photon))
    axes = tuple(range(1, x.ndim))
    model, gained = problem.new_image(), problem.new_image()
    problem.operator.forward(x, model)
    problem.operator.forward(share, gained)
    lost = np.sum((problem.data - model) * counted, axes, float, keepdims=True)
    room = np.sum(gained * counted, axes, float, keepdims=True)
    most = _MOST * _LIT * photon
    each = np.clip(lost / np.where(room > 0, room, np.inf), -most, most)
    # A greater excess is that of rings which the bound cut off, and they grow with their source.
    total = np.sum(light[problem.operator.frame], axes, float, keepdims=True)
    excess = np.clip((each * room - lost) / total, 0, _MOST_EXCESS)
    return np.clip(x + each * share - excess * light, *problem.bounds).astype(x.dtype)
