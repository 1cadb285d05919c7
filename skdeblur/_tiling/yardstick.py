"""A measure of how far a restoration has gone, for methods whose iterations are no such measure."""

import itertools
from typing import Any, ClassVar

import numpy as np

from .._estimators.blur import Blur
from .._estimators.declare import estimator
from .._estimators.method import Method
from .._kernels.vector import update
from .._problem.calibration import Calibration
from .._problem.iterate import Iterate, Iterates
from .._problem.objective import LeastSquares
from .._problem.problem import Problem
from .._typing import Array
from .layers import Layers
from .solving import solve

_MOST_STEPS = 300


@estimator
class _Yardstick(Method):
    """Accelerated gradient steps of a fixed length, which do the same in any tile."""

    _stops_by_discrepancy: ClassVar[bool] = False

    def _start_solver(self, problem: Problem, calibration: Calibration) -> Iterates:
        # The step is the inverse of the largest weight that a pixel can have.
        noise, darkest = calibration.noise, np.full((len(problem.data), 1), -1e30)
        step = min(float(noise.relative_variance(darkest).min()), 1.0)
        objective = LeastSquares(problem)
        ahead, new = objective.start(), problem.new_scene()
        last, counts = ahead.x.copy(), itertools.count()
        while True:
            yield Iterate(ahead.x, ahead.misfit)
            objective.gradient(ahead, new)
            update(new, -step, 1, ahead.x)
            problem.project(new)
            momentum = 1 - 3 / (next(counts) + 3)
            update(last, -momentum, 1 + momentum, new)
            ahead.x, last, new = last, new, ahead.x
            objective.evaluate(ahead)


def _residuals(layers: Layers, blur: Blur, calibration: Calibration, **params: Any) -> Array:
    yardstick = _Yardstick(epsilon=0, **params)
    return solve(yardstick, layers, blur, calibration, quiet=True).residual_norms


def steps_to(
    residual: float, bounds: Any, layers: Layers, blur: Blur, calibration: Calibration
) -> float:
    """How many steps, to a fraction, bring a picture's residual down to `residual`."""

    def reached(state: Any) -> bool:
        return bool(state.residual_norm <= residual)

    history = _residuals(
        layers, blur, calibration, bounds=bounds, max_iter=_MOST_STEPS, callback=reached
    )
    return float(len(history) - 1 - np.interp(residual, history[:-3:-1], [0, 1]))


def residual_after(
    steps: float, bounds: Any, layers: Layers, blur: Blur, calibration: Calibration
) -> float:
    history = _residuals(layers, blur, calibration, bounds=bounds, max_iter=int(steps) + 1)
    return float(np.interp(steps, np.arange(len(history)), history))
