"""A measure of how far a restoration has gone, for methods whose iterations are no such measure."""

import itertools
from typing import Any

import numpy as np

from .._backend.kernels.vector import update
from .._methods.running import run
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Method, Settings
from .._optimize import Iterate, Iterates, LeastSquares, Problem

_MOST_STEPS = 300  # a residual that these do not reach is as good as the least one


def _fixed_steps(problem: Problem, _: object, calibration: Calibration) -> Iterates:
    """Accelerated gradient steps of a fixed length, which do the same in any tile."""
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


def _settings(bounds: Any, steps: int) -> Settings:
    method = Method("The reference run", _fixed_steps, stops_by_discrepancy=False)
    return Settings(method, epsilon=0, bounds=bounds, max_iter=steps)


def steps_to(
    residual: float, bounds: Any, image: Observation, blur: Blur, calibration: Calibration
) -> float:
    """How many steps, to a fraction, bring an image's residual down to `residual`."""
    settings = _settings(bounds, _MOST_STEPS)
    result = run(image, blur, calibration, settings, watch=lambda s: s.residual_norm <= residual)
    return float(result.n_iter - np.interp(residual, result.residual_norms[:-3:-1], [0, 1]))


def residual_after(
    steps: float, bounds: Any, image: Observation, blur: Blur, calibration: Calibration
) -> float:
    history = run(image, blur, calibration, _settings(bounds, int(steps) + 1)).residual_norms
    return float(np.interp(steps, np.arange(len(history)), history))
