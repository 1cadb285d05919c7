"""Light over a floor, by its likelihood. The unknown is its square root, so it stays positive."""

import math

import numpy as np

from .._backend.kernels.light import light_of, root_step, weigh_by_model
from .._backend.kernels.tracing import minimum, select
from .._backend.kernels.vector import dot, squared_distance
from .._model.calibration import Calibration, Emission
from .._model.settings import Method, Settings
from .._optimize import Iterate, Iterates, Problem, reading_ahead
from .._priors.local_smoothness import LocalSmoothness

# Added to the start, in units of the faintest detectable light, as a root of zero cannot grow.
_START_OFFSET = 0.3
_DAMPING = 6.0  # step k has the momentum k / (k + this); Nesterov's 3 overshoots bright sources
_ADAPT_EVERY = 5  # steps; adapting costs as much as three of them
_STALL_FACTOR = 5e-4  # the default ε is met once the residual falls under 6% between adaptations
_EARLIEST_STOP = 30  # steps; till then they are short for want of momentum
#: The least value of `Emission.smoothness`, which does not smooth point sources at all.
POINTLIKE = 1e-6
# With that weight, local ones below this are lowered further: any would spread a point's light.
_POINT_THRESHOLD = 0.06


@reading_ahead
def photometric(
    problem: Problem, noise: float, points: float, threshold: float, may_stall: bool = False
) -> Iterates:
    """Accelerated gradient steps, each pixel's of a length that suits its brightness.

    `noise` is the level to regularise for. If it `may_stall`, a residual that hardly falls counts
    as convergence too. The rest is as in `LocalSmoothness`.
    """
    least, gain, shift = problem.variance
    psf, floor = problem.operator.typical_psf, problem.lower
    if np.min(floor) == -math.inf:
        far_below = min(float(problem.data.min()), 0.0) - problem.contrast
        floor = np.where(np.isfinite(floor), floor, np.minimum(far_below, problem.upper))
        floor = floor.astype(problem.data.dtype) if floor.ndim else float(floor)
    top = np.sqrt(np.subtract(problem.upper, floor))
    faintest = noise * math.hypot(math.sqrt(np.mean(least)), noise * float(np.min(gain)))
    x, model, weights = problem.start(), problem.new_image(), problem.new_image()
    prior = LocalSmoothness(x, psf, faintest, problem.nu / noise**2, points, threshold / noise**2)
    root = np.minimum(
        np.sqrt(x - floor + _START_OFFSET * prior.psf_norm * faintest), top, dtype=x.dtype
    )
    ahead = root.copy()
    of_data, of_prior = problem.new_scene(), problem.new_scene()  # the two terms' gradients
    precision, curvature = problem.new_scene(), problem.new_scene()
    blurred_floor = problem.new_image()
    x[...] = floor
    problem.blur(x, blurred_floor)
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
            signal = np.maximum(model - blurred_floor, 0)
            light = np.square(ahead[problem.operator.frame])
            size = dot(light, light) ** 0.5 + prior.faintest
            moved = squared_distance(light, before) ** 0.5 / size
            # Momentum lengthens the steps in proportion to their count, so that is divided out.
            change, before = moved / step if step >= _EARLIEST_STOP else math.inf, light
        squared = weigh_by_model(model, weights, *terms, *scaled)
        misfit = usual * problem.rms(squared)
        if adapts and may_stall:
            fall, earlier = abs(earlier - misfit) / select(misfit > 0, misfit, 1.0), misfit
            change = minimum(change, _STALL_FACTOR * fall) if step >= _EARLIEST_STOP else change
        yield Iterate(x, misfit, change)
        if adapts:
            problem.blur_adjoint(weights, precision)
            problem.blur_adjoint(signal * weights, curvature)
            curvature = 4 * np.abs(curvature) + prior.adapt(ahead, np.abs(precision))
        problem.blur_adjoint(model, of_data)
        prior.gradient(ahead, of_prior)
        root_step(ahead, root, of_data, of_prior, curvature, top, step / (step + _DAMPING))
        step += 1


def _per_smoothness(calibration: Calibration) -> float:
    """The ν for a smoothness of 1: the peak's light over its relative variance."""
    if (found := calibration.emission) is None:
        return 1.0
    per_light = np.divide(found.least, found.tops) + found.gains
    if found.psf_gains:
        per_light += (calibration.psf_error / calibration.total_noise_factor) ** 2 * np.array(
            found.psf_gains
        )
    return 1 / (calibration.peak * float(np.mean(per_light * calibration.noise.channels)))


def _weight(noise: float, _: object, calibration: Calibration) -> float:
    smoothness = (calibration.emission or Emission()).smoothness
    ratio = noise * calibration.peak / calibration.noise.level
    return ratio**2 * smoothness * _per_smoothness(calibration)


def _solver(problem: Problem, settings: Settings, calibration: Calibration) -> Iterates:
    unit = _per_smoothness(calibration)
    points = min(2 * POINTLIKE / (problem.nu / unit + POINTLIKE), 1.0)
    noise = problem.noise * (settings.tau or 1.0) * calibration.total_noise_factor
    return photometric(problem, noise, points, _POINT_THRESHOLD * unit, calibration.is_hazy)


PHOTOMETRIC = Method(
    "Photometric",
    _solver,
    defaults={"epsilon": 3e-5, "nu": "auto"},
    unseen=("epsilon",),
    nu_rule=_weight,
    stops_by_discrepancy=False,
    follows_likelihood=True,
)
