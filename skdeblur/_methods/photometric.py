"""Light over a floor, by its likelihood. The unknown is its square root, so it stays positive."""

import math

import numpy as np

from .._backend.kernels.light import light_of, root_step, weigh_by_model
from .._backend.kernels.tracing import minimum, select
from .._backend.kernels.vector import dot, squared_distance
from .._optimize import Iterate, Iterates, Problem, read_ahead
from .._priors.local_smoothness import LocalSmoothness

_LIFT = 0.3  # of the faintest light that a PSF's worth of pixels shows: a root of zero cannot grow
_DAMPING = 6.0  # step k has the momentum k / (k + this); Nesterov's 3 overshoots bright sources
_ADAPT_EVERY = 5  # steps; adapting costs as much as three of them
_PER_FALL = 5e-4  # so the default ε is met once the residual falls by 6% between two adaptations
_FIRST_JUDGED = 30  # steps; till then they are short for want of momentum


def photometric(
    problem: Problem, noise: float, points: float, relief: float, may_stall: bool = False
) -> Iterates:
    """Accelerated gradient steps, each pixel's of a length that suits its brightness.

    `noise` is the level to regularise for. If it `may_stall`, a residual that hardly falls counts
    as convergence too. The rest is as in `LocalSmoothness`.
    """
    return read_ahead(_iterates(problem, noise, points, relief, may_stall), problem)


def _iterates(
    problem: Problem, noise: float, points: float, relief: float, may_stall: bool
) -> Iterates:
    least, gain, shift = problem.variance
    psf, floor = problem.operator.typical_psf, problem.lower
    if np.min(floor) == -math.inf:
        far_below = min(float(problem.data.min()), 0.0) - problem.contrast
        floor = np.where(np.isfinite(floor), floor, np.minimum(far_below, problem.upper))
        floor = floor.astype(problem.data.dtype) if floor.ndim else float(floor)
    top = np.sqrt(np.subtract(problem.upper, floor))
    faintest = noise * math.hypot(math.sqrt(np.mean(least)), noise * float(np.min(gain)))
    x, model, weights = problem.start(), problem.new_image(), problem.new_image()
    prior = LocalSmoothness(x, psf, faintest, problem.nu / noise**2, points, relief / noise**2)
    root = np.minimum(np.sqrt(x - floor + _LIFT * prior.psf_norm * faintest), top, dtype=x.dtype)
    ahead, (spread, pull, trust, curvature) = root.copy(), (problem.new_scene() for _ in range(4))
    under = problem.new_image()
    x[...] = floor
    problem.blur(x, under)
    terms = (problem.data, problem.root_weights, problem.residual_cap)
    scaled = (least * noise**2, gain * noise**2, shift)
    usual = noise * math.sqrt(np.mean(least + gain * np.maximum(problem.data + shift, 0)))
    change, before = math.inf, x[problem.operator.frame].copy()
    step, earlier = 0, math.inf
    while True:
        light_of(x, ahead, floor)
        problem.blur(x, model)
        adapts = step % _ADAPT_EVERY == 0
        if adapts:
            lit = np.maximum(model - under, 0)
            light = np.square(ahead[problem.operator.frame])
            moved = squared_distance(light, before) ** 0.5 / (
                dot(light, light) ** 0.5 + prior.faintest
            )
            # Under momentum, one slope gives ever longer steps.
            change, before = moved / step if step >= _FIRST_JUDGED else math.inf, light
        squared = weigh_by_model(model, weights, *terms, *scaled)
        misfit = usual * problem.rms(squared)
        if adapts and may_stall:
            fall, earlier = abs(earlier - misfit) / select(misfit > 0, misfit, 1.0), misfit
            change = minimum(change, _PER_FALL * fall) if step >= _FIRST_JUDGED else change
        yield Iterate(x, misfit, change)
        if adapts:
            problem.spread(weights, trust)
            problem.spread(lit * weights, curvature)
            curvature = 4 * np.abs(curvature) + prior.adapt(ahead, np.abs(trust))
        problem.spread(model, spread)
        prior.gradient(ahead, pull)
        root_step(ahead, root, spread, pull, curvature, top, step / (step + _DAMPING))
        step += 1
