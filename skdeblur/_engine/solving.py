"""The second verb: restore one observation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._limits import check_memory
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

# Fewest copies of the scene that any method keeps.
_WORKING_COPIES = 8


def solve(
    observation: Observation,
    blur: Blur,
    calibration: Calibration,
    settings: Settings,
    *,
    start: Array | None = None,
    watch: Watch | None = None,
    reblurred: Array | None = None,
) -> Result:
    """All images here are (channels, *space), in the observation's units.

    The solver sets out from `start`, such as an earlier result. `watch` sees each step, and returns
    True to cancel. `reblurred` receives the blur of the whole restored scene.
    """
    settings = resolve(settings, calibration)
    operator = blur.on(observation.pixels.shape)
    settings.method.check_blur(blur, settings)
    check_memory(
        f"Restoring an image of shape {observation.space}",
        _WORKING_COPIES * math.prod(operator.input_shape) * observation.dtype.itemsize,
        "Pass it as a Dask array to restore it in tiles.",
    )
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
            results.append(solve(one, blur, own, settings, start=first, watch=seen, reblurred=fit))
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


def showing(convert: Callable[[Array], Array], watch: Watch) -> Watch:
    """`watch`, for states whose image goes through `convert`."""
    return lambda s: watch(State(s.n_iter, s.residual_norm, lambda: convert(s.image)))
