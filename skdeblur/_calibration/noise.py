"""The noise: its level, its colour, and how it grows with the signal."""

from dataclasses import replace

from .._model.calibration import Calibration
from .._model.settings import Settings
from .._warn import warn
from ..noise._impulsive import without_leftovers
from ..noise._profile import measure_noise
from .sample import Sample

# Relative to the contrast. The first keeps weights and stops finite; the second allows for a PSF
# never being exact, even where an image has no noise.
_LEAST_NOISE, _LEAST_ESTIMATE = 1e-7, 2e-4
# Data that is nothing but noise spans about six standard deviations.
_MOSTLY_NOISE = 0.1
# Pixels. An estimated PSF's error shows as noise that is not white, and lies at the edges.
_PSF_ERROR = 0.25


def find_noise(sample: Sample, known: Calibration) -> Calibration:
    settings = sample.settings
    estimated = isinstance(settings.noise_level, str)
    has_map = not estimated and any(one.noise_map is not None for one in sample.observations)
    noise = measure_noise(
        sample.patches,
        sample.psf,
        level=None if estimated or has_map else float(settings.noise_level),
        model=settings.noise_model,
        saturation=known.saturation,
        scale=known.peak,
        offset=known.offset,
        least=(_LEAST_ESTIMATE if estimated else _LEAST_NOISE) * known.contrast,
    )
    if has_map:  # the spectrum shows the mean variance, and is only asked for the scene's detail
        level, ones = float(settings.noise_level), (1.0,) * len(noise.channels)
        noise = replace(
            noise, level=level, channels=ones, correlated=0.0, white_equivalent=1.0, floors=()
        )
        known = replace(known, map_level=level)
    if sample.blur is not None:
        _warn_if_implausible(noise.level, settings, known)
        if sample.blur.channel_axis is not None:  # channels that are mixed must share one scale
            noise = replace(noise, channels=(1.0,) * len(noise.channels))
    if known.has_psf and settings.method.ignores_impulses(settings):
        # What is left of the impulses would raise an estimate, and the floor under a given level.
        patches = [(o.pixels, o.mask) for o in sample.observations]
        noise = without_leftovers(noise, patches) if estimated else replace(noise, floors=())
    error = 0.0 if known.estimate is None else _PSF_ERROR * noise.correlated
    return replace(known, noise=noise, psf_error=error)


def _warn_if_implausible(level: float, settings: Settings, known: Calibration) -> None:
    """Notice a level that would smooth the whole picture away."""
    contrast = known.contrast
    if isinstance(settings.noise_level, str):
        matters = settings.tau is not None or isinstance(settings.nu, str)
        if matters and not known.has_psf and level > _MOSTLY_NOISE * contrast:
            warn(
                "The operator is no blur and the data is not smooth, so the noise cannot be told "
                f"from the signal: its estimate, {level:.3g}, is most of the data's spread. "
                "Pass noise_level."
            )
    elif not settings.preserve_range and level > max(contrast, known.peak / 2):
        warn(
            f"noise_level={level:g} exceeds the image's whole contrast, {contrast:.3g}. With "
            "preserve_range=False it refers to the converted image, which lies within [-1, 1]."
        )
