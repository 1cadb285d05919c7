"""The projected Landweber iteration: gradient steps of one length (Eicke)."""

import numpy as np

from .._backend.kernels import norm, projected_step, select, update
from .._model import Method
from .._optimize import Iterate, Iterates, LeastSquares, Problem, may_hold, reading_ahead
from .._optimize.krylov import largest_eigenvalue
from .._typing import Array


@reading_ahead
def projected_landweber(problem: Problem) -> Iterates:
    """Minimise Ψ within the bounds by steps of length ``1 / ‖H‖``."""
    objective = LeastSquares(problem)
    point, trial = objective.start(), objective.new_point()
    yield Iterate(point.x, point.misfit)

    gradient = objective.gradient(point, problem.new_scene())
    first_norm = norm(gradient)
    along_gradient = objective.curvature(gradient, trial.residual)
    if along_gradient == 0:
        return "stationary"

    def hessian(x: Array, out: Array) -> None:
        problem.forward(x, trial.residual)
        objective.finish_product(x, trial.residual, out)

    # The magnitudes are close to the flat image, which a blur passes best.
    largest = largest_eigenvalue(hessian, np.abs(gradient, out=trial.x))
    largest = max(largest, along_gradient / first_norm**2)
    while True:
        slope, length = projected_step(trial.x, point.x, -1 / largest, gradient, *problem.bounds)
        objective.evaluate(trial)
        if may_hold(rises := trial.value > point.value):
            curvature = objective.curvature_between(point, trial)
            # That is no rounding error: the estimate was too low, and the step is taken back.
            if may_hold(is_low := rises & (curvature > 2 * largest * length)):
                largest = select(is_low, curvature / length, largest)
                kept = select(is_low, 0.0, 1.0)
                update(trial.x, kept, 1 - kept, point.x)
                objective.set_value(trial, update(trial.residual, kept, 1 - kept, point.residual))
        point, trial = trial, point
        objective.gradient(point, gradient)
        change = objective.projected_gradient_norm(point.x, gradient) / first_norm
        yield Iterate(point.x, point.misfit, change, is_stationary=slope >= 0)


LANDWEBER = Method(
    "ProjectedLandweber",
    lambda problem, *_: projected_landweber(problem),
    defaults={"max_iter": 10_000},
    unseen=("tau", "epsilon"),
    takes_plain_steps=True,
)
