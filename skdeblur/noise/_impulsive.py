"""Measuring the ordinary noise of images that also hold hot pixels, or salt and pepper."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._priors.impulses import remove_impulses
from .._priors.smoothing import fill_holes
from .._typing import Array
from ._local import finest_detail, robust_deviation
from ._profile import NoiseProfile
from ._sampling import Patch

# Leftovers are stronger at the frequencies where the level is measured than in the finest detail.
_LEFTOVER_WEIGHT = 2.0
# Flat or coarsely quantised areas can bring a median down to zero.
_LEAST_SHARE = 0.2


def without_impulses(patch: Patch) -> Patch:
    """With local medians in place of impulses."""
    values, good = patch
    return remove_impulses(values if good is None else fill_holes(values, good))[0], good


def _weighted_detail(noise: NoiseProfile, values: Array, good: Array | None) -> Array:
    detail = finest_detail(values)
    detail /= np.reshape(noise.channels, (-1, *[1] * (values.ndim - 1)))
    if noise.grows:
        detail /= np.sqrt(noise.relative_variance(values))
    return detail.ravel() if good is None else detail[good]


def without_leftovers(noise: NoiseProfile, patches: Sequence[Patch]) -> NoiseProfile:
    """Lower a level that was measured on `patches` by what missed and ill-filled impulses add.

    They are few and large, so they show in the mean square of the detail but not in its median.
    """
    detail = np.concatenate([_weighted_detail(noise, *patch) for patch in patches])
    ordinary = robust_deviation(detail)
    leftovers = max(float(np.mean(detail**2)) - ordinary**2, 0.0)
    level = math.sqrt(max(noise.level**2 - _LEFTOVER_WEIGHT * leftovers, ordinary**2))
    return replace(noise, level=min(max(level, _LEAST_SHARE * noise.level), noise.level))
