"""The kernel of a frame, once a sharp picture of its scene is known."""

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..operators._fourier import (
    fast_shape,
    frequencies,
    from_spectrum,
    laplacian_symbol,
    to_spectrum,
    transfer_function,
)
from .poses import pruned

_MARGIN, _STEPS = 3, 25  # pixels that the kernel may grow by, and steps of Nesterov's method
# The penalty on roughness, without which a kernel falls into dots, and the share of the peak that
# is dropped. They were fitted on bursts of four shaken photographs, real and simulated.
_ROUGHNESS, _FAINT = 0.14, 0.03


def refitted(scene: Array, frame: Array, good: Array, kernel: Array) -> Array:
    """By least squares on the gradients where `frame` is `good`, with no negative tap."""
    last = ahead = kernel = np.pad(kernel, _MARGIN).astype(scene.dtype)
    grid = fast_shape(tuple(np.add(scene.shape, kernel.shape)))
    inside = ndimage.minimum_filter(np.ones_like(good), kernel.shape, mode="constant")
    if (good := ndimage.minimum_filter(good, 3) & inside).sum() < kernel.size:
        return kernel
    sharp = [to_spectrum(np.diff(scene, 1, a, scene.take([0], a)), grid) for a in range(scene.ndim)]
    seen = [np.diff(frame, 1, a, frame.take([0], a)) for a in range(scene.ndim)]
    taps = np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))
    weight = float(_ROUGHNESS * good.sum() / np.sum(kernel**2))
    rough = weight * laplacian_symbol(frequencies(grid, scene.dtype))
    # A small kernel cannot tell neighbouring frequencies apart, so it meets only their mean power.
    spans = np.maximum(2 * np.array(grid) // kernel.shape, 1).tolist()
    curvature = ndimage.uniform_filter(sum(abs(one) ** 2 for one in sharp), spans)
    for step in range(_STEPS):
        blur = transfer_function(ahead, grid, scene.dtype)
        pairs = zip(sharp, seen, strict=True)
        rest = [good * (from_spectrum(x * blur, grid, y.shape) - y) for x, y in pairs]
        penalty = rough * np.mean(np.square(rest))
        slope = sum(x.conj() * to_spectrum(r, grid) for x, r in zip(sharp, rest, strict=True))
        slope = from_spectrum(slope + penalty * blur, grid)[taps]
        kernel = np.maximum(ahead - slope / (curvature + penalty).max(), 0)
        ahead, last = kernel + step / (step + 3) * (kernel - last), kernel
    return pruned(kernel, _FAINT).astype(float)
