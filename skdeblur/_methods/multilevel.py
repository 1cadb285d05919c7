"""Cascadic multilevel LSQR, then an active set method that changes many indices at once."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy
from scipy import ndimage

from .._backend.arrays import AnyArray
from .._backend.kernels.vector import Bound, norm
from .._model import Method, Parameter, number
from .._optimize import Iterate, Iterates, LeastSquares, Point, Problem, Stopping, Tally
from .._optimize.krylov import lsqr, reweighting_limit
from .._priors.penalties import diffuse
from .._typing import Array, Region, Shape
from ..operators._base import ChannelOperator, over_channels, whole
from ..operators._convolution import Convolution
from .active_set import MOST_INNER_STEPS, WorkingSet
from .tv import PENALTY, with_variation

_SHORTEST_HALVED = 8  # a shorter axis would be all border
# This much diffusion averages as many pixels as a window of 3 along each axis does.
_AVERAGING_TIME = 1 / 3
# The averaging spares jumps above this many standard deviations of the noise.
_JUMP = 10.0
# Stands in for an infinite bound, which cannot be interpolated.
_HUGE = 1e30
# The diffusion after each level: how long it runs, and the contrast that counts as an edge, in
# standard deviations of the noise.
_TIME = 2.0
_CONTRAST = 3.0
# A run of LSQR in the second phase ends once its gradient has fallen by this factor.
_INNER_TOLERANCE = 0.01
# A stall within this factor of the discrepancy is only slow convergence to it.
_NEAR_TARGET = 1.02


def _places(length: int) -> Array:
    """Where the coarse pixels of an axis lie among the fine ones, symmetric about the middle."""
    if length < _SHORTEST_HALVED:
        return np.arange(length, dtype=float)
    return np.arange(0, length, 2) + (0.0 if length % 2 else 0.5)


class Interpolation:
    """Linear interpolation of arrays of (channels, *space), at given places along each axis."""

    def __init__(self, places: list[Array], space: Shape, dtype: np.dtype) -> None:
        self.matrices = []
        for where, length in zip(places, space, strict=True):
            where = np.clip(where, 0, length - 1)
            share = where % 1
            columns = np.column_stack([np.floor(where), np.ceil(where)]).astype(np.intp).ravel()
            entries = np.column_stack([1 - share, share]).astype(dtype).ravel()
            starts = np.arange(0, len(entries) + 1, 2)
            shape = len(where), length
            self.matrices.append(scipy.sparse.csr_array((entries, columns, starts), shape))

    def __call__(self, x: Array, transposed: bool = False) -> Array:
        """The rows are short, so they go entry by entry: the array API has no sparse product."""
        for axis, matrix in enumerate(self.matrices, 1):
            matrix, terms = matrix.T.tocsr() if transposed else matrix, []
            for k in range((counts := np.diff(matrix.indptr)).max()):
                entries = np.minimum(matrix.indptr[:-1] + k, matrix.nnz - 1)
                weights = np.where(k < counts, matrix.data[entries], 0).astype(x.dtype)
                terms.append(np.take(x, matrix.indices[entries].astype(np.intp), axis))
                terms[-1] *= weights.reshape(-1, *[1] * (x.ndim - 1 - axis))
            x = sum(terms[1:], terms[0])
        return x


class Projected(ChannelOperator):
    """Any operator on a coarse grid: interpolate the scene, blur it, and sample the image."""

    def __init__(self, fine: ChannelOperator, shapes: tuple, *maps: Interpolation) -> None:
        self.input_shape, self.output_shape = shapes
        self.fine, self.frame, (self.grow, self.sample) = fine, whole(self.input_shape), maps

    def forward(self, x: Array, out: Array) -> None:
        image = np.empty(self.fine.output_shape, x.dtype, like=x)
        self.fine.forward(self.grow(x), image)
        out[...] = self.sample(image)

    def adjoint(self, y: Array, out: Array) -> None:
        scene = np.empty(self.fine.input_shape, y.dtype, like=y)
        self.fine.adjoint(self.sample(y, transposed=True), scene)
        out[...] = self.grow(scene, transposed=True)


def _halved_psf(psf: Array, space: Shape) -> Array:
    """What `Projected` makes of a convolution, away from the border."""
    for axis, length in enumerate(space):
        if length >= _SHORTEST_HALVED:
            taps = [1, 2, 1] if length % 2 else [1, 4, 6, 4, 1]
            centre = psf.shape[axis] // 2
            reach = (centre + len(taps) // 2) // 2 * 2
            margins = [(0, 0)] * psf.ndim
            margins[axis] = (2, 3)
            spread = ndimage.convolve1d(np.pad(psf, margins), taps, axis, mode="constant")
            psf = spread.take(np.arange(-reach, reach + 1, 2) + centre + 2, axis)
    return psf


class Level(NamedTuple):
    """A coarse problem, with the interpolations of scenes from the finer one and back to it."""

    problem: Problem
    shrink: Interpolation
    grow: Interpolation


def _scene_maps(
    fine: Shape, outer: Region, coarse: Shape, inner: Region, dtype: np.dtype
) -> tuple[Interpolation, Interpolation]:
    """To and from a `coarse` scene whose region `inner` is the region `outer` of a `fine` one."""
    down, up = [], []
    for axis in range(1, len(fine)):
        length = outer[axis].stop - outer[axis].start
        spacing = 2 if length >= _SHORTEST_HALVED else 1
        origin = outer[axis].start + _places(length)[0] - spacing * inner[axis].start
        down.append(origin + spacing * np.arange(coarse[axis]))
        up.append((np.arange(fine[axis]) - origin) / spacing)
    return Interpolation(down, fine[1:], dtype), Interpolation(up, coarse[1:], dtype)


def coarsen(problem: Problem, is_blur: bool) -> Level | None:
    """The next coarser level, or None if the scene is too small to halve.

    Data that is no blurred image has no neighbours to average, and is kept whole.
    """
    fine, data, noise = problem.operator, problem.data, problem.noise
    dtype, space = data.dtype, data.shape[1:]
    if max(fine.frame_shape[1:]) < _SHORTEST_HALVED:
        return None
    places = [_places(n) if is_blur else np.arange(n, dtype=float) for n in space]
    sample = Interpolation(places, space, dtype)
    if is_blur:
        data = sample(diffuse(data, _AVERAGING_TIME, _JUMP * noise))
        noise /= 3 ** (sum(n > 1 for n in space) / 2)
    operator: ChannelOperator
    if isinstance(blur := fine.single, Convolution) and is_blur:
        halved = Convolution(_halved_psf(blur.psf, space), data.shape[1:], boundary=blur.boundary)
        operator, tally = over_channels(halved, len(data)), Tally()  # its products are cheap
        scenes = (fine.input_shape, fine.frame, operator.input_shape, operator.frame)
        shrink, grow = _scene_maps(*scenes, dtype)
    else:
        shape = fine.input_shape
        scene = (shape[0], *(len(_places(n)) for n in shape[1:]))
        shrink, grow = _scene_maps(shape, whole(shape), scene, whole(scene), dtype)
        operator, tally = Projected(fine, (scene, data.shape), grow, sample), problem.tally

    def halve(bound: Bound, interpolation: Interpolation) -> Bound:
        if not isinstance(bound, AnyArray):
            return bound
        return interpolation(np.clip(bound, -_HUGE, _HUGE))

    roughness, nu = problem.roughness.coarser(problem.nu)
    coarse = Problem(
        operator,
        data,
        noise,
        root_weights=halve(problem.root_weights, sample),
        lower=halve(problem.lower, shrink),
        upper=halve(problem.upper, shrink),
        nu=nu,
        roughness=roughness,
        tally=tally,
    )
    return Level(coarse, shrink, grow)


def _unconstrained(
    problem: Problem, x: Array, stopping: Stopping
) -> Generator[Iterate, None, float]:
    """Improve `x` in place by LSQR until `stopping` is met. Return the misfit if it stalled."""
    objective = LeastSquares(problem)
    point = objective.evaluate(Point(x, problem.new_image()))
    if stopping.reason(Iterate(x, point.misfit)):
        return 0.0
    gradient = objective.gradient(point, problem.new_scene())
    first = objective.convergence_scale(norm(gradient))
    steps = lsqr(objective, point, gradient, np.full(x.shape, True, bool, like=x), x)
    for misfit, slope in islice(steps, reweighting_limit(problem, MOST_INNER_STEPS)):
        yield Iterate(x, misfit, slope / first, provisional=True)
        if reason := stopping.reason(Iterate(x, misfit, slope / first)):
            return misfit if reason == "stalled" else 0.0
    return 0.0


def _cascade(
    problem: Problem, x: Array, count: int, epsilon: float
) -> Generator[Iterate, None, tuple[Array, float]]:
    """Algorithm 1. A coarse level is one iteration; on the finest, each step of LSQR is.

    It returns a feasible scene, and the misfit at which the finest level stalled, or 0.
    """
    is_blur = problem.operator.typical_psf is not None
    tau = 1.0 if problem.target is None else problem.target / problem.noise

    def smoothed(scene: Array) -> Array:
        unit = 1.0 if is_blur else float(np.abs(scene).max())
        return diffuse(scene, _TIME, _CONTRAST * tau * problem.noise * unit)

    # LSQR knows no inequalities, so clipped pixels wait for the second phase.
    linear = problem
    if problem.is_clipped:
        weights = problem.root_weights * np.greater(problem.residual_cap, 0).astype(x.dtype)
        linear = replace(problem, root_weights=weights)
    levels: list[Level] = []
    while len(levels) + 1 < count and (
        level := coarsen(levels[-1].problem if levels else linear, is_blur)
    ):
        levels.append(level)
        x = level.shrink(x)
    while levels:
        level = levels.pop()
        stopping = Stopping(tau * level.problem.noise, epsilon)
        steps = _unconstrained(level.problem, x, stopping)
        change = min((step.change for step in steps), default=np.inf)
        shown = x = smoothed(level.grow(level.problem.project(x)))
        for finer in reversed(levels):
            shown = finer.grow(shown)
        misfit = problem.rms(problem.residual(shown, problem.new_image()))
        yield Iterate(shown, misfit, change, provisional=True)
    stalled_at = yield from _unconstrained(linear, x, Stopping(problem.target, epsilon))
    return problem.project(smoothed(problem.project(x))), stalled_at


def _correct(problem: Problem, working: WorkingSet, goal: float, most: int) -> int:
    """LSQR on the free pixels, until the misfit is `goal`; returns the steps taken."""
    if problem.is_clipped:  # a pixel that is bright enough already binds nothing
        binds = (working.point.residual < problem.residual_cap).astype(problem.data.dtype)
        problem = replace(problem, root_weights=problem.root_weights * binds)
    working.step.fill(0)
    enough = _INNER_TOLERANCE * norm(working.gradient)
    steps = lsqr(LeastSquares(problem), working.point, working.gradient, working.free, working.step)
    used = 0
    for used, (misfit, slope) in enumerate(steps, 1):
        if used == most or slope <= enough or misfit < goal:
            break
    return used


def multilevel_active_set(problem: Problem, levels: int, epsilon: float) -> Iterates:
    """Both phases. In the second, Algorithm 2, an iteration is one change of the active set."""
    objective = LeastSquares(problem)
    start = objective.start()
    yield Iterate(start.x, start.misfit)
    first = objective.convergence_scale(norm(objective.gradient(start, problem.new_scene())))
    if first == 0:
        return "stationary"
    cascade = _cascade(problem, start.x, levels, epsilon)
    del start
    x, stalled_at = yield from cascade
    working = WorkingSet(objective, x)
    # Where LSQR stalled without bounds, a lower misfit can only be had by fitting noise.
    target = problem.target or 0.0
    stalled_at = stalled_at if stalled_at > _NEAR_TARGET * target else 0.0
    correct = partial(_correct, problem, working, max(target, stalled_at))
    while True:
        slope = working.release()
        yield Iterate(working.point.x, working.point.misfit, slope / first)
        if working.point.misfit < stalled_at:
            return "stalled"
        if slope == 0 or working.advance(correct) == 0:
            return "stationary"


MULTILEVEL = Method(
    "MultilevelActiveSet",
    lambda problem, s, _: multilevel_active_set(problem, int(s.own["levels"]), s.epsilon),
    own={"levels": Parameter(3, number(at_least=1, whole=True)), "penalty": PENALTY},
    inner_stops=("epsilon",),
    diffuses=True,
    adapt=with_variation,
)
