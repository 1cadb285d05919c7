"""Projected Barzilai-Borwein with the adaptive non-monotone line search (Wang and Ma)."""

import math

from .._backend.kernels import maximum, minimum, norm, projected_step, select, update
from .._model import Method, Parameter, number
from .._optimize import Iterate, Iterates, LeastSquares, Problem, may_hold, reading_ahead
from .tv import PENALTY, with_variation

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant: a larger one turns down good long steps


class Reference:
    """The value that a step must beat. It drops after `lookback` steps without a new least."""

    def __init__(self, first: float, lookback: int) -> None:
        self.value = math.inf
        self.lookback = lookback
        self.least = self.candidate = first
        self.failures = 0.0

    def record(self, value: float) -> None:
        is_least, highest = value < self.least, maximum(self.candidate, value)
        self.least = minimum(self.least, value)
        failures = select(is_least, 0.0, self.failures + 1)
        drops = failures == self.lookback
        self.value = select(drops, highest, self.value)
        self.candidate = select(is_least | drops, value, highest)
        self.failures = select(drops, 0.0, failures)


@reading_ahead
def projected_barzilai_borwein(problem: Problem, lookback: int) -> Iterates:
    """Minimise Ψ within the bounds, with one product and one adjoint product a step."""
    objective = LeastSquares(problem)
    point, trial = objective.start(), objective.new_point()
    yield Iterate(point.x, point.misfit)

    gradient = objective.gradient(point, problem.new_scene())
    first_norm = norm(gradient)
    curvature = objective.curvature(gradient, trial.residual)
    if curvature == 0:
        return "stationary"
    step = first_norm**2 / curvature
    convergence_scale = objective.convergence_scale(first_norm)
    reference = Reference(point.value, lookback)
    to_beat = point.value  # the first step must descend
    while True:
        slope, length = projected_step(trial.x, point.x, -step, gradient, *problem.bounds)
        squared = problem.residual(trial.x, trial.residual)
        curvature = objective.curvature_between(point, trial)
        if problem.nu and problem.roughness.is_quadratic and not problem.is_clipped:
            # Ψ is a parabola, so its value needs no pass over the penalty.
            trial.misfit, trial.value = problem.rms(squared), point.value + slope + curvature / 2
        else:
            objective.set_value(trial, squared)
        is_long = (trial.value > to_beat + _SUFFICIENT_DECREASE * slope) & (curvature > -slope)
        divisor = select(curvature > 0, curvature, 1.0)
        if may_hold(is_long):
            # Ψ is quadratic along the step, so its least point costs no further product.
            share = select(is_long, -slope / divisor, 1.0)
            update(trial.x, share, 1 - share, point.x)
            problem.project(trial.x)
            objective.set_value(trial, update(trial.residual, share, 1 - share, point.residual))
        step = select(curvature > 0, length / divisor, step)
        point, trial = trial, point
        reference.record(point.value)
        to_beat = reference.value
        objective.gradient(point, gradient)
        change = objective.projected_gradient_norm(point.x, gradient) / convergence_scale
        yield Iterate(point.x, point.misfit, change, is_stationary=slope >= 0)


PBB = Method(
    "ProjectedBarzilaiBorwein",
    lambda problem, settings, _: projected_barzilai_borwein(problem, settings.own["lookback"]),
    own={"lookback": Parameter(10, number(at_least=1, whole=True)), "penalty": PENALTY},
    unseen=("tau", "epsilon"),
    takes_plain_steps=True,
    adapt=with_variation,
)
