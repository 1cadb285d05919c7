"""Richardson-Lucy, with the vector extrapolation of Biggs and Andrews."""

import math

import numpy as np

from .._backend.kernels import Bound, maximum, minimum, select
from .._backend.kernels.light import excess_ratio, extrapolate, multiplicative_step
from .._messages import coded
from .._model import Blur, Method, Parameter, one_of
from .._optimize import Iterate, Iterates, Problem, reading_ahead

# Pixels beyond the frame that send less than this share of their light into it move more slowly.
_LEAST_SENSITIVITY = 0.05
_MOST_MOMENTUM = 0.98  # nearer 1 is quicker, until it overshoots
_LEAST_START = 0.01  # of the mean: a pixel at zero could never grow, and more is slow to fade
# The noisy wings of a measured PSF may dip this far below zero, relative to its peak.
_MOST_NEGATIVE = 0.05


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


@reading_ahead
def richardson_lucy(problem: Problem, accelerate: bool) -> Iterates:
    """Raise the Poisson likelihood by multiplicative steps, at two products each."""
    floor, background = _floor_and_background(problem)
    limits = (floor, *problem.bounds)
    ratio, correction, scale = problem.new_image(), problem.new_scene(), problem.new_scene()
    ratio[...] = np.greater(problem.root_weights, 0)
    problem.blur_adjoint(ratio, scale)
    np.maximum(scale, _LEAST_SENSITIVITY * float(scale.max()) or 1, out=scale)
    np.reciprocal(scale, out=scale)
    x = problem.start()
    problem.project(np.maximum(x, floor + _LEAST_START * max(float(x.mean()) - floor, 0), out=x))
    previous, step = x.copy(), np.zeros_like(x)
    terms = problem.data, problem.root_weights, problem.residual_cap
    change, last_moved = math.inf, 0.0
    while True:
        problem.blur(x, ratio)
        squared = excess_ratio(ratio, *terms, background)
        yield Iterate(x, problem.rms(squared), change)
        problem.blur_adjoint(ratio, correction)
        along, moved, size = multiplicative_step(x, correction, scale, step, *limits)
        change = (moved / size) ** 0.5
        if accelerate:
            momentum = along / select(last_moved > 0, last_moved, math.inf)
            momentum = minimum(maximum(momentum, 0.0), _MOST_MOMENTUM)
            extrapolate(x, previous, momentum, *limits)
        last_moved = moved


def _check_sign(blur: Blur, _: object) -> None:
    if (response := blur.typical_psf if blur.operator else blur.psf) is None:
        spike = np.zeros(blur.psf.input_shape, np.float32)
        spike.flat[spike.size // 2] = 1
        response = blur.psf.forward(spike)
    if response.min() < -_MOST_NEGATIVE * response.max():
        least = float(response.min())
        fact = "RichardsonLucy needs a PSF or operator without negative entries; got "
        fact += f"{blur.operator or 'a PSF'} with one of {least:.3g}."
        advice = "Any other method takes it, such as 'pbb'."
        raise coded(ValueError, "negative_psf", fact, advice, least=least)


RICHARDSON_LUCY = Method(
    "RichardsonLucy",
    lambda problem, settings, _: richardson_lucy(problem, settings.own["accelerate"]),
    own={"accelerate": Parameter(True, one_of(False, True))},
    defaults={"epsilon": 1e-6},
    fixed={"nu": 0.0},
    unseen=("tau", "epsilon"),
    takes_plain_steps=True,
    check_blur=_check_sign,
)
