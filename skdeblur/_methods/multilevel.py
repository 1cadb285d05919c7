"""Cascadic multilevel LSQR, then an active set method that changes many indices at once."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.vector import norm
from .._optimize import Iterate, Iterates, LeastSquares, Point, Problem, Stopping
from .._optimize.cg import reweighting_limit
from .._optimize.lsqr import lsqr
from .._optimize.working_set import MOST_INNER_STEPS, WorkingSet, binding_rows
from .._priors.diffusion import diffuse
from .._typing import Array
from .coarsening import Level, coarsen

# The diffusion after each level: how long it runs, and the contrast that counts as an edge, in
# standard deviations of the noise.
_TIME = 2.0
_CONTRAST = 3.0
# A run of LSQR in the second phase ends once its gradient has fallen by this factor.
_INNER_TOLERANCE = 0.01
# A stall within this factor of the discrepancy is only the slow end of the way there.
_WITHIN_REACH = 1.02


def _unconstrained(
    problem: Problem, x: Array, stopping: Stopping
) -> Generator[Iterate, None, float]:
    """Improve `x` in place by LSQR until `stopping` is met. Return the misfit if it stalled."""
    objective = LeastSquares(problem)
    point, gradient = objective.evaluate(Point(x, problem.new_image())), problem.new_scene()
    if stopping.reason(Iterate(x, point.misfit)):
        return 0.0
    objective.gradient(point, gradient)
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
    if isinstance(problem.residual_cap, AnyArray):
        weights = problem.root_weights * (problem.residual_cap > 0).astype(x.dtype)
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
    binding = binding_rows(problem, working.point.residual)
    rows = problem
    if isinstance(binding, AnyArray):
        rows = replace(problem, root_weights=problem.root_weights * binding)
    working.step.fill(0)
    enough = _INNER_TOLERANCE * norm(working.gradient)
    steps = lsqr(LeastSquares(rows), working.point, working.gradient, working.free, working.step)
    used = 0
    for misfit, slope in steps:
        used += 1
        if used == most or slope <= enough or misfit < goal:
            break
    return used


def multilevel_active_set(problem: Problem, levels: int, epsilon: float) -> Iterates:
    """Both phases. In the second, Algorithm 2, an iteration is one change of the active set."""
    objective = LeastSquares(problem)
    start, gradient = objective.start(), problem.new_scene()
    yield Iterate(start.x, start.misfit)
    objective.gradient(start, gradient)
    first = objective.convergence_scale(norm(gradient))
    if first == 0:
        return "stationary"
    cascade = _cascade(problem, start.x, levels, epsilon)
    del start, gradient
    x, stalled_at = yield from cascade
    working = WorkingSet(objective, x)
    # Where LSQR stalled without bounds, a lower misfit can only be had by fitting noise.
    target = problem.target or 0.0
    stalled_at = stalled_at if stalled_at > _WITHIN_REACH * target else 0.0
    correct = partial(_correct, problem, working, max(target, stalled_at))
    while True:
        slope = working.release()
        yield Iterate(working.point.x, working.point.misfit, slope / first)
        if working.point.misfit < stalled_at:
            return "stalled"
        if slope == 0 or working.advance(correct) == 0:
            return "stationary"
