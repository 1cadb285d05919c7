"""The second verb: restore one observation."""

from dataclasses import replace

import numpy as np

from .._priors.chroma import guide_chroma
from .._problem import Result, Watch
from .._typing import Array
from .blur import Blur
from .bounds import limits_of
from .calibrating import calibrate_and_correct, correct
from .calibration import Calibration
from .channels import by_channel, one_channel
from .checking import run_and_check
from .choice import resolve
from .findings import describe, describe_background
from .observation import Observation
from .settings import Settings


def solve(
    observation: Observation,
    blur: Blur,
    calibration: Calibration | None,
    settings: Settings,
    *,
    start: Array | None = None,
    watch: Watch | None = None,
) -> Result:
    """All images here are (channels, *space), in the observation's units.

    Without a `calibration`, the observation gets one of its own. The solver sets out from `start`,
    such as an earlier result. `watch` sees each step, and returns True to cancel.
    """
    if blur.of_channels:
        return _solve_each(observation, blur, calibration, settings, start, watch)
    if calibration is None:
        calibration, (ready,) = calibrate_and_correct([observation], blur, settings)
    else:
        ready = correct(observation, blur, calibration)
    result, _ = run_and_check(ready, blur, calibration, settings, start, watch)
    image = touched_up(result.image, observation, ready, calibration, settings)
    trusted = np.ones(ready.pixels.shape, bool) if (good := ready.good()) is None else good.copy()
    findings = (
        *ready.findings,
        *describe_background(ready),
        *describe(calibration),
        *result.findings,
    )
    return replace(result, image=image, psf=blur.psf, mask=trusted, findings=findings)


def touched_up(
    image: Array,
    given: Observation,
    ready: Observation,
    calibration: Calibration,
    settings: Settings,
) -> Array:
    """A solver's `image` with what `correct` kept from the solver. It may be written to."""
    if calibration.halved_chroma:
        limits = limits_of(ready, settings.bounds, calibration.signed)
        image = np.clip(guide_chroma(image, calibration.peak), *limits)
    if ready.pattern is not None:
        image += ready.pattern
        if not isinstance(settings.bounds, str):
            np.clip(image, *limits_of(ready, settings.bounds, calibration.signed), out=image)
    if ready.padding is not None:
        image[ready.padding] = given.pixels[ready.padding]
    return image


def _solve_each(
    observation: Observation,
    blur: Blur,
    known: Calibration | None,
    settings: Settings,
    start: Array | None,
    watch: Watch | None,
) -> Result:
    """Under a PSF for each channel. A fitted estimator names one method, so then all take that."""
    settings = settings if known is None else resolve(settings, known)

    def solve_one(index: int, one: Observation, seen: Watch | None) -> Result:
        own = known and replace(known.of_channels[index], checks_results=known.checks_results)
        first = one_channel(start, index)
        return solve(one, blur.of_channels[index], own, settings, start=first, watch=seen)

    merged, results = by_channel(observation, solve_one, watch)
    said = (f"Channel {i}: {words}" for i, one in enumerate(results) for words in one.findings)
    mask = np.concatenate([np.asarray(one.mask) for one in results])
    return replace(merged, psf=blur.psf, mask=mask, findings=tuple(said))
