"""The first verb: measure what the settings leave open."""

from collections.abc import Callable, Sequence

from ..noise._impulsive import without_impulses
from .blur import Blur
from .calibration import Calibration
from .observation import Observation
from .sample import Sample
from .settings import Settings
from .stages.noise import find_noise
from .stages.psf import describe_psf
from .stages.saturation import find_clipping
from .stages.scale import measure_scale
from .stages.sign import find_sign

Stage = Callable[[Sample, Calibration], Calibration]

#: In order: each may use what those before it have found.
STAGES: list[Stage] = [describe_psf, measure_scale, find_clipping, find_noise, find_sign]


def calibrate(
    observations: Sequence[Observation], blur: Blur | None, settings: Settings
) -> Calibration:
    """One calibration for all `observations`. Without a `blur` it goes by the pixels alone."""
    sample = Sample(observations, blur, settings)
    if sample.psf is not None and settings.method.ignores_impulses(settings):
        sample = Sample([Observation(*without_impulses(p)) for p in sample.patches], blur, settings)
    known = Calibration(ndim=len(observations[0].space))
    for stage in STAGES:
        known = stage(sample, known)
    return known
