"""Running a method's solver on pixels that are ready for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._priors.smoothing import fill_holes
from .._problem import Result, State, Stopping, Watch, drive
from .._typing import Array
from .blur import Blur
from .bounds import limits_of
from .calibration import Calibration
from .channels import merge_results, separate_calibrations
from .choice import choose_nu, resolve
from .observation import Observation
from .posing import Units, pose
from .settings import Settings


def run(
    observation: Observation,
    blur: Blur,
    calibration: Calibration,
    settings: Settings,
    *,
    start: Array | None = None,
    watch: Watch | None = None,
    reblurred: Array | None = None,
) -> Result:
    """As `solve`, without what comes before and after. `reblurred` receives the scene's blur."""
    if calibration.leaves_alone:
        return _untouched(observation, calibration, settings, reblurred)
    settings = resolve(settings, calibration)
    operator = blur.on(observation.pixels.shape)
    settings.method.check_blur(blur, settings)
    nu = choose_nu(settings, calibration)
    apart = [] if blur.channel_axis is not None else separate_calibrations(calibration)
    if apart:
        canvas, results = observation.pixels.astype(observation.dtype), []

        def paint(part: slice, restored: Array) -> Array:
            canvas[part] = restored
            return canvas.copy()

        for channel, own in enumerate(apart):
            part = slice(channel, channel + 1)
            first, fit = (None if array is None else array[part] for array in (start, reblurred))
            seen = watch and showing(partial(paint, part), watch)
            one = observation.cut(part)
            results.append(run(one, blur, own, settings, start=first, watch=seen, reblurred=fit))
            canvas[part] = results[-1].image
        return merge_results(results, canvas, calibration.noise.level, nu)

    units, method = Units(calibration, operator, observation.dtype), settings.method
    limits = limits_of(observation, settings.bounds, calibration.signed)
    problem = pose(observation, calibration, units, limits, nu, settings.tau)
    if start is not None:
        problem = replace(problem, initial=units.of_image(start))

    def render(x: Array) -> Array:
        if reblurred is not None:
            operator.forward(x, reblurred)
            np.multiply(reblurred, units.scale, out=reblurred)
        image = units.back(x)
        # Scaling back may round a pixel that sits on its bound to just beyond it.
        return np.clip(image, *limits, out=image)

    iterates = method.solver(problem, settings, calibration)
    stopping = Stopping(problem.target if method.stops_by_discrepancy else None, settings.epsilon)
    return drive(iterates, problem, stopping, settings.max_iter, render, calibration.peak, watch)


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


def showing(convert: Callable[[Array], Array], watch: Watch) -> Watch:
    """`watch`, for states whose image goes through `convert`."""
    return lambda s: watch(State(s.n_iter, s.residual_norm, lambda: convert(s.image)))
