"""What the two active-set methods share: the free pixels, and a step that cannot cycle."""

import math
from collections.abc import Callable

import numpy as np

from .._backend.kernels.descent import mark_free
from .._backend.kernels.vector import projected_step
from .._typing import Array
from . import LeastSquares, Point
from .krylov import reweighting_limit

MOST_INNER_STEPS = 100  # longer solves are wasted once the working set changes
_HALVINGS = 4  # of a Newton step; each costs a product, and a gradient step is safer
_GRADIENT_HALVINGS = 20  # of that step, which must descend at some length


class WorkingSet:
    """A feasible point, with the pixels that its next step may move."""

    def __init__(self, objective: LeastSquares, x: Array) -> None:
        self.objective, problem = objective, objective.problem
        self.point = objective.evaluate(Point(x, problem.new_image()))
        self.trial = objective.new_point()
        self.gradient, self.step = problem.new_scene(), problem.new_scene()
        self.free = np.empty(x.shape, bool, like=x)
        self.budget = self._most = reweighting_limit(problem, MOST_INNER_STEPS)

    def release(self) -> float:
        """Hold only the pixels whose multipliers have the right sign; return the gradient's norm.

        On a bound, the gradient is the Lagrange multiplier.
        """
        problem, point = self.objective.problem, self.point
        self.objective.gradient(point, self.gradient)
        return math.sqrt(mark_free(self.gradient, self.free, point.x, *problem.bounds))

    def advance(self, solve: Callable[[int], int]) -> float:
        """After `release`, move to a lower point. Return the share of the step taken; 0 if none.

        ``solve(most)`` writes a Krylov step on the free pixels to `step`, and returns how many
        iterations it took. Its first iterate lies along the gradient, which always descends.
        """
        used = solve(self.budget)
        share = self._search(_HALVINGS if used > 1 else _GRADIENT_HALVINGS)
        # While the bounds cut steps short, the working set is wrong and long solves are wasted.
        self.budget = min(2 * self.budget, self._most) if share == 1 else max(used // 2, 2)
        if share == 0 and used > 1:
            self.release()
            solve(1)
            share = self._search(_GRADIENT_HALVINGS)
        return share

    def _search(self, halvings: int) -> float:
        """Halve the step until its projection onto the bounds is lower than the point."""
        point, trial, bounds = self.point, self.trial, self.objective.problem.bounds
        for share in 0.5 ** np.arange(halvings + 1):
            _, moved = projected_step(trial.x, point.x, share, self.step, *bounds)
            if moved == 0:
                break
            if self.objective.evaluate(trial).value < point.value:
                self.point, self.trial = trial, point
                return float(share)
        self.objective.evaluate(point)  # an objective may keep weights of the last point it saw
        return 0.0
