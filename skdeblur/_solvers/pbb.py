"""Projected Barzilai-Borwein with the adaptive non-monotone line search (Wang and Ma)."""

import math

from .._kernels.vector import dot, projected_step, update
from .._problem import Iterate, Iterates, LeastSquares, Problem

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant: a larger one turns down good long steps


class Reference:
    """The value that a step must beat. It drops after `lookback` steps without a new least."""

    def __init__(self, first: float, lookback: int) -> None:
        self.value = math.inf
        self.lookback = lookback
        self.least = self.candidate = first
        self.failures = 0

    def record(self, value: float) -> None:
        if value < self.least:
            self.least = self.candidate = value
            self.failures = 0
            return
        self.candidate = max(self.candidate, value)
        self.failures += 1
        if self.failures == self.lookback:
            self.value, self.candidate, self.failures = self.candidate, value, 0


def projected_barzilai_borwein(problem: Problem, lookback: int) -> Iterates:
    """Minimise Ψ within the bounds, with one product and one adjoint product a step."""
    objective = LeastSquares(problem)
    point, trial = objective.start(), objective.new_point()
    yield Iterate(point.x, point.misfit)

    gradient = problem.new_scene()
    objective.gradient(point, gradient)
    first_norm = math.sqrt(dot(gradient, gradient))
    curvature = objective.curvature(gradient, trial.residual)
    if curvature == 0:
        return "stationary"
    step = first_norm**2 / curvature
    yardstick = objective.yardstick(first_norm)
    reference = Reference(point.value, lookback)
    to_beat = point.value  # the first step must descend
    while True:
        slope, length = projected_step(
            trial.x, point.x, -step, gradient, problem.lower, problem.upper
        )
        if slope >= 0:
            return "stationary"
        objective.evaluate(trial)
        curvature = objective.curvature_between(point, trial)
        if trial.value > to_beat + _SUFFICIENT_DECREASE * slope and curvature > -slope:
            # Ψ is quadratic along the step, so its least point costs no further product.
            share = -slope / curvature
            update(trial.x, share, 1 - share, point.x)
            problem.project(trial.x)
            objective.settle(trial, update(trial.residual, share, 1 - share, point.residual))
        if curvature > 0:
            step = length / curvature
        point, trial = trial, point
        reference.record(point.value)
        to_beat = reference.value
        objective.gradient(point, gradient)
        change = objective.projected_gradient_norm(point.x, gradient) / yardstick
        yield Iterate(point.x, point.misfit, change)
