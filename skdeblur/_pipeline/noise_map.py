"""A ``noise_level`` that is an array: σ for each pixel, laid out like the image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import as_real_array
from .._inputs.batch import Stack, has_lazy
from .._model import Observation
from .._tiling.samples import sample
from .._typing import Array
from ..noise._sampling import lattice, lattice_stride

_MOST_VALUES = 2**16  # enough for a mean
_QUIETEST = 0.05  # this share of the pixels is raised to the next value, so as not to rule the mean


def _as_sigma(values: Any, dtype: np.dtype) -> Array:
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
        kept = [lattice(sigma, stride, good if masked else None) for sigma, good in maps]
        values = np.concatenate([some[~np.isnan(some)] for some in kept])
        if values.size:
            values = np.maximum(values.astype(float), np.quantile(values, _QUIETEST))
            return float(1 / np.mean(1 / values))
    raise ValueError(
        "noise_level masks every pixel: all its values are zero, NaN or infinite. It must be the "
        "standard deviation of each pixel's noise, or 'auto'."
    )


def with_noise_map(images: Observation, given: Any, stack: Stack) -> tuple[Observation, float]:
    """All the `images` of a stack with the caller's map, and the typical value of that."""

    def spread(layer: Any) -> Any:
        return stack.without_alpha(stack.spread("noise_level", layer))

    dtype = images.dtype
    if has_lazy(images.pixels) and has_lazy(given):
        from .._inputs.lazy import as_dask  # Dask is optional

        given = as_dask("noise_level", given)
        sigma = given.map_blocks(_as_sigma, dtype, meta=np.empty((0,) * given.ndim, dtype))
        mapped = replace(images, noise_map=spread(sigma))
        parts = [one.noise_map for one in sample(mapped, len(stack.space), skips_empty=True)]
        if not any(np.isfinite(part).any() for part in parts):  # its data lies between them
            parts = [np.atleast_1d(np.nanmean(sigma).compute())]
    else:
        parts = [sigma := _as_sigma(given, dtype)]
    typical = typical_sigma([(part, None) for part in parts])
    unknown, mask = np.isnan(sigma), images.mask
    if has_lazy(unknown) or unknown.any():
        mask = spread(~unknown) if mask is None else mask & spread(~unknown)
        sigma = np.where(unknown, dtype.type(typical), sigma)
    return replace(images, mask=mask, noise_map=spread(sigma)), typical
