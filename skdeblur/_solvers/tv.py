"""Total variation, and its quadratic counterpart, by over-relaxed ADMM within bounds."""

import math

import numpy as np

from .._kernels.splitting import relax_bounds, track_change
from .._priors.total_variation import GradientState
from .._problem import Iterate, Iterates, Problem
from .data_step import DataStep, data_step

# These three set how soon the solver gets there, not where. The first is the gradient, relative to
# the contrast, that one step shrinks to zero. The others relate the bounds' and the data's
# coupling to that of the gradients.
_THRESHOLD = 0.12
_BOUNDS_COUPLING = 0.4
_DATA_COUPLING = 0.5
# Without any penalty, the frequencies that the blur removes would be divided by zero.
_LEAST_NU = 1e-9
_LEAST_VARIATION = 0.2  # in units of the noise; less would keep a run on pure noise going


def _split_iterates(problem: Problem, step: DataStep, threshold: float | None) -> Iterates:
    gradients = GradientState(step.x, step.scene[1:], threshold, step.wraps)
    laplacian = max(problem.nu, _LEAST_NU) / (threshold or 1)
    identity = _BOUNDS_COUPLING * min(laplacian, 1.0)
    step.set_penalty(identity, laplacian, min(_DATA_COUPLING * math.sqrt(laplacian), 1.0))
    bounds = step.on_grid(problem.lower, -math.inf), step.on_grid(problem.upper, math.inf)
    state, previous, pull = np.clip(step.x, *bounds), step.x.copy(), np.empty_like(step.x)
    # What lies beyond the frame is barely determined, and would keep the run going for nothing.
    in_frame = np.zeros(step.x.shape, np.uint8)
    in_frame[step.scene][problem.operator.frame] = 1
    pixels, change = np.count_nonzero(in_frame), math.inf
    while True:
        yield Iterate(step.x[step.scene], step.misfit, change)
        relax_bounds(pull, state, step.x, identity, *bounds)
        gradients.relax(step.x)
        gradients.pull(pull, laplacian)
        step.solve(pull)
        moved, total, square = track_change(previous, step.x, in_frame)
        # Against the scene's variation, so that an offset does not end the run early. A flat scene
        # has none, and moves by rounding alone.
        variation = square - total**2 / pixels + 1e-6 * square
        variation = max(variation, pixels * (_LEAST_VARIATION * problem.noise) ** 2)
        change = math.sqrt(moved / variation) if variation > 0 else 0.0


def total_variation(problem: Problem, step: DataStep | None = None) -> Iterates:
    """Minimise the data term plus ν times the total variation."""
    threshold = _THRESHOLD * problem.contrast * math.sqrt(len(problem.data))
    return _split_iterates(problem, step or data_step(problem), threshold)


def wiener(problem: Problem) -> Iterates:
    """Minimise the data term plus ½ν‖∇x‖²."""
    return _split_iterates(problem, data_step(problem), None)
