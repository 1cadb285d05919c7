"""The subspace interior-point trust-region method: Algorithm 2.2 of Wang and Ma."""

import numpy as np

from .._backend.kernels.vector import dot
from .._optimize import Iterate, Iterates, LeastSquares, Point, Problem
from .._optimize.steps import NoiseWatch, carry_residual, inner_floor, rounding_level
from .._typing import Array
from .subspace_step import Subspace, Trial

# η = μ₁ and μ₂, limits on the ratio Ψ(new) / Ψ(old).
_ACCEPTED_RATIO = 0.95
_FAILED_RATIO = 0.9995
# γ₀, γ₁ and γ₂: the paper has one set for signals and one for images.
_SIGNAL_FACTORS = (0.8, 1.5, 2.0)
_IMAGE_FACTORS = (0.6, 1.1, 1.5)
_MOST_REJECTIONS = 30  # by then the radius has left any useful range
# A step that the bounds have cut may gain next to nothing, and yet clear the way for the next.
_MOST_FAILURES = 3
# In lengths of the first Newton step. The paper's ‖f₀ g₀‖ is next to zero for a good start.
_FIRST_RADIUS = 2.0


def next_radius(radius: float, ratio: float, ndim: int) -> float:
    """The radius rule, at the upper end of each range that it allows."""
    shrink, grow, leap = _SIGNAL_FACTORS if ndim == 1 else _IMAGE_FACTORS
    if ratio >= _FAILED_RATIO:
        return shrink * radius
    return (grow if ratio >= _ACCEPTED_RATIO else leap) * radius


def _scene_unit(objective: LeastSquares, point: Point, gradient: Array) -> float:
    """The size of a bright pixel: 1 for a blur, and anything at all for a matrix."""
    if objective.problem.operator.typical_psf is not None:
        return 1.0
    curvature = objective.curvature(gradient, objective.problem.new_image())
    step = dot(gradient, gradient) / curvature if curvature > 0 else 0.0
    return max(float(np.abs(point.x).max()), step * float(np.abs(gradient).max())) or 1.0


def _find_step(subspace: Subspace, point: Point, radius: float) -> tuple[Trial, float]:
    """Try radii until a step is accepted, or none is left that could give a better one.

    Returns the step that `subspace` then holds, and the next radius.
    """
    ndim, best, best_radius = point.x.ndim - 1, None, radius
    for _ in range(_MOST_REJECTIONS):
        trial = subspace.propose(radius)
        ratio = 1 + trial.change / point.value
        if ratio < _ACCEPTED_RATIO or trial.exhaustive:
            return trial, next_radius(radius, ratio, ndim)
        if best is not None and trial.change >= best.change:
            break
        best, best_radius = trial, radius
        if ratio < _FAILED_RATIO and not trial.on_boundary:
            return trial, radius  # any larger radius would give this step again
        radius = next_radius(min(radius, trial.length), ratio, ndim)
    return subspace.propose(best_radius), best_radius


def subspace_trust_region(problem: Problem, epsilon: float = 0.0) -> Iterates:
    """Minimise Ψ from within the bounds. Only steps that are taken count as iterations."""
    objective = LeastSquares(problem)
    point = objective.start()
    yield Iterate(point.x, point.misfit)

    gradient, watch = problem.new_scene(), NoiseWatch(problem)
    objective.gradient(point, gradient)
    subspace = Subspace(objective, _scene_unit(objective, point, gradient))
    first_norm = subspace.move_to(point, gradient)
    convergence_scale = objective.convergence_scale(first_norm)
    change, radius, failures = first_norm and first_norm / convergence_scale, 0.0, 0
    while change > rounding_level(problem):
        wanted = 2 * (1 - _ACCEPTED_RATIO) * point.value
        if not subspace.span(watch, inner_floor(problem, epsilon, change), wanted):
            break
        radius = radius or _FIRST_RADIUS * subspace.scaled_newton_length() or subspace.unit
        trial, radius = _find_step(subspace, point, radius)
        ratio = 1 + trial.change / point.value
        point.x += subspace.step.x
        problem.project(point.x)  # against rounding
        carry_residual(objective, point, 1.0, subspace.step.response)
        if problem.target is not None and point.misfit <= problem.target:
            yield Iterate(point.x, point.misfit)
            return "discrepancy"
        objective.gradient(point, gradient)
        change = subspace.move_to(point, gradient) / convergence_scale
        yield Iterate(point.x, point.misfit, change)
        if reason := watch.settle(point.misfit):
            return reason
        # The paper would reject such a step for ever. It still descends, so it was taken.
        failures = failures + 1 if ratio >= _FAILED_RATIO else 0
        is_final = trial.exhaustive and problem.roughness.is_quadratic
        if (is_final and ratio >= _ACCEPTED_RATIO) or failures == _MOST_FAILURES:
            return "no_progress"
    return "stationary"
