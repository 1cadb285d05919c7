"""A shake of any form, from coarse to fine, down to the scale at which it is resolved.

Finer detail than that is noise or compression, and would break the kernel up. At each scale the
`poses` are fitted to the `Scene`s of many patches, in a frame that grows with what is found in it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from .._backend.kernels.blind import descend_taps
from .._backend.kernels.threads import thread_map
from .._typing import Array, Shape
from ..noise._local import robust_deviation
from .poses import Projection, levers_at, pruned, reframed, roll_of, smoothed
from .scene import Prior, Scene
from .spectrum import Spectrum
from .views import View


@dataclass(frozen=True)
class Pass:
    """How the poses are improved at one scale."""

    prior: Prior
    rounds: int
    #: A tap must stand out by this many of its standard errors.
    sparsity: float
    smoothness: float
    #: What is dropped afterwards, as a share of the peak.
    faint: float
    #: Pixels round the kernel, into which it may grow.
    margin: int
    #: The share of each round's change that is added once more.
    momentum: float = 0.0
    #: The share of the RMS gradient below which detail is ignored, and its growth with each coarser
    #: scale: only strong edges tell a kernel's outline.
    ignored: tuple[float, float] = (0.0, 1.0)
    #: Whether it looks at patches all over the frame, as a turn needs.
    in_patches: bool = False


# All these were fitted together, on photographs under real and simulated shakes.
_SEARCH = Pass(Prior(0.07, 3.0, 0.038, 0.82), 12, 2.35, 10.0, 0.043, 3, 0.7, (0.3, 1.25))
_CAUTIOUS = replace(_SEARCH, rounds=6, smoothness=3.7, momentum=0.0)
_TURNING = Pass(Prior(0.07, 2.6, 0.032, 0.8), 8, 2.5, 7.0, 0.043, 2, 0.7, (0.42, 1.15), True)
_REFINE = Pass(Prior(0.02, 3.4, 0.028, 0.73), 10, 1.2, 9.0, 0.026, 2)
_SCALE_STEP, _COARSEST = math.sqrt(2), 36  # from scale to scale, and the pixels across the coarsest
_LEAST_NOISE = 0.007  # of the contrast: the last pass ignores finer detail
_OWN_CONTRAST = 0.5  # a patch's own share in that gradient, so that dim patches count too
_STRONG = 0.16  # of the peak: taps above it are spared the penalty
_FIRST_TAPS = (0.15, 0.7, 0.15)  # the kernel to set out from, along each axis
_SWEEPS = 15  # of coordinate descent over the taps, in each round
_LAST_SMOOTHING = 0.42  # as a σ: the penalty on small taps leaves separate dots
# From the first `_area` on, the search would only lose a kernel's faint parts, and refining takes
# over. From the second, no finer scale is tried.
_OUTLINED, _RESOLVED = 35, 180
_WORTHWHILE = 25.0  # nor after one that has `_gained` less
_START_SIZE = 30  # pixels across, at the scale where the search from a rough start begins
# A patch has at least so many pixels across, kernels, and this share of its view.
_LEAST_SIDE, _KERNELS_ACROSS, _SHARE_OF_VIEW = 56, 3, 0.22
# From scale to scale the `_area` of a path grows by the step. Where it grows by less than this at
# the finest ones, noise or compression is drawing it together. Fitted on ten photographs.
_LEAST_GROWTH = 1.3
_TURNED_SIDE = 180  # of the patches that a turn is refined on
_OVERLAP, _LEAST_GOOD, _MOST_PIXELS = 1.2, 0.3, 420**2  # the last is for all patches together
_SIDE, _KERNELS_IN_SIDE = 284, 5  # of the patches of the last pass; larger ones cost time
# Roll is sought in a frame of so many pixels across. From the second size on, less than this
# `roll_of` is none.
_FIRST_ROLL, _SURE_OF_ROLL, _NO_ROLL = 100, 200, 0.55
_MOST_ROLL = math.radians(5)


@dataclass(frozen=True)
class Shake:
    #: For an image that is shrunk by `zoom`.
    poses: Array
    zoom: float

    @property
    def roll(self) -> float:
        """The σ in pixels by which the turn moves the image's corners."""
        return roll_of(self.poses) * self.zoom

    def kernel(self, shrink: float = 1) -> Array:
        """At the middle of the image, if that is shrunk by this factor."""
        poses = reframed(self.poses.sum(axis=0, keepdims=True), self.zoom)
        return reframed(smoothed(poses, _LAST_SMOOTHING), 1 / shrink)[0].astype(float)

    def grid(self, shape: Shape, cells: Shape, shrink: float = 1) -> Array:
        """The kernels at the centres of equal `cells`, in an image that is shrunk to `shape`."""
        poses = reframed(self.poses, self.zoom / shrink)
        places = (np.indices(cells).reshape(2, -1).T + 0.5) / cells * shape
        kernels = np.array(Projection(poses.shape, levers_at(places, shape)).forward(poses))
        lit = np.argwhere(kernels.any(axis=0)) - (middle := np.array(kernels.shape[1:]) // 2)
        reach = abs(lit).max(axis=0)
        kernels = kernels[:, *map(slice, middle - reach, middle + reach + 1)]
        return kernels.reshape(*cells, *kernels.shape[1:])


class _Pyramid:
    """Views at scales that are `_SCALE_STEP` apart. The coarse ones are of the `frame`, if any."""

    def __init__(self, views: Sequence[View], frame: View | None) -> None:
        self.whole, self.noise = frame or views[0], noise_of(views)
        self.of_frame = round(math.log(self.whole.scale, _SCALE_STEP))
        self.levels = {0: list(views)} | ({self.of_frame: [frame]} if frame else {})

    def __getitem__(self, level: int) -> list[View]:
        if level not in self.levels:
            steps = 1 if level - 1 in (0, self.of_frame) else 2
            factor = _SCALE_STEP if steps == 1 else 2
            self.levels[level] = [view.shrunk(factor) for view in self[level - steps]]
        return self.levels[level]

    def framed(self, shake: Shake, level: int, how: Pass, size: int) -> Array:
        """The poses at this level, with room to grow."""
        scale, shape = _SCALE_STEP**level, self[level][0].shape
        most = min(math.ceil(size / scale), min(shape) // 2)
        sizes = (max(_MOST_ROLL * math.hypot(*shape) / 2, 5), most, most)
        return reframed(shake.poses, round(shake.zoom / scale, 9), how.margin, sizes)


def estimate_shake(
    views: Sequence[View],
    size: int,
    start: Array | None = None,
    frame: View | None = None,
    may_turn: bool = False,
    is_slight: bool = False,
) -> Shake:
    """A shake of at most `size` pixels across. A `start` is about right already.

    `frame` is the whole of the image that the views are parts of, and may be shrunk. If the shake
    `is_slight`, the coarse scales show only the scene's own patterns, and are followed less far.
    """
    seen, is_still = _Pyramid(views, frame), False
    first = max(int(math.log(min(seen.whole.shape) / _COARSEST, _SCALE_STEP)), 0) + seen.of_frame
    shake = Shake(np.outer(_FIRST_TAPS, _FIRST_TAPS)[None], _SCALE_STEP**first)
    if start is not None:
        first = min(first, max(round(math.log(max(start.shape) / _START_SIZE, _SCALE_STEP)), 0))
        shake = Shake(pruned(start, _REFINE.faint)[None], 1)
    for level in range(first, -1, -1):
        scale, shape = _SCALE_STEP**level, seen[level][0].shape
        how = _CAUTIOUS if is_slight else _SEARCH
        how = _TURNING if may_turn and max(shape) >= _FIRST_ROLL else how
        if how.in_patches and not is_still and len(shake.poses) == 1:
            shake = replace(shake, poses=np.pad(shake.poses, ((1, 1), (0, 0), (0, 0))))
        poses = seen.framed(shake, level, how, size)
        poses = _search(seen[level], poses, seen.noise / scale, level, how)
        is_sure = max(shape) >= _SURE_OF_ROLL
        if is_sure and roll_of(poses) < _NO_ROLL:  # a finer scale of the frame may yet show one
            poses, is_still = poses.sum(axis=0, keepdims=True), level <= max(seen.of_frame, 2)
        shake = Shake(poses, scale)
        is_last = level == seen.of_frame or math.prod(shape) > _MOST_PIXELS  # to seek a turn at
        if (is_sure and _area(poses) > _OUTLINED) or (len(poses) > 1 and is_last):
            break
    return shake if len(shake.poses) > 1 else _refined(shake, seen, level, size)


def _refined(shake: Shake, seen: _Pyramid, first: int, size: int) -> Shake:
    """From the `first` level down, for as long as that tells more."""
    for level in range(first, -1, -1):
        scale, rough = _SCALE_STEP**level, seen.framed(shake, level, _REFINE, size)
        parts = _parts(seen[level], rough)
        noises = [math.hypot(seen.noise / scale, _LEAST_NOISE)] * len(parts)
        poses = _improved(parts, np.zeros((len(parts), 2)), rough, noises, _REFINE)
        shake = Shake(poses, scale)
        is_told = 0 < level < max(first, 2)  # the first pass, if coarse, only polishes
        if _area(poses) > _RESOLVED or (is_told and _gained(parts[0], rough, poses) < _WORTHWHILE):
            break
    return shake


def side_for(turn: Shake) -> int:
    """Of the parts that `refined_turn` needs, in the image's pixels."""
    extent = _KERNELS_ACROSS * max(turn.poses.shape)
    return round(max(turn.zoom * max(_LEAST_SIDE, extent), _TURNED_SIDE))


def refined_turn(turn: Shake, views: Sequence[View], levers: Array) -> Shake:
    """Down from the scale that it was found at, on parts of the image at these `levers`."""
    seen = _Pyramid(views, None)
    for level in range(round(math.log(turn.zoom, _SCALE_STEP)) - 1, -1, -1):
        if _area(turn.poses) > _RESOLVED:
            break
        scale = _SCALE_STEP**level
        poses = reframed(turn.poses, turn.zoom / scale, _TURNING.margin)
        side = max(_KERNELS_ACROSS * max(poses.shape), _TURNED_SIDE)
        patches = [view.middle(side) for view in seen[level]]
        noises = _noises(patches, seen.noise / scale, level, _TURNING)
        finer = _improved(patches, levers, poses, noises, _TURNING)
        if scale < 2 and _area(finer) < _LEAST_GROWTH * _area(turn.poses):
            break
        turn = Shake(finer, scale)
    return turn


def _gained(view: View, before: Array, after: Array) -> float:
    """In the log likelihood of the view's spectrum."""
    spectrum = Spectrum([view.busiest((512, 512)).values])
    return spectrum.fit(before[0]).misfit - spectrum.fit(smoothed(after, _LAST_SMOOTHING)[0]).misfit


def _area(poses: Array) -> float:
    """The number of pixels that the light of the kernel is spread over."""
    return float(1 / np.sum(poses.sum(axis=0) ** 2))


def sparsity(views: Sequence[View], kernels: Sequence[Array]) -> list[float]:
    """How far each kernel makes the scene one of flat areas and steps."""
    part = _parts(views[:1], max(kernels, key=np.size))[0]
    noise = math.hypot(noise_of(views), _LEAST_NOISE)
    return thread_map(lambda one: Scene(part, one, noise, _REFINE.prior, 3).sparsity(), kernels)


def noise_of(views: Sequence[View]) -> float:
    view = views[0]
    finest = np.diff(np.diff(view.values, 2, 0)[::2], 2, 1)[:, ::2] / 6
    finest = finest[(view.good & ~view.clipped)[1:-1:2, 1:-1:2]]
    return robust_deviation(finest) if finest.size else 0.0


def _parts(views: Sequence[View], kernel: Array) -> list[View]:
    side = max(_SIDE, _KERNELS_IN_SIDE * max(kernel.shape))
    return [view.busiest((side, side)) for view in views]


def _patches(view: View, extent: int) -> list[tuple[View, Array]]:
    """Squares that cover the view, each with its lever."""
    least = max(_LEAST_SIDE, _KERNELS_ACROSS * extent, _SHARE_OF_VIEW * math.sqrt(view.values.size))
    sides = np.minimum(int(least), view.shape)
    counts = np.ceil((view.shape / sides - 1) * _OVERLAP - 0.2).astype(int) + 1
    starts = (
        np.linspace(0, n, count, dtype=int)
        for n, count in zip(view.shape - sides, counts, strict=True)
    )
    corners = np.array(list(product(*starts)))
    patches = (view.cut(tuple(map(slice, corner, corner + sides))) for corner in corners)
    return list(zip(patches, levers_at(corners + sides / 2, view.shape), strict=True))


def _search(views: Sequence[View], poses: Array, noise: float, level: int, how: Pass) -> Array:
    if how.in_patches:
        found = [one for view in views for one in _patches(view, max(poses.shape) - 2 * how.margin)]
    else:
        found = [(part, np.zeros(2)) for part in _parts(views, poses)]
    found = [one for one in found if one[0].good.mean() > _LEAST_GOOD] or found
    found.sort(key=lambda one: -_energy(one[0]))
    count = max(math.ceil(2 * _MOST_PIXELS / found[0][0].values.size), len(views))
    patches, levers = zip(*found[:count], strict=True)
    return _improved(patches, np.array(levers), poses, _noises(patches, noise, level, how), how)


def _energy(view: View) -> float:
    return sum(float(np.mean(np.diff(view.values, 1, axis) ** 2)) for axis in (0, 1))


def _noises(patches: Sequence[View], noise: float, level: int, how: Pass) -> list[float]:
    """For each patch, the size of the detail that is ignored."""
    energies = np.array(list(map(_energy, patches)))
    energies = _OWN_CONTRAST * energies + (1 - _OWN_CONTRAST) * energies.mean()
    share, growth = how.ignored
    return np.hypot(noise + 1e-6, share * growth**level * np.sqrt(energies)).tolist()


def _improved(
    views: Sequence[View], levers: Array, poses: Array, noises: Sequence[float], how: Pass
) -> Array:
    """Each round minimises a quadratic whose Hessian goes by how far apart two taps are."""
    to_kernels, lags = Projection(poses.shape, levers), tuple(2 * n - 1 for n in poses.shape)
    shape, last = to_kernels.kernel_shape, poses
    to_lags = Projection(lags, levers, tuple(2 * n - 1 for n in shape))
    begun = list(zip(views, to_kernels.forward(poses), noises, strict=True))
    scenes = thread_map(lambda one: Scene(*one, how.prior, 2), begun)
    middle, around = tuple(n - 1 for n in poses.shape), [slice(n - 2, n + 1) for n in poses.shape]
    point = np.pad([[[1.0]]], [(min(n // 2, 1),) for n in poses.shape])
    laplacian = -ndimage.laplace(point, mode="nearest")
    for turn in range(how.rounds):
        pairs = list(zip(scenes, to_kernels.forward(poses), strict=True))
        terms = thread_map(lambda one: one[0].kernel_terms(one[1]), pairs)
        gradients, curvatures = zip(*terms, strict=True)
        if turn % 3 == 0:  # it changes little
            of_data = to_lags.adjoint(curvatures)
        roughness = np.float32(how.smoothness / np.sum(poses**2) * laplacian)
        curvature, gradient = of_data.copy(), to_kernels.adjoint(gradients)
        curvature[*around] += roughness
        gradient -= ndimage.convolve(poses, roughness, mode="constant")
        error = math.sqrt(max(of_data[middle], 0))
        gradient -= how.sparsity * error / (1 + poses / (_STRONG * poses.max()))
        free = np.nonzero((poses > 0) | (gradient > 0))
        taps, places = poses[free], np.uint32(np.ravel_multi_index(free, lags))
        descend_taps(taps, gradient[free], places, curvature.ravel(), _SWEEPS)
        if 0 < taps.sum() < np.inf:
            before, last = last, np.zeros_like(poses)
            last[free] = taps / taps.sum()
            poses = np.maximum(last + how.momentum * (last - before), 0)
            poses /= poses.sum()
    return pruned(last, how.faint)
