"""Richardson-Lucy, with the vector extrapolation of Biggs and Andrews."""

import math

import numpy as np

from .._backend.kernels.lucy import excess_ratio, extrapolate, multiplicative_step
from .._backend.kernels.tracing import maximum, minimum, select
from .._backend.kernels.vector import Bound
from .._optimize import Iterate, Iterates, Problem, read_ahead

# Pixels beyond the frame that send less than this share of their light into it move more slowly.
_LEAST_SENSITIVITY = 0.05
_MOST_MOMENTUM = 0.98  # nearer 1 is quicker, until it overshoots
_LIFT = 0.01  # of the mean: a pixel at zero could never grow, and a higher one is slow to fade


def _floor_and_background(problem: Problem) -> tuple[float, Bound]:
    """The level that counts as no light, and what must be added to make all data positive."""
    floor = float(np.min(problem.lower))
    if floor == -math.inf:
        floor = min(float(problem.data.min()), 0.0) - problem.contrast
    background: Bound = 0.0
    if floor:
        background = problem.new_image()
        problem.blur(np.full_like(problem.new_scene(), -floor), background)
    return floor, background + max(-float(np.min(problem.data + background)), 0.0)


def richardson_lucy(problem: Problem, accelerate: bool) -> Iterates:
    """Raise the Poisson likelihood by multiplicative steps, at two products each."""
    return read_ahead(_iterates(problem, accelerate), problem)


def _iterates(problem: Problem, accelerate: bool) -> Iterates:
    floor, background = _floor_and_background(problem)
    limits = (floor, problem.lower, problem.upper)
    ratio, spread, reach = problem.new_image(), problem.new_scene(), problem.new_scene()
    ratio[...] = np.greater(problem.root_weights, 0)
    problem.spread(ratio, reach)
    np.reciprocal(
        np.maximum(reach, _LEAST_SENSITIVITY * float(reach.max()) or 1, out=reach), out=reach
    )
    x = problem.start()
    problem.project(np.maximum(x, floor + _LIFT * max(float(x.mean()) - floor, 0), out=x))
    previous, step = x.copy(), np.zeros_like(x)
    change, last_moved = math.inf, 0.0
    while True:
        problem.blur(x, ratio)
        squared = excess_ratio(
            ratio, problem.data, problem.root_weights, problem.residual_cap, background
        )
        yield Iterate(x, problem.rms(squared), change)
        problem.spread(ratio, spread)
        along, moved, size = multiplicative_step(x, spread, reach, step, *limits)
        change = (moved / size) ** 0.5
        if accelerate:
            momentum = along / select(last_moved > 0, last_moved, math.inf)
            momentum = minimum(maximum(momentum, 0.0), _MOST_MOMENTUM)
            extrapolate(x, previous, momentum, *limits)
        last_moved = moved
