"""The sharp edges of a scene under a known kernel, and what they say of that kernel.

They are inferred by expectation propagation, as in Rangan, Schniter and Fletcher, "Vector
approximate message passing": a Wiener filter and a shrinkage of the gradients take turns, and each
passes on only what the other has not told it. Edges found so do not depend on the kernel that they
were found with, a bias that draws simpler estimates towards no blur.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._backend.kernels.blind import count_edges, shrink_edges
from .._typing import Array, Shape
from ..operators import _fourier as fourier
from .views import View

_SINGLE = np.dtype(np.float32)
_GAP = 4  # free pixels between the view's opposite sides, beyond the kernel's size
_CLASSES, _GAUSSIANS = 256, 4  # of gradient sizes in the table, and of Gaussians in their prior
_DAMPING = 0.08  # the share of the last edges that is kept; without it they oscillate
_OVER_RELAXATION = 1.5  # of unseen pixels' updates: more converges sooner, and 2 not at all
_MOST_SLOPE = 0.9  # a shrinkage with a higher mean slope tells nothing
_NEIGHBOURS = 5  # frequencies across, over which the residual's power is averaged


@dataclass(frozen=True)
class Prior:
    """What the sharp scene is like."""

    #: The least and the largest spread of its gradients, over their RMS.
    flat: float
    steep: float
    #: Half the variance, in pixels, of the blur that is its own.
    softness: float
    #: The power of the inverse residual by which frequencies count; below 1, strong ones do more.
    whitening: float


def _power(spectrum: Array) -> Array:
    return np.abs(spectrum) ** 2


def _centred(wrapped: Array, shape: Shape) -> Array:
    """The part of `shape` round the origin of an array that wraps."""
    for axis, size in enumerate(shape):
        wrapped = wrapped.take(np.arange(size) - size // 2, axis, mode="wrap")
    return wrapped


class Scene:
    """The sharp edges of a 2-D view under a kernel. Detail below the level `noise` is ignored."""

    def __init__(self, view: View, kernel: Array, noise: float, prior: Prior, turns: int) -> None:
        self.shape, self.noise, self.prior = view.shape, np.float32(noise**2), prior
        self.grid = grid = fourier.fast_shape(tuple(np.add(view.shape, kernel.shape) + _GAP))
        self.pixels = max(int(np.count_nonzero(view.good)), 1)
        self.filled = _extended(view.values - view.values.mean(), grid)
        self.lower, self.upper = (np.full(grid, end, _SINGLE) for end in (-np.inf, np.inf))
        frame = tuple(map(slice, view.shape))
        np.copyto(self.lower[frame], self.filled[frame], where=view.good)
        np.copyto(self.upper[frame], self.filled[frame], where=view.good & ~view.clipped)
        self.laplacian = fourier.laplacian_symbol(fourier.frequencies(grid, _SINGLE))
        self.laplacian[0, 0] = 1e-9
        self.inverse = 1 / self.laplacian
        self.soft = np.exp(-prior.softness * self.laplacian)
        self.data = fourier.to_spectrum(self.filled, grid)
        self.set_kernel(kernel)
        band = (self.laplacian > 0.01) & (self.laplacian < 1)
        energy = np.sum(_power(self.data[band]) * self.laplacian[band]) / self.pixels
        gradient = float(energy / np.sum(self.blur_power[band])) / 2 + 1e-6 * noise**2
        self.variances = gradient * np.geomspace(prior.flat, prior.steep, _GAUSSIANS)[:, None] ** 2
        #: The gradients as the prior sees them, their variance, and the scene that has them.
        self.edges, self.edge_variance = np.zeros((2, *grid), _SINGLE), 2 * gradient
        self.prior_mean = np.zeros_like(self.data)
        self.damping = 0.0
        for _ in range(turns):
            self.infer()

    def set_kernel(self, kernel: Array) -> None:
        self.blur = fourier.transfer_function(kernel, self.grid, _SINGLE) * self.soft
        self.blur_power = _power(self.blur)

    def _filter(self) -> tuple[Array, float, Array]:
        """The likeliest scene, its share that only repeats `edges`, and its blur's spectrum."""
        spread = self.inverse * np.float32(self.edge_variance)
        precision = 1 / (self.blur_power * spread + self.noise)
        left = (self.data - self.blur * self.prior_mean) * precision
        scene = fourier.from_spectrum(self.prior_mean + self.blur.conj() * left * spread, self.grid)
        unseen = float(self.noise * precision.mean())
        return scene, unseen / (2 - unseen), self.data - left * self.noise

    def infer(self) -> None:
        """One turn of the filter and of the shrinkage."""
        scene, feedback, fit = self._filter()
        self.filled += _OVER_RELAXATION * (fourier.from_spectrum(fit, self.grid) - self.filled)
        np.minimum(np.maximum(self.filled, self.lower), self.upper, out=self.filled)
        self.data = fourier.to_spectrum(self.filled, self.grid)
        self._shrink(scene, feedback)

    def _count(self, scene: Array, feedback: float) -> tuple[Array, float, tuple]:
        """A histogram of the gradients' sizes, its step, and the gradients as kernels take them."""
        step = 3 * np.sqrt((self.variances + feedback * self.edge_variance)[-1, 0]) / _CLASSES
        gradients = (scene, self.edges, np.float32(feedback), np.float32(1 / step))
        count_edges(gradients, *self.shape, counts := np.zeros(_CLASSES))
        return counts, step, gradients

    def _shrink(self, scene: Array, feedback: float) -> None:
        counts, step, gradients = self._count(scene, feedback)
        variance = feedback * self.edge_variance
        totals = self.variances + variance
        halves = ((np.arange(_CLASSES) + 0.5) * step) ** 2 / 2
        odds, shares = np.exp(-halves / totals) / totals, self.variances / totals
        odds /= odds.sum(axis=0)
        gains = np.sum(odds * shares, axis=0)
        slopes = gains + (np.sum(odds * shares**2, axis=0) - gains**2) * halves / variance
        mean_slope = min(max(counts @ slopes / counts.sum(), 1e-6), _MOST_SLOPE)
        gains = (1 - self.damping) * (gains - mean_slope) / (1 - mean_slope)
        shrink_edges(gradients, gains.astype(_SINGLE), np.float32(self.damping))
        down, right = self.edges
        divergence = np.roll(down, 1, 0) - down + np.roll(right, 1, 1) - right
        extrinsic = variance * mean_slope / (1 - mean_slope)
        self.edge_variance += (1 - self.damping) * (extrinsic - self.edge_variance)
        self.prior_mean = fourier.to_spectrum(divergence, self.grid) * self.inverse
        self.prior_mean[0, 0] = 0
        self.damping = _DAMPING

    def kernel_terms(self, kernel: Array) -> tuple[Array, Array]:
        """After a turn under `kernel`, the log likelihood's gradient, and its curvature by lag."""
        self.set_kernel(kernel)
        self.infer()
        residual = self.data - self.blur * self.prior_mean
        power = _power(residual)
        usual = ndimage.uniform_filter(power * self.laplacian, _NEIGHBOURS, mode=("wrap", "mirror"))
        weights = (self.laplacian / np.maximum(usual, np.float32(1e-12))) ** self.prior.whitening
        weights *= self.pixels / (np.mean(weights * power) + np.float32(1e-12))
        sharp, shape = self.prior_mean * self.soft, kernel.shape
        weighted = sharp.conj() * weights
        gradient = fourier.from_spectrum(weighted * residual, self.grid)
        curvature = fourier.from_spectrum(weighted * sharp, self.grid)
        return _centred(gradient, shape), _centred(curvature, tuple(2 * n - 1 for n in shape))

    def sparsity(self) -> float:
        """The log of the gradients' RMS over their geometric mean, after one more filtering."""
        counts, *_ = self._count(*self._filter()[:2])
        sizes, shares = np.arange(_CLASSES) + 0.5, counts / counts.sum()
        return float(np.log(shares @ sizes**2) / 2 - shares @ np.log(sizes))


def _extended(values: Array, grid: Shape) -> Array:
    """Extended to `grid` by straight lines from each side to the opposite one."""
    for axis, size in enumerate(grid):
        lines = values.swapaxes(0, axis)
        rise = np.linspace(0, 1, size - len(lines) + 2, dtype=_SINGLE)[1:-1, None]
        ramp = lines[-1] + rise * (lines[0] - lines[-1])
        values = np.concatenate([lines, ramp]).swapaxes(0, axis)
    return np.ascontiguousarray(values)
