"""The projected Landweber iteration: gradient steps of one length (Eicke)."""

import numpy as np

from .._kernels.vector import norm, projected_step
from .._problem.iterate import Iterate, Iterates
from .._problem.objective import LeastSquares, Point
from .._problem.problem import Problem
from .._typing import Array

_POWER_STEPS = 4


def _estimate_hessian_norm(objective: LeastSquares, gradient: Array, work: Point) -> float:
    """A lower bound of ‖H‖, by the power method."""
    # The magnitudes are close to the flat image, which a blur passes best.
    vector, estimate = np.abs(gradient, out=work.x), 0.0
    for _ in range(_POWER_STEPS):
        if (length := norm(vector)) == 0:
            break
        unit = vector / length
        objective.curvature(unit, work.residual)
        objective.pull_back(unit, work.residual, vector)
        estimate = norm(vector)
    return estimate


def projected_landweber(problem: Problem) -> Iterates:
    """Minimise Ψ within the bounds by steps of length ``1 / ‖H‖``."""
    objective = LeastSquares(problem)
    point, trial = objective.start(), objective.new_point()
    yield Iterate(point.x, point.misfit)

    gradient = problem.new_scene()
    objective.gradient(point, gradient)
    first_norm = norm(gradient)
    along_gradient = objective.curvature(gradient, trial.residual)
    if along_gradient == 0:
        return "stationary"
    largest = max(
        along_gradient / first_norm**2, _estimate_hessian_norm(objective, gradient, trial)
    )
    while True:
        slope, length = projected_step(
            trial.x, point.x, -1 / largest, gradient, problem.lower, problem.upper
        )
        if slope >= 0:
            return "stationary"
        objective.evaluate(trial)
        if trial.value > point.value:
            curvature = objective.curvature_between(point, trial)
            if curvature > 2 * largest * length:  # no rounding error: the estimate was too low
                largest = curvature / length
                continue
        point, trial = trial, point
        objective.gradient(point, gradient)
        change = objective.projected_gradient_norm(point.x, gradient) / first_norm
        yield Iterate(point.x, point.misfit, change)
