"""The second verb: restore one observation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._calibration.findings import describe, describe_background, describe_holes
from .._diagnostics.checking import run_and_check
from .._messages import as_message
from .._methods.channels import by_channel, one_channel
from .._methods.choice import resolve
from .._model.blur import Blur
from .._model.bounds import limits_of
from .._model.calibration import Calibration
from .._model.noise_map import with_typical_noise
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result, Watch
from .._priors.chroma import guide_chroma
from .._typing import Array, Shape
from .calibrating import CORRECTIONS, Corrections, calibrate_and_correct, correct

_WORKING_COPIES = 8  # the fewest copies of the scene that any method keeps


class Route:
    """The steps whose memory grows with the image. These take it whole; tiling has others."""

    @property
    def corrections(self) -> Corrections:
        return CORRECTIONS

    def least_values(self, shape: Shape, blur: Blur) -> float:
        """How many floats it takes to restore an image of (channels, *space), at the least."""
        return _WORKING_COPIES * math.prod(blur.on(shape).input_shape)

    def restore(
        self,
        given: Observation,
        ready: Observation,
        blur: Blur,
        calibration: Calibration,
        settings: Settings,
        start: Array | None,
        watch: Watch | None,
    ) -> Result:
        """Run the method on the corrected image, check the result, and touch it up."""
        result, _ = run_and_check(ready, blur, calibration, settings, start, watch)
        return replace(result, image=touched_up(result.image, given, ready, calibration, settings))


WHOLE = Route()


def solve(
    observation: Observation,
    blur: Blur,
    calibration: Calibration | None,
    settings: Settings,
    *,
    start: Array | None = None,
    watch: Watch | None = None,
    route: Route = WHOLE,
) -> Result:
    """All images here are (channels, *space), in the observation's units.

    Without a `calibration`, the observation gets one of its own. The solver sets out from `start`,
    such as an earlier result. `watch` sees each step, and returns True to cancel.
    """
    if blur.of_channels:
        known: Sequence[Calibration | None] = [None] * len(blur.of_channels)
        if calibration is not None:  # a fitted estimator names one method, so all take that
            settings, checks = resolve(settings, calibration), calibration.checks_results
            known = [replace(own, checks_results=checks) for own in calibration.of_channels]
        return solve_each(observation, blur, known, settings, start, watch, route)
    if calibration is None:
        settings = with_typical_noise(settings, [observation])
        calibration, (ready,) = calibrate_and_correct(
            [observation], blur, settings, route.corrections
        )
    else:
        ready = correct(observation, blur, calibration, route.corrections)
    result = route.restore(observation, ready, blur, calibration, settings, start, watch)
    trusted = np.ones(ready.pixels.shape, bool) if (good := ready.good()) is None else good.copy()
    findings = (
        *(() if good is None else describe_holes(observation)),
        *ready.findings,
        *describe_background(ready),
        *describe(calibration),
        *result.findings,
    )
    return replace(result, psf=blur.psf, mask=trusted, findings=findings)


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


def solve_each(
    observation: Observation,
    blur: Blur,
    known: Sequence[Calibration | None],
    settings: Settings,
    start: Array | None,
    watch: Watch | None,
    route: Route,
) -> Result:
    """As `solve`, under a PSF and a calibration for each channel."""

    def solve_one(index: int, one: Observation, seen: Watch | None) -> Result:
        own, first = known[index], one_channel(start, index)
        return solve(
            one, blur.of_channels[index], own, settings, start=first, watch=seen, route=route
        )

    merged, results = by_channel(observation, solve_one, watch)
    said = (
        as_message(words, "note").prefixed(f"Channel {i}: ", channel=i)
        for i, one in enumerate(results)
        for words in one.findings
    )
    mask = np.concatenate([np.asarray(one.mask) for one in results])
    return replace(merged, psf=blur.psf, mask=mask, findings=tuple(said))
