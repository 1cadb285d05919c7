"""A kernel of any form, from coarse to fine. Its frame grows with what is found in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._backend.kernels.blind import descend_taps
from .._backend.kernels.threads import thread_map
from .._typing import Array
from ..noise._local import robust_deviation
from .scene import Prior, Scene
from .views import View

_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32)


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
_STEP, _SMALLEST = math.sqrt(2), 36  # from scale to scale, and the pixels across the coarsest
_SIDE, _KERNELS_ACROSS = 284, 5  # of the part that is used at each scale; larger ones cost time
# The search ignores detail below this share of the RMS gradient, and more at each coarser scale:
# only strong edges tell a kernel's outline. The last pass ignores this share of the contrast.
_IGNORED, _MORE_IGNORED, _LEAST_NOISE = 0.3, 1.25, 0.007
_STRONG = 0.16  # of the peak: taps above it are spared the penalty
_LEAST_COMPONENT = 0.03  # of the light; a separate part of the kernel with less is noise
_FIRST = (0.15, 0.7, 0.15)  # the kernel to set out from, along each axis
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
    coarsest = max(int(math.log(min(views[0].shape) / _SMALLEST, _STEP)), 0)
    kernel, zoom, pyramid = np.outer(_FIRST, _FIRST), 1.0, [list(views)]
    for level in range(1, coarsest + 1):
        source, factor = (views, _STEP) if level == 1 else (pyramid[-2], 2)
        pyramid.append([view.shrunk(factor) for view in source])
    for level, seen in reversed(list(enumerate(pyramid))):
        most = min(math.ceil(size / _STEP**level), min(seen[0].shape) // 2)
        kernel, zoom = reframed(kernel, zoom, _SEARCH.margin, max(most, 3)), _STEP
        kernel = _search(seen, kernel, noise / _STEP**level, _MORE_IGNORED**level)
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
