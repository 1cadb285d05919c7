"""The projected Landweber iteration: gradient steps of one length (Eicke)."""

import numpy as np

from .._kernels.vector import norm, projected_step
from .._problem import Iterate, Iterates, LeastSquares, Problem
from .._typing import Array
from .power_method import largest_eigenvalue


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

    def hessian(x: Array, out: Array) -> None:
        problem.forward(x, trial.residual)
        objective.pull_back(x, trial.residual, out)

    # The magnitudes are close to the flat image, which a blur passes best.
    largest = largest_eigenvalue(hessian, np.abs(gradient, out=trial.x))
    largest = max(largest, along_gradient / first_norm**2)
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
