"""Projected steepest descent, and the projected search that it shares with GPCG."""

import math

from .._backend.kernels.descent import cut_step, free_descent
from .._backend.kernels.vector import norm
from .._model import Method
from .._optimize import Iterate, Iterates, LeastSquares, Problem, Step

_SUFFICIENT_DECREASE = 0.01  # Armijo's constant: a larger one costs more trials
_MOST_TRIALS = 40  # halvings, after which a step is below rounding


class ProjectedDescent:
    """A feasible point and its gradient, moved by searches along the path ``clip(x + t d)``."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective = problem, LeastSquares(problem)
        self.point = self.objective.start()
        self.gradient, self._trial = problem.new_scene(), problem.new_scene()
        #: The negative gradient, without the entries that a bound blocks.
        self.descent = Step.empty(problem)
        #: Needed only during a search.
        self.scratch = Step.empty(problem)
        self._first_norm = 0.0
        self._update_gradient()

    def iterate(self) -> Iterate:
        return Iterate(self.point.x, self.point.misfit, self.change)

    def descend(self) -> float:
        """Take a step of steepest descent. Return what Ψ has lost, or 0 if it can lose nothing."""
        if self.change <= self.problem.rounding_level:
            return 0.0
        curvature = self.objective.curvature(self.descent.x, self.descent.response)
        if curvature == 0:
            return 0.0
        return self.search(self.descent, self._squared_gradient / curvature)

    def search(self, direction: Step, length: float) -> float:
        """Like `descend`, along any direction. `length` must be the best one without bounds."""
        point, step, bounds = self.point, self.scratch, self.problem.bounds
        share = 1.0
        for _ in range(_MOST_TRIALS):
            move = share * length, direction.x
            slope, cut = cut_step(self._trial, step.x, point.x, *move, self.gradient, *bounds)
            if cut:
                gain = -slope - 0.5 * self.objective.curvature(step.x, step.response)
            else:
                gain = -slope * (1 - 0.5 * share)
            if gain > -_SUFFICIENT_DECREASE * slope > 0:
                point.x, self._trial = self._trial, point.x
                taken = (1.0, step.response) if cut else (share * length, direction.response)
                self.objective.carry_residual(point, *taken)
                self._update_gradient()
                return gain
            if not cut:
                break
            share /= 2
        return 0.0

    def _update_gradient(self) -> None:
        gradient, bounds = self.objective.gradient(self.point, self.gradient), self.problem.bounds
        self._squared_gradient = free_descent(self.descent.x, self.point.x, gradient, *bounds)
        self._first_norm = self._first_norm or norm(gradient) or 1.0
        #: The projected gradient as a share of the first gradient.
        self.change = math.sqrt(self._squared_gradient) / self._first_norm


def projected_gradient(problem: Problem) -> Iterates:
    """Minimise Ψ within the bounds by steepest descent."""
    state = ProjectedDescent(problem)
    yield state.iterate()
    while state.descend():
        yield state.iterate()
    return "stationary"


PROJECTED_GRADIENT = Method(
    "ProjectedGradient",
    lambda problem, *_: projected_gradient(problem),
    defaults={"max_iter": 10_000},
    unseen=("tau", "epsilon"),
    takes_plain_steps=True,
)
