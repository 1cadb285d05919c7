"""Running a method's solver on pixels that are ready for it, with all channels or one by one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._backend import find_device, on_device, on_host, working_on
from .._backend.kernels.threads import copy_in_bands
from .._model import Blur, Calibration, Observation, Settings, limits_of
from .._optimize import Result, State, Watch
from .._optimize.driver import drive
from .._priors.smoothing import fill_holes
from .._typing import Array
from .posing import Units, choose_nu, correct_flux, limits_over_background, pose, stopping_of

# Channels are restored together while their ratios of detail to noise lie within this factor.
_ALIKE = 3.0


class Stops(NamedTuple):
    """Settings whose stops all lie on one run, and who takes the results and their blur."""

    settings: Sequence[Settings]
    take: Callable[[dict[int, Result], Array | None], None] = lambda *_: None


def run(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    *,
    watch: Watch | None = None,
    reblurred: Array | None = None,
    stops: Stops | None = None,
) -> Result:
    """Restore a corrected image with a method that has been chosen.

    `watch` sees each step, and returns True to cancel. `reblurred` receives the scene's blur.
    """
    if known.leaves_alone:
        return _untouched(observation, known, settings, reblurred)
    may_fold = settings.method.follows_likelihood and known.is_hazy
    operator = blur.on(observation.pixels.shape, may_fold)
    settings.method.check_blur(blur, settings)
    apart = known.of_channels
    if blur.channel_axis is None:
        apart = tuple(separate_calibrations(known))
    if apart:

        def run_one(index: int, one: Observation, seen: Watch | None) -> Result:
            own = blur.of_channels[index] if blur.of_channels else blur
            fit = None if reblurred is None else reblurred[index : index + 1]
            return run(one, own, apart[index], settings, watch=seen, reblurred=fit, stops=stops)

        result, _ = by_channel(observation, run_one, watch)
        return replace(result, noise_level=known.noise.level, nu=choose_nu(settings, known))

    if known.psf_zoom != 1:
        operator = blur.narrowed(known.psf_zoom).on(observation.pixels.shape, may_fold)
    dtype, photon = observation.dtype, known.photon / known.peak
    is_on_sky = known.corrects_flux and known.floors and isinstance(settings.bounds, str)
    with working_on(device := find_device(observation.device)):
        if device is not None:  # all that `render` gives is on the host again
            observation = replace(observation, pixels=np.asarray(observation.pixels, dtype))
            observation = observation.apply(lambda array: on_device(array, device))
        units = Units(known, operator, observation)
        limits = limits_over_background(observation, known, settings)
        problem = pose(observation, known, settings, units, limits)

        def render(x: Array) -> Array:
            if is_on_sky and not settings.method.follows_likelihood:  # its bound has added light
                x = correct_flux(problem.project(x.copy()), problem, max(photon, problem.noise))
            elif known.corrects_flux and photon > 0:
                x = correct_flux(x, problem, photon)
            if reblurred is not None:
                fit = reblurred if isinstance(x, np.ndarray) else problem.new_image()
                operator.forward(x, fit)
                units.restate(fit, out=fit)
                if fit is not reblurred:
                    copy_in_bands(reblurred, on_host(fit))
            image = units.restate(x[operator.frame])
            # Scaling back may round a pixel that sits on its bound to just beyond it.
            return on_host(np.clip(image, *limits, out=image)).astype(dtype, copy=False)

        iterates = settings.method.solver(problem, settings, known)
        ends, take = stops or Stops([settings])
        rules, most = [stopping_of(one, known) for one in ends], settings.max_iter
        for found in drive(iterates, problem, rules, most, render, known.peak, watch):
            take(found, reblurred)
    return found[min(found)]


def _untouched(
    observation: Observation, known: Calibration, settings: Settings, reblurred: Array | None
) -> Result:
    """The image itself, within the caller's bounds and with its holes filled."""
    image = observation.pixels.astype(observation.dtype)
    if (good := observation.good()) is not None:
        image = fill_holes(image, good)
    if not isinstance(settings.bounds, str):
        np.clip(image, *limits_of(observation, settings.bounds, known.signed), out=image)
    if reblurred is not None:
        reblurred[...] = image
    return Result(image, 0, 0, "no_psf", True, np.zeros(1), known.noise.level, 0.0)


def separate_calibrations(known: Calibration) -> list[Calibration]:
    """One for each channel, or none if the channels are better restored together."""
    noise = known.noise
    ratios = np.divide(noise.details, noise.channels)
    if ratios.max() <= _ALIKE * ratios.min():
        return []
    return [
        replace(
            known,
            noise=noise.of_channel(channel),
            contrast=known.contrast * detail / max(noise.details),
            emission=known.emission and known.emission.of_channel(channel),
        )
        for channel, detail in enumerate(noise.details)
    ]


def by_channel(
    observation: Observation,
    restore: Callable[[int, Observation, Watch | None], Result],
    watch: Watch | None,
) -> tuple[Result, list[Result]]:
    """One result for all channels, and each one's own. `watch` sees whole images."""
    image, results = observation.pixels.astype(observation.dtype), []

    def paint(part: slice, restored: Array) -> Array:
        image[part] = restored
        return image.copy()

    for channel in range(len(image)):
        part = slice(channel, channel + 1)
        seen = watch and showing(partial(paint, part), watch)
        results.append(restore(channel, observation.cut(part), seen))
        image[part] = results[-1].image
    return merged(results, image), results


def showing(convert: Callable[[Array], Array], watch: Watch) -> Watch:
    """`watch`, for states whose image goes through `convert`."""
    return lambda s: watch(State(s.n_iter, s.residual_norm, lambda: convert(s.image)))


def merged(results: Sequence[Result], image: Array) -> Result:
    """One result for the `image` whose parts gave these."""
    slowest = max(results, key=lambda result: (not result.converged, result.n_iter))
    n_iter = max(result.n_iter for result in results)
    histories = [np.pad(r.residual_norms, (0, n_iter - r.n_iter), "edge") for r in results]
    return replace(
        slowest,
        image=image,
        n_iter=n_iter,
        n_matvec=sum(result.n_matvec for result in results),
        residual_norms=np.sqrt(np.mean(np.square(histories), axis=0)),
        noise_level=float(np.sqrt(np.mean([result.noise_level**2 for result in results]))),
        nu=float(np.mean([result.nu for result in results])),
        least_change=min(result.least_change for result in results),
    )
