"""Whether the prior for points suits a scene. It can break a thin line into beads."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._typing import Array

_SPARSE, _MOST_LIGHT = 0.08, 0.8  # among points, that share of the pixels holds this of the light
_POINTS = 0.02  # that share is under 0.015 in fields of stars, and over 0.04 among galaxies
_COARSE, _FINE = 1.5, 0.7  # σ, in pixels: the first joins beads, and the second shows them
_ROUND = 0.27  # coarsely, filaments and membranes stay under 0.2, and crowded stars above 0.35
_BEADED, _BEADING = 0.15, 0.06  # finely: a roundness, and a rise of it
# Kurtosis less squared skewness: 1 for two values, 3 for a random texture, and more for spots.
_TWO_VALUED = 2.4
_SHORTEST_AXIS = 8  # a shorter one shows no curvature at those scales


def suits_points(rough: Array, finish: Callable[[], Array]) -> bool:
    """Whether the light lies in few pixels, and either in spots or in lines that stay whole.

    `rough` is the light above the floor, as (channels, *space), after some steps under that prior.
    Beads form later, so `finish` gives it after all of them.
    """
    if _lit_share(rough) > _SPARSE:
        return False
    if _roundness(rough, _COARSE) >= _ROUND:
        return True
    return _roundness(finish(), _FINE) < min(_BEADED, _roundness(rough, _FINE) + _BEADING)


def is_extended(light: Array) -> bool:
    """Whether the restored `light` is in blobs: wider than points, and rounder than lines."""
    return not is_of_points(light) and _roundness(light, _COARSE) >= _ROUND


def is_solid(values: Array) -> bool:
    """Whether most values are near one of two, as those of bodies on a ground are."""
    scaled = (values - values.mean()) / (values.std(dtype=float) or 1)
    squares = scaled * scaled
    return bool(np.mean(squares * squares) - np.mean(squares * scaled) ** 2 < _TWO_VALUED)


def is_of_points(light: Array) -> bool:
    return _lit_share(light) <= _POINTS


def is_sparse(light: Array) -> bool:
    """Whether the `light` of a short fit is drawing together, as that of thin lines does."""
    return _lit_share(light) <= 2 * _SPARSE


def _lit_share(channels: Array) -> float:
    """The share of the pixels that holds most of the light."""
    sums = np.sort(_summed(channels), axis=None)[::-1].cumsum(dtype=float)
    return float(np.searchsorted(sums, _MOST_LIGHT * sums[-1]) / sums.size)


def _summed(channels: Array) -> Array:
    light = np.maximum(channels, 0).sum(axis=0)
    return light / (light.max() or 1)


def _roundness(channels: Array, sigma: float) -> float:
    """The light's gentlest curvature over its steepest: 1 for points, and 0 for lines."""
    light = _summed(channels)
    orders = np.eye(light.ndim, dtype=int)[np.array(light.shape) >= _SHORTEST_AXIS]
    if len(orders) < 2:
        return 1.0
    bright = light >= np.quantile(light, 1 - _SPARSE)
    bends = [ndimage.gaussian_filter(light, sigma, a + b)[bright] for a in orders for b in orders]
    hessian = np.transpose(bends).reshape(-1, len(orders), len(orders))
    steepest, *_, gentlest = -light[bright] @ np.linalg.eigvalsh(hessian)
    return float(gentlest / steepest) if steepest > 0 else 1.0
