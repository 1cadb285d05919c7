"""A kernel of any form, from coarse to fine. Its frame grows with what is found in it.

The scene is inferred by expectation propagation, as in Rangan, Schniter and Fletcher, "Vector
approximate message passing": a Wiener filter and a shrinkage of the gradients take turns, and each
passes on only what the other has not told it. Edges found so do not depend on the kernel that they
were found with, a bias that draws simpler estimates towards no blur.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._backend.kernels.blind import count_edges, descend_taps, infer_scene, shrink_edges
from .._backend.kernels.threads import thread_map
from .._optimize.data_step import laplacian_symbol
from .._typing import Array, Shape
from ..noise._local import robust_deviation
from ..operators._fourier import (
    fast_shape,
    frequencies,
    from_spectrum,
    to_spectrum,
    transfer_function,
)
from .views import View

_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32)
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


@dataclass(frozen=True)
class Pass:
    """How the kernel is improved at one scale."""

    prior: Prior
    rounds: int
    #: A tap must stand out by this many of its standard errors.
    sparsity: float
    smoothness: float
    #: What is dropped afterwards, as a share of the peak.
    faint: float
    #: Pixels round the kernel, into which it may grow.
    margin: int


# All these were fitted together, for the PSNR of restorations of shaken photographs.
_SEARCH = Pass(Prior(0.07, 3.0, 0.038, 0.82), 8, 2.35, 3.7, 0.043, 3)
_REFINE = Pass(Prior(0.02, 3.4, 0.028, 0.73), 10, 1.2, 9.0, 0.026, 2)
_SCALE_STEP, _COARSEST = math.sqrt(2), 36  # from scale to scale, and the pixels across the coarsest
_SIDE, _KERNELS_ACROSS = 284, 5  # of the part that is used at each scale; larger ones cost time
# The search ignores detail below this share of the RMS gradient, and more at each coarser scale:
# only strong edges tell a kernel's outline. The last pass ignores this share of the contrast.
_IGNORED, _MORE_IGNORED, _LEAST_NOISE = 0.3, 1.25, 0.007
_STRONG = 0.16  # of the peak: taps above it are spared the penalty
_LEAST_COMPONENT = 0.03  # of the light; a separate part of the kernel with less is noise
_FIRST_TAPS = (0.15, 0.7, 0.15)  # the kernel to set out from, along each axis
_SWEEPS = 15  # of coordinate descent over the taps, in each round
_LAST_SMOOTHING = 0.42  # as a σ: the penalty on small taps leaves a kernel in separate dots


def estimate_shake(views: Sequence[View], size: int, start: Array | None = None) -> Array:
    """The kernel, of at most `size` pixels across. A `start` is about right already."""
    noise = noise_of(views)
    if start is None:
        kernel = _coarse_to_fine(views, size, noise)
    else:
        kernel = reframed(pruned(start, _REFINE.faint), 1, _SEARCH.margin, size)
        kernel = _search(views, kernel, noise, 1)
    kernel = reframed(kernel, 1, _REFINE.margin, size)
    kernel = _improved(_parts(views, kernel), kernel, math.hypot(noise, _LEAST_NOISE), _REFINE)
    kernel = ndimage.gaussian_filter(np.pad(kernel, 1), _LAST_SMOOTHING, mode="constant", radius=1)
    return reframed(kernel, 1, 0, size).astype(float)


def _coarse_to_fine(views: Sequence[View], size: int, noise: float) -> Array:
    coarsest = max(int(math.log(min(views[0].shape) / _COARSEST, _SCALE_STEP)), 0)
    kernel, zoom, pyramid = np.outer(_FIRST_TAPS, _FIRST_TAPS), 1.0, [list(views)]
    for level in range(1, coarsest + 1):
        source, factor = (views, _SCALE_STEP) if level == 1 else (pyramid[-2], 2)
        pyramid.append([view.shrunk(factor) for view in source])
    for level, seen in reversed(list(enumerate(pyramid))):
        most = min(math.ceil(size / _SCALE_STEP**level), min(seen[0].shape) // 2)
        kernel, zoom = reframed(kernel, zoom, _SEARCH.margin, max(most, 3)), _SCALE_STEP
        kernel = _search(seen, kernel, noise / _SCALE_STEP**level, _MORE_IGNORED**level)
    return kernel


def sparsity(views: Sequence[View], kernels: Sequence[Array]) -> list[float]:
    """How far each kernel makes the scene one of flat areas and steps."""
    part = _parts(views[:1], max(kernels, key=np.size))[0]
    noise = math.hypot(noise_of(views), _LEAST_NOISE)

    def under(kernel: Array) -> float:
        scene = Scene(part, kernel, noise, _REFINE.prior)
        for _ in range(3):
            scene.infer()
        return scene.sparsity()

    return thread_map(under, kernels)


def noise_of(views: Sequence[View]) -> float:
    view = views[0]
    finest = np.diff(np.diff(view.values, 2, 0)[::2], 2, 1)[:, ::2] / 6
    finest = finest[(view.good & ~view.clipped)[1:-1:2, 1:-1:2]]
    return robust_deviation(finest) if finest.size else 0.0


def _parts(views: Sequence[View], kernel: Array) -> list[View]:
    side = max(_SIDE, _KERNELS_ACROSS * max(kernel.shape))
    return [view.busiest((side, side)) for view in views]


def _search(views: Sequence[View], kernel: Array, noise: float, factor: float) -> Array:
    parts = _parts(views, kernel)
    squares = [np.mean(np.diff(part.values, axis=a) ** 2) for part in parts for a in (0, 1)]
    ignored = _IGNORED * factor * math.sqrt(2 * np.mean(squares))
    return _improved(parts, kernel, math.hypot(noise, ignored, 1e-6), _SEARCH)


def _improved(views: Sequence[View], kernel: Array, noise: float, how: Pass) -> Array:
    def begin(view: View) -> Scene:
        scene = Scene(view, kernel, noise, how.prior)
        scene.infer()
        scene.infer()
        return scene

    def terms(scene: Scene) -> tuple[Array, Array]:
        scene.set_kernel(kernel)
        scene.infer()
        return scene.kernel_terms(kernel.shape)

    scenes = thread_map(begin, views)
    around = tuple(slice(n - 2, n + 1) for n in kernel.shape)
    for _ in range(how.rounds):
        columns = zip(*thread_map(terms, scenes), strict=True)
        gradient, curvature = (np.sum(column, axis=0) for column in columns)
        error = np.sqrt(max(curvature[around][1, 1], 0))
        roughness = how.smoothness / np.sum(kernel**2) * _LAPLACIAN
        curvature[around] += roughness
        gradient -= ndimage.convolve(kernel, roughness, mode="constant")
        gradient -= how.sparsity * error / (1 + kernel / (_STRONG * kernel.max()))
        taps = kernel.copy()
        descend_taps(taps, gradient, curvature, _SWEEPS)
        if 0 < taps.sum() < np.inf:
            kernel = taps / taps.sum()
    return pruned(kernel, how.faint)


def pruned(kernel: Array, faint: float) -> Array:
    """Without what is `faint` along with its neighbours, and without specks."""
    smooth = ndimage.gaussian_filter(kernel, 0.7, mode="constant")
    labels, _ = ndimage.label(smooth > faint * smooth.max(), np.ones((3,) * kernel.ndim))
    light = np.bincount(labels.ravel(), kernel.ravel())
    light[0] = 0
    kept = light >= min(_LEAST_COMPONENT * light.sum(), light.max())
    kernel = np.maximum(kernel, 0) * kept[labels]
    return kernel / kernel.sum()


def reframed(kernel: Array, zoom: float, margin: int, size: int) -> Array:
    """Enlarged round its centre of light, in a frame of its extent plus `margin`, up to `size`."""
    framed = kernel
    for axis in (0, 1):
        light = kernel.sum(axis=1 - axis)
        centre, lit = light @ np.arange(len(light)), np.flatnonzero(light)
        centre = round(centre) if zoom == 1 else centre
        reach = math.ceil(max(centre - lit[0], lit[-1] - centre) * zoom) + margin
        if reach > (most := max((size - 1) // 2, min(margin, 1))):  # a lopsided one may still fit
            slack = (reach - most) / zoom
            centre += round(np.clip((lit[0] + lit[-1]) / 2 - centre, -slack, slack))
            reach = most
        apart = (np.arange(-reach, reach + 1) / zoom + centre)[:, None] - np.arange(len(light))
        lanczos = np.sinc(apart) * np.sinc(apart / 2) * (abs(apart) < 2)
        framed = np.tensordot(lanczos.round(9), framed, (1, axis)).swapaxes(0, axis)
    framed = np.maximum(framed, 0)
    return np.ascontiguousarray(framed / framed.sum(), np.float32)


def _flat(spectrum: Array) -> Array:
    return spectrum.ravel().view(np.float32)


def _power(spectrum: Array) -> Array:
    return np.abs(spectrum) ** 2


def _centred(wrapped: Array, shape: Shape) -> Array:
    """The part of `shape` round the origin of an array that wraps."""
    for axis, size in enumerate(shape):
        wrapped = wrapped.take(np.arange(size) - size // 2, axis, mode="wrap")
    return wrapped


class Scene:
    """The sharp edges of a 2-D view under a kernel. Detail below the level `noise` is ignored."""

    def __init__(self, view: View, kernel: Array, noise: float, prior: Prior) -> None:
        self.shape, self.noise, self.prior = view.shape, np.float32(noise**2), prior
        self.grid = grid = fast_shape(tuple(np.add(view.shape, kernel.shape) + _GAP))
        self.pixels = max(int(np.count_nonzero(view.good)), 1)
        self.filled = _extended(view.values - view.values.mean(), grid)
        self.lower, self.upper = (np.full(grid, end, _SINGLE) for end in (-np.inf, np.inf))
        frame = tuple(map(slice, view.shape))
        np.copyto(self.lower[frame], self.filled[frame], where=view.good)
        np.copyto(self.upper[frame], self.filled[frame], where=view.good & ~view.clipped)
        self.laplacian = laplacian_symbol(frequencies(grid, _SINGLE))
        self.laplacian[0, 0] = 1e-9
        self.inverse = 1 / self.laplacian
        self.soft = np.exp(-prior.softness * self.laplacian)
        self.data = to_spectrum(self.filled, grid)
        self.set_kernel(kernel)
        band = (self.laplacian > 0.01) & (self.laplacian < 1)
        energy = np.sum(_power(self.data[band]) * self.laplacian[band]) / self.pixels
        gradient = float(energy / np.sum(_power(self.blur[band]))) / 2 + 1e-6 * noise**2
        self.variances = gradient * np.geomspace(prior.flat, prior.steep, _GAUSSIANS)[:, None] ** 2
        #: The gradients as the prior sees them, their variance, and the scene that has them.
        self.edges, self.edge_variance = np.zeros((2, *grid), _SINGLE), 2 * gradient
        self.prior_mean = np.zeros_like(self.data)
        self.damping = 0.0

    def set_kernel(self, kernel: Array) -> None:
        self.blur = transfer_function(kernel, self.grid, _SINGLE) * self.soft

    def _filter(self) -> tuple[Array, float, Array]:
        """The likeliest scene, its share that only repeats `edges`, and its blur's spectrum."""
        scene, fit = np.empty_like(self.data), np.empty_like(self.data)
        known = map(_flat, (self.data, self.blur, self.prior_mean))
        spread = (self.inverse * np.float32(self.edge_variance)).ravel()
        unseen = infer_scene(*known, spread, self.noise, _flat(scene), _flat(fit))
        return from_spectrum(scene, self.grid), unseen / (2 - unseen), fit

    def infer(self) -> None:
        """One turn of the filter and of the shrinkage."""
        scene, feedback, fit = self._filter()
        self.filled += _OVER_RELAXATION * (from_spectrum(fit, self.grid) - self.filled)
        np.minimum(np.maximum(self.filled, self.lower), self.upper, out=self.filled)
        self.data = to_spectrum(self.filled, self.grid)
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
        divergence = np.empty_like(scene)
        shrink_edges(gradients, gains.astype(_SINGLE), np.float32(self.damping), divergence)
        extrinsic = variance * mean_slope / (1 - mean_slope)
        self.edge_variance += (1 - self.damping) * (extrinsic - self.edge_variance)
        self.prior_mean, self.damping = to_spectrum(divergence, self.grid) * self.inverse, _DAMPING
        self.prior_mean[0, 0] = 0

    def kernel_terms(self, shape: Shape) -> tuple[Array, Array]:
        """For a kernel of `shape`, the log likelihood's gradient, and its curvature by offset."""
        residual = self.data - self.blur * self.prior_mean
        power = _power(residual)
        usual = ndimage.uniform_filter(power * self.laplacian, _NEIGHBOURS, mode=("wrap", "mirror"))
        weights = (self.laplacian / np.maximum(usual, np.float32(1e-12))) ** self.prior.whitening
        weights *= self.pixels / (np.mean(weights * power) + np.float32(1e-12))
        sharp = self.prior_mean * self.soft
        weighted = sharp.conj() * weights
        return (
            _centred(from_spectrum(weighted * residual, self.grid), shape),
            _centred(from_spectrum(weighted * sharp, self.grid), tuple(2 * n - 1 for n in shape)),
        )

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
