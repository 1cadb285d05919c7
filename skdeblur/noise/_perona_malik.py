"""The noise as that which a short Perona-Malik diffusion takes away."""

import math

import numpy as np

from .._priors.differences import diffuse, long_axes
from .._typing import Array
from ._sampling import block_shape

_TIME = 1 / 3  # longer takes more of the noise, and more texture with it
# In units of the median difference between neighbours, which noise dominates.
_CONTRAST = 3.0
_REFERENCE_PIXELS = 2**15  # enough to know that share to under one per cent


def _removed(values: Array) -> float:
    steps = [np.abs(np.diff(values, axis=axis)).ravel() for axis in long_axes(values.shape)]
    differences = np.concatenate(steps)
    # Coarsely quantised data is mostly level.
    typical = float(np.median(differences) or differences.mean())
    change = diffuse(values, _TIME, _CONTRAST * typical) - values
    return math.sqrt(np.mean(np.square(change, dtype=np.float64)))


def perona_malik_noise(values: Array) -> float:
    """Standard deviation of the white noise in a finite float array of (channels, *space)."""
    if not long_axes(values.shape):
        return 0.0
    # A short diffusion takes only a part of the noise: measure which, on noise of known size.
    space = block_shape(values.shape[1:], _REFERENCE_PIXELS)
    shape = (max(_REFERENCE_PIXELS // math.prod(space), 1), *space)
    reference = np.random.default_rng(0).standard_normal(shape).astype(values.dtype)
    return _removed(np.ascontiguousarray(values)) / _removed(reference)
