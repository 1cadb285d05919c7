"""Where tiles stop, so that each is restored as far as the others.

Left to its own stopping rules, a flat tile would end at another point than a busy one, and the
seam would show. So a trial run on samples decides how far all of them go.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._backend.kernels.vector import update
from .._limits import MAX_ITERATIONS
from .._methods.posing import choose_nu
from .._methods.running import run
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Method, Settings
from .._optimize import Iterate, Iterates, LeastSquares, Problem, Result

_MOST_STEPS = 300  # a residual that these do not reach is as good as the least one
_LEAST_TAU = 1e-6  # a tile without noise has no residual to match


def with_steps(steps: int, settings: Settings, calibration: Calibration) -> Settings:
    """Settings under which a run takes just so many."""
    nu = choose_nu(settings, calibration)
    tau = None if settings.method.stops_by_discrepancy else settings.tau
    return replace(settings, tau=tau, epsilon=0, nu=nu, max_iter=max(steps, 1))


def like_trial(
    trial_image: Observation, blur: Blur, calibration: Calibration, settings: Settings
) -> tuple[Settings, Result | None]:
    """For a method whose penalty regularises: settings that take any tile as far as `trial_image`.

    With them comes the trial's result, if they end a run by counting the steps of that.
    """
    if settings.method.title != "PlugAndPlay":
        trial = run(trial_image, blur, calibration, settings)
        return with_steps(trial.n_iter, settings, calibration), trial
    probe = replace(settings, max_iter=MAX_ITERATIONS).with_own(warm_only=True)
    warm = run(trial_image, blur, calibration, probe).n_iter
    return settings.with_own(warm_steps=max(warm, 1)), None


def reference_steps(
    residual: float, image: Observation, blur: Blur, known: Calibration, settings: Settings
) -> float:
    """How many steps of the reference run, to a fraction, bring an image down to `residual`.

    That says how far a restoration has gone, in a method whose own iterations do not.
    """
    reference = _reference_run(settings, _MOST_STEPS)
    result = run(image, blur, known, reference, watch=lambda s: s.residual_norm <= residual)
    return float(result.n_iter - np.interp(residual, result.residual_norms[:-3:-1], [0, 1]))


def like_reference(
    steps: float, tile: Observation, blur: Blur, known: Calibration, settings: Settings
) -> tuple[Calibration, Settings]:
    """For a stop at the residual that the reference run has in this tile after so many `steps`."""
    history = run(tile, blur, known, _reference_run(settings, int(steps) + 1)).residual_norms
    target = float(np.interp(steps, np.arange(len(history)), history))
    tau = max(target / known.noise.level, _LEAST_TAU)
    if settings.method.title == "MultilevelActiveSet":
        # Its diffusion takes out of a flat tile much of the noise that the reference run fits.
        tau = max(tau, (tau + (settings.tau or 1.0)) / 2)
    # The trial has kept to the noise floor of the whole image; a flat tile's lies lower.
    return replace(known, noise=replace(known.noise, floors=())), replace(settings, tau=tau)


def _reference_run(settings: Settings, steps: int) -> Settings:
    method = Method("The reference run", _fixed_steps, stops_by_discrepancy=False)
    return Settings(method, epsilon=0, bounds=settings.bounds, max_iter=steps)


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
