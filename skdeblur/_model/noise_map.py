"""A ``noise_level`` that is an array: σ for each pixel, laid out like the image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import as_real_array
from .._inputs.batch import Stack, is_one_each, one_each
from .._typing import Array
from ..noise._sampling import lattice, lattice_stride
from .observation import Observation
from .parameters import is_map
from .settings import Settings

_MOST_VALUES = 2**16  # enough for a mean
_QUIETEST = 0.05  # of the pixels; values under theirs must not decide that


def maps_of(settings: Settings, X: Any, is_list: bool, ndim: int) -> list[Any]:
    """The caller's map for each array of `X`, or None."""
    given = settings.noise_level if is_map(settings.noise_level) else None
    each_its_own = is_list and is_one_each(given, X, ndim)
    return one_each("noise_level", given, len(X) if is_list else 1, each_its_own)


def as_sigma(values: Any, dtype: np.dtype) -> Array:
    """A copy with NaN at the pixels that the map masks. Pipelines write zero for no data."""
    if (given := as_real_array("noise_level", values)).dtype == bool:
        raise TypeError("noise_level must be a standard deviation; got booleans. Is it the mask?")
    with np.errstate(over="ignore"):
        sigma = given.astype(dtype)
    if np.ma.is_masked(values):
        sigma[np.ma.getmaskarray(values)] = np.nan
    sigma[np.isinf(sigma)] = np.nan
    if (negative := sigma < 0).any():
        raise ValueError(
            f"noise_level must be a standard deviation, never negative; got values down to "
            f"{sigma[negative].min():g}. To mask a pixel, give it NaN or infinity."
        )
    sigma[sigma == 0] = np.nan
    return sigma


def typical_sigma(maps: Sequence[tuple[Array, Array | None]]) -> float:
    """The harmonic mean of maps over their good pixels, or else over all that they do not mask.

    It keeps the weights near or under 1. Much larger ones make the solvers ring.
    """
    sparse = lattice_stride([sigma.shape for sigma, _ in maps], _MOST_VALUES)
    for stride, masked in ((sparse, True), (1, True), (1, False)):
        kept = [
            lattice(sigma, stride)[lattice(good, stride) if masked and good is not None else ...]
            for sigma, good in maps
        ]
        values = np.concatenate([some[~np.isnan(some)] for some in kept])
        if values.size:
            values = np.maximum(values.astype(float), np.quantile(values, _QUIETEST))
            return float(1 / np.mean(1 / values))
    raise ValueError(
        "noise_level masks every pixel: all its values are zero, NaN or infinite. It must be the "
        "standard deviation of each pixel's noise, or 'auto'."
    )


def with_noise_map(images: Observation, sigma: Any, fill: float, stack: Stack) -> Observation:
    """For all the `images` of a stack, in memory or not, and a map from `as_sigma`."""
    unknown, mask = np.isnan(sigma), images.mask
    colours = (*[slice(None)] * len(stack.leading), stack.restored_channels)
    if not isinstance(unknown, np.ndarray) or unknown.any():
        known = stack.spread("noise_level", ~unknown)[colours]
        mask = known if mask is None else mask & known
        sigma = np.where(unknown, sigma.dtype.type(fill), sigma)
    return replace(images, mask=mask, noise_map=stack.spread("noise_level", sigma)[colours])


def with_typical_noise(settings: Settings, observations: Sequence[Observation]) -> Settings:
    """Settings with one number in place of the observations' maps, so no stage meets an array."""
    maps = [(one.noise_map, one.mask) for one in observations if one.noise_map is not None]
    return replace(settings, noise_level=typical_sigma(maps)) if maps else settings
