"""Flux correction: adding the light that a fit to few photons has lost.

Weights that follow the noise favour the pixels that came out low, and a penalty dims what it
smooths. Both take about the same from every lit pixel, so bright sources get no more than others.
"""

import numpy as np

from .._optimize import Problem
from .._typing import Array

_LIT = 2.0  # photons, from which a pixel gets half of the full share
_DIMMEST = 0.02  # photons that a pixel counts for, so that a blank result has a place for light
_MOST = 2.0  # times its light that a pixel may gain; a greater loss has another cause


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
    each = np.clip(lost / np.where(room > 0, room, np.inf), -_LIT * photon, _MOST * _LIT * photon)
    return np.clip(x + each * share, problem.lower, problem.upper).astype(x.dtype)
