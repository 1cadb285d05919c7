"""The stages that only measure. Others build on them, to try a reading of the pixels."""

from collections.abc import Callable
from dataclasses import replace

from .._model.calibration import Calibration
from .._model.observation import Observation
from ..noise._profile import without_impulses
from .sample import Sample
from .stages import describe_psf, find_clipping, find_noise, find_sign, measure_scale

Stage = Callable[[Sample, Calibration], Calibration]

MEASUREMENTS: list[Stage] = [measure_scale, find_clipping, find_noise, find_sign]


def measure(sample: Sample, known: Calibration | None = None) -> Calibration:
    """Add the measurements of the pixels as they are."""
    known = known or describe_psf(sample, Calibration(len(sample.observations[0].space)))
    if known.has_psf and sample.settings.method.ignores_impulses(sample.settings):
        patches = map(without_impulses, sample.patches)
        sample = replace(sample, observations=[Observation(*patch) for patch in patches])
    for stage in MEASUREMENTS:
        known = stage(sample, known)
    return known
