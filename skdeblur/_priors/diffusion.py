"""Perona-Malik diffusion: smoothing that spares edges."""

import math

import numpy as np

from .._backend.kernels.active import damped_difference
from .._typing import Array
from .flux import add_divergence, long_axes, write_flux


def diffuse(image: Array, time: float, contrast: float) -> Array:
    """Integrate ``u' = div(∇u / (1 + (∇u / contrast)²))`` from an image of (channels, *space).

    Well below `contrast`, it is a Gaussian blur of variance ``2 * time``.
    """
    axes = long_axes(image.shape)
    current = image.copy()
    if not axes or contrast < np.finfo(image.dtype).tiny:
        return current
    # Steps up to 1 / (2 d) are stable; these also damp the finest pattern.
    steps = math.ceil(3 * len(axes) * time)
    following, flux = np.empty_like(current), np.empty_like(current)
    for _ in range(steps):
        following[...] = current
        for axis in axes:
            write_flux(flux, current, axis, damped_difference, 1 / contrast)
            add_divergence(following, time / steps, flux, axis)
        current, following = following, current
    return current
