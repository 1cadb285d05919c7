"""The kernel of a frame, once a sharp picture of its scene is known."""

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..operators import _fourier as fourier
from .poses import pruned

_MARGIN, _STEPS = 3, 25  # pixels that the kernel may grow by, and steps of Nesterov's method
# The penalty on roughness, without which a kernel falls into dots, and the share of the peak that
# is dropped. They were fitted on bursts of four shaken photographs, real and simulated.
_ROUGHNESS, _FAINT = 0.14, 0.03


def _gradients(image: Array) -> list[Array]:
    return [np.diff(image, 1, axis, image.take([0], axis)) for axis in range(image.ndim)]


def refitted(scene: Array, frame: Array, good: Array, kernel: Array) -> Array:
    """By least squares on the gradients where `frame` is `good`, with no negative tap."""
    last = ahead = kernel = np.pad(kernel, _MARGIN).astype(scene.dtype)
    grid = fourier.fast_shape(tuple(np.add(scene.shape, kernel.shape)))
    inside = ndimage.minimum_filter(np.ones_like(good), kernel.shape, mode="constant")
    if (good := ndimage.minimum_filter(good, 3) & inside).sum() < kernel.size:
        return kernel
    sharp, seen = [fourier.to_spectrum(x, grid) for x in _gradients(scene)], _gradients(frame)
    taps = np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))
    weight = float(_ROUGHNESS * good.sum() / np.sum(kernel**2))
    rough = weight * fourier.laplacian_symbol(fourier.frequencies(grid, scene.dtype))
    # A small kernel cannot tell neighbouring frequencies apart, so it meets only their mean power.
    spans = np.maximum(2 * np.array(grid) // kernel.shape, 1).tolist()
    curvature = ndimage.uniform_filter(sum(abs(one) ** 2 for one in sharp), spans)
    for step in range(_STEPS):
        blur = fourier.transfer_function(ahead, grid, scene.dtype)
        pairs = zip(sharp, seen, strict=True)
        rest = [good * (fourier.from_spectrum(x * blur, grid, y.shape) - y) for x, y in pairs]
        penalty = rough * np.mean(np.square(rest))
        spectra = (fourier.to_spectrum(one, grid) for one in rest)
        slope = sum(x.conj() * r for x, r in zip(sharp, spectra, strict=True))
        slope = fourier.from_spectrum(slope + penalty * blur, grid)[taps]
        kernel = np.maximum(ahead - slope / (curvature + penalty).max(), 0)
        ahead, last = kernel + step / (step + 3) * (kernel - last), kernel
    return pruned(kernel, _FAINT).astype(float)
