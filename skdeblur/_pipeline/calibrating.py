"""The first verb: measure what the settings leave open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from .._calibration.background import (
    doubt_background,
    find_background,
    with_background,
    without_pattern,
)
from .._calibration.defects.stage import remember_sensor, want_defects, without_defects
from .._calibration.measuring import Stage, measure
from .._calibration.sample import Sample
from .._calibration.stages import describe_psf
from .._calibration.transfer import find_halved_chroma, find_transfer, linearized
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Settings
from .._selection.emission import count_photons, try_photometric
from .._watching import as_trial
from ..noise._sampling import sampled_images

Corrections: TypeAlias = Mapping[Stage, Callable[[Observation, Blur, Calibration], Observation]]

#: In order: each may use what those before it have found.
STAGES: list[Stage] = [
    describe_psf,
    want_defects,
    remember_sensor,
    find_halved_chroma,
    find_transfer,
    find_background,
    measure,
    doubt_background,
    count_photons,
    try_photometric,
]
#: What a stage's finding does to each image, before later stages or a solver see it.
CORRECTIONS: dict[Stage, Callable[[Observation, Blur, Calibration], Observation]] = {
    describe_psf: without_pattern,
    want_defects: without_defects,
    find_transfer: linearized,
    find_background: with_background,
}


def calibrate(
    observations: Sequence[Observation],
    blur: Blur,
    settings: Settings,
    corrections: Corrections = CORRECTIONS,
) -> Calibration:
    """One calibration for all `observations`."""
    chosen = [
        observations[i] for i in sampled_images(len(observations), observations[0].pixels[0].size)
    ]
    if settings.defects:  # a part that lies wholly in padding has no edge to tell that by
        chosen = [one for one in chosen if one.only_value() is None] or chosen
    own = tuple(
        calibrate([one.cut(slice(i, i + 1)) for one in observations], part, settings, corrections)
        for i, part in enumerate(blur.of_channels)
    )
    common, _ = calibrate_and_correct(chosen, blur, settings, corrections)
    return replace(common, of_channels=own)


def measure_again(
    observation: Observation, blur: Blur, settings: Settings, corrections: Corrections
) -> Calibration:
    """A calibration to compare with another, without the costly trial."""
    stages = [stage for stage in STAGES if stage is not try_photometric]
    return calibrate_and_correct([observation], blur, settings, corrections, stages)[0]


def calibrate_and_correct(
    observations: Sequence[Observation],
    blur: Blur,
    settings: Settings,
    corrections: Corrections = CORRECTIONS,
    stages: list[Stage] = STAGES,
) -> tuple[Calibration, list[Observation]]:
    """The calibration, and what `correct` would make of the observations with it."""
    sample = Sample(observations, blur, settings)
    known = Calibration(ndim=len(observations[0].space), checks_results=True)
    for stage in stages:
        if known.leaves_alone and stage is not measure:
            continue
        with as_trial():
            known = stage(sample, known)
        if correction := corrections.get(stage):
            sample = replace(
                sample, observations=[correction(one, blur, known) for one in sample.observations]
            )
    return known, [replace(one, is_corrected=True) for one in sample.observations]


def correct(
    observation: Observation,
    blur: Blur,
    calibration: Calibration,
    corrections: Corrections = CORRECTIONS,
) -> Observation:
    """Make an image ready for a solver, by what is known already."""
    for correction in () if observation.is_corrected else corrections.values():
        observation = correction(observation, blur, calibration)
    return replace(observation, is_corrected=True)
