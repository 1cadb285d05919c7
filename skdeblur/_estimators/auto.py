"""The estimator that chooses a method."""

from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.pbb import projected_barzilai_borwein
from .base import Deblurrer
from .declare import estimator


@estimator
class AutoDeblur(Deblurrer):
    """Restore with the method that suits the problem.

    {parameters}
    """

    def _iterates(self, problem: Problem) -> Iterates:
        return projected_barzilai_borwein(problem, 10)
