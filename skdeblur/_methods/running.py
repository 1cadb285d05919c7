"""Running a method's solver on pixels that are ready for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backend.arrays import on_device, on_host
from .._backend.devices import find_device, working_on
from .._model.blur import Blur
from .._model.bounds import limits_of, limits_over_background
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result, Watch, drive
from .._priors.smoothing import fill_holes
from .._typing import Array
from .channels import by_channel, one_channel, separate_calibrations
from .choice import choose_nu, resolve
from .flux_correction import correct_flux
from .posing import Units, pose, stopping_of

# Deviations of the noise. A bound right at a floor that was found turns the noise on it into
# specks, unless the method keeps empty places flat.
_SLACK = 0.5


class Stops(NamedTuple):
    """Settings whose stops all lie on one run, and who takes the results and their blur."""

    settings: Sequence[Settings]
    take: Callable[[dict[int, Result], Array | None], None] = lambda *_: None


def run(
    observation: Observation,
    blur: Blur,
    calibration: Calibration,
    settings: Settings,
    *,
    start: Array | None = None,
    watch: Watch | None = None,
    reblurred: Array | None = None,
    stops: Stops | None = None,
) -> Result:
    """As `solve`, without what comes before and after. `reblurred` receives the scene's blur."""
    if calibration.leaves_alone:
        return _untouched(observation, calibration, settings, reblurred)
    settings = resolve(settings, calibration)
    may_fold = settings.method.follows_likelihood and calibration.is_hazy
    operator = blur.on(observation.pixels.shape, may_fold)
    settings.method.check_blur(blur, settings)
    nu = choose_nu(settings, calibration)
    apart = calibration.of_channels
    if blur.channel_axis is None:
        apart = tuple(separate_calibrations(calibration))
    if apart:

        def run_one(index: int, one: Observation, seen: Watch | None) -> Result:
            own = blur.of_channels[index] if blur.of_channels else blur
            first, fit = one_channel(start, index), one_channel(reblurred, index)
            return run(
                one,
                own,
                apart[index],
                settings,
                start=first,
                watch=seen,
                reblurred=fit,
                stops=stops,
            )

        merged, _ = by_channel(observation, run_one, watch)
        return replace(merged, noise_level=calibration.noise.level, nu=nu)

    if calibration.psf_zoom != 1:
        operator = blur.narrowed(calibration.psf_zoom).on(observation.pixels.shape, may_fold)
    dtype = observation.dtype
    with working_on(device := find_device(observation.device)):
        if device is not None:  # all that `render` gives is on the host again
            observation = replace(observation, pixels=np.asarray(observation.pixels, dtype))
            observation = observation.apply(lambda array: on_device(array, device))
        units, method = Units(calibration, operator, observation), settings.method
        is_slack = bool(calibration.floors) and not method.follows_likelihood
        slack = _SLACK * is_slack * calibration.noise.level * min(calibration.noise.channels)
        if calibration.lifts and calibration.emission is not None:  # the sky's own noise is known
            slack *= min(*calibration.emission.least, 1.0) ** 0.5
        limits = limits_over_background(observation, settings.bounds, calibration.signed, slack)
        problem = pose(observation, calibration, units, limits, nu, settings)
        if start is not None:
            problem = replace(problem, initial=units.of_image(np.asarray(start, like=problem.data)))

        def render(x: Array) -> Array:
            if calibration.corrects_flux and calibration.photon > 0:
                x = correct_flux(x, problem, calibration.photon / calibration.peak)
            if reblurred is not None:
                fit = reblurred if isinstance(x, np.ndarray) else problem.new_image()
                operator.forward(x, fit)
                reblurred[...] = on_host(units.restate(fit, out=fit))
            image = units.back(x)
            # Scaling back may round a pixel that sits on its bound to just beyond it.
            return on_host(np.clip(image, *limits, out=image)).astype(dtype, copy=False)

        iterates = method.solver(problem, settings, calibration)
        ends, take = stops or Stops([settings])
        rules, most = [stopping_of(one, calibration) for one in ends], settings.max_iter
        for found in drive(iterates, problem, rules, most, render, calibration.peak, watch):
            take(found, reblurred)
    return found[min(found)]


def _untouched(
    observation: Observation, calibration: Calibration, settings: Settings, reblurred: Array | None
) -> Result:
    """The image itself, within the caller's bounds and with its holes filled."""
    image = observation.pixels.astype(observation.dtype)
    if (good := observation.good()) is not None:
        image = fill_holes(image, good)
    if not isinstance(settings.bounds, str):
        np.clip(image, *limits_of(observation, settings.bounds, calibration.signed), out=image)
    if reblurred is not None:
        reblurred[...] = image
    return Result(image, 0, 0, "no_psf", True, np.zeros(1), calibration.noise.level, 0.0)
