"""What all stages look at, and those that only measure: PSF, scale, clipping, noise and sign."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._backend.kernels.threads import thread_map
from .._messages import Message, warn
from .._model import Blur, Calibration, Observation, Settings
from .._priors.smoothing import fill_holes, remove_impulses, smooth
from .._typing import Array
from ..noise import _sampling as sampling
from ..noise._profile import measure_noise, without_leftovers
from ..noise._saturation import find_saturation

_TAIL = 1 - 99.9 / 100  # the share of pixels at either end that may be outliers
_MOST_VALUES = 2**16  # enough for that tail, and quick to sort
_NARROW = 0.15  # a PSF of a lower norm amplifies noise too much for the exact figure to matter
_GRID = 16  # frequencies along an axis; a narrow PSF's spectrum is smooth
# A few stars on empty sky lie wholly above any percentile. A larger share heeds hot pixels too.
_SHARE_OF_MAXIMUM = 0.01
_LEAST_CONTRAST = 0.01  # of the peak; it keeps the weights of a flat image finite
_DARK = 0.1  # of the peak
# Relative to the contrast. The first keeps weights and stops finite; the second allows for a PSF
# never being exact, even where an image has no noise.
_LEAST_NOISE, _LEAST_ESTIMATE = 1e-7, 2e-4
# Data that is nothing but noise spans about six standard deviations.
_MOSTLY_NOISE = 0.1
# Pixels. An estimated PSF's error shows as noise that is not white, and lies at the edges. A
# shake's grows with what its width has over the last. Fitted on those of Levin and Köhler.
_PSF_ERROR, _ERROR_PER_WIDTH, _EXACT_WIDTH = 0.25, 0.6, 2.0
# Under a wide blur a JPEG drops the fine noise, and its coarse errors pass for the scene. They are
# at least so many counts for each pixel of the PSF's width, up to the second. Fitted on shakes of
# 15 to 55 pixels at qualities from 50 to 92.
_PER_WIDTH, _MOST_HIDDEN = 0.55, 2.1
# Below zero by this many deviations of the noise, and this share of the peak, is no chance.
_DEVIATIONS, _SHARE_OF_PEAK = 5, 0.01
# For a source as wide as the PSF: deviations of the smoothed noise, which may be up to so many
# times what white noise leaves, and the σ in pixels that the smoothing keeps to.
_MATCHED, _MOST_COLOURED, _WIDTHS = 7, 3, (1.0, 4.0)


@dataclass(frozen=True)
class Sample:
    """Images, their blur, and parts of them that cost little to measure."""

    observations: Sequence[Observation]
    blur: Blur
    settings: Settings
    #: Whether they are to be measured with no help from the blur.
    is_blind: bool = False

    @cached_property
    def patches(self) -> list[sampling.Patch]:
        return sampling.sample_patches([(one.pixels, one.mask) for one in self.observations])

    @cached_property
    def values(self) -> Array:
        """Evenly spread good pixels, from the darkest to the brightest."""
        stride = sampling.lattice_stride(
            [values.shape[1:] for values, _ in self.patches], _MOST_VALUES
        )
        kept = []
        for values, good in self.patches:
            for channel, plane in enumerate(values):
                own = None if good is None else good[channel]
                some = sampling.lattice(plane, stride, own)
                kept.append(some if some.size else plane[own])
        return np.sort(np.concatenate(kept))

    @property
    def extremes(self) -> tuple[float, float]:
        """The darkest and the brightest value, outliers aside."""
        tail = int(self.values.size * _TAIL)
        return float(self.values[tail]), float(self.values[-1 - tail])


Stage = Callable[[Sample, Calibration], Calibration]


def describe_psf(sample: Sample, known: Calibration) -> Calibration:
    blur, psf = sample.blur, sample.blur.typical_psf
    known = replace(known, psf_note=blur.note, mosaic=sample.settings.mosaic is True)
    if psf is None:
        return replace(known, gain=blur.gain)
    if (norm := float(np.linalg.norm(psf))) > _NARROW:
        spectrum = np.fft.fftn(psf, [max(n, _GRID) for n in psf.shape], range(psf.ndim))
        inverse_power = np.mean(1 / (np.abs(spectrum) ** 2 + np.finfo(float).eps))
        known = replace(known, amplification=math.sqrt(inverse_power))
    return replace(known, has_psf=True, psf_norm=norm, estimate=blur.estimate)


def measure_scale(sample: Sample, known: Calibration) -> Calibration:
    low, high = (extreme - known.offset for extreme in sample.extremes)
    largest = sampling.largest_magnitude(sample.patches, known.offset)
    peak = max(high, -low, _SHARE_OF_MAXIMUM * largest) or 1.0
    contrast = max(high - low, _LEAST_CONTRAST * peak, peak - max(high, -low))
    dark = known.offset + _DARK * peak
    darkness = float(np.searchsorted(sample.values, dark) / sample.values.size)
    return replace(known, peak=peak, contrast=contrast, darkness=darkness)


def _brighter_than(level: float, whole: Observation) -> sampling.Patch:
    def within(part: Observation) -> Array:
        bright = part.pixels >= level
        values = part.pixels[bright if part.mask is None else bright & part.mask]
        return values[np.isfinite(values)]

    parts = [whole.cut(region) for region, _ in sampling.slabs(whole.pixels.shape, 1, 0)]
    return np.concatenate(thread_map(within, parts)), None


def find_clipping(sample: Sample, known: Calibration) -> Calibration:
    if not isinstance(given := known.lights_above or sample.settings.saturation, str):
        return replace(known, saturation=given)
    level, whole = find_saturation(sample.patches), sample.observations
    if level is None and sum(o.pixels.size for o in whole) > sum(v.size for v, _ in sample.patches):
        # Clipped stars may all lie between the patches.
        level = find_saturation([_brighter_than(sample.extremes[1], one) for one in whole])
    return replace(known, saturation=level)


def find_noise(sample: Sample, known: Calibration) -> Calibration:
    settings, blur = sample.settings, None if sample.is_blind else sample.blur
    estimated = isinstance(settings.noise_level, str)
    has_map = not estimated and any(one.noise_map is not None for one in sample.observations)
    noise = measure_noise(
        sample.patches,
        blur.typical_psf if blur else None,
        level=None if estimated or has_map else float(settings.noise_level),
        model=settings.noise_model,
        saturation=known.saturation,
        scale=known.peak,
        offset=known.offset,
        least=(_LEAST_ESTIMATE if estimated else _LEAST_NOISE) * known.contrast,
    )
    if estimated and known.halved_chroma:
        least = min(_PER_WIDTH * known.width, _MOST_HIDDEN) * sample.observations[0].encoding.white
        noise = replace(noise, level=max(noise.level, least / 255))
    if has_map:  # the spectrum shows the mean variance, and is only asked for the scene's detail
        level = float(settings.noise_level)
        noise = replace(noise, level=level, correlated=0.0, white_equivalent=1.0, floors=())
        known = replace(known, map_level=level)
    if has_map or (blur and blur.channel_axis is not None):  # mixed channels share one scale too
        noise = replace(noise, channels=(1.0,) * len(noise.channels))
    if blur:
        _warn_if_implausible(noise.level, settings, known)
    if known.has_psf and settings.method.ignores_impulses(settings):
        # What is left of the impulses would raise an estimate, and the floor under a given level.
        patches = [(o.pixels, o.mask) for o in sample.observations]
        noise = without_leftovers(noise, patches) if estimated else replace(noise, floors=())
    error = 0.0
    if known.estimate and blur and (psfs := blur.psfs) is not None:
        width = replace(known, psf_norm=math.sqrt(np.sum(psfs**2) / len(psfs))).width
        error = max(_PSF_ERROR, blur.is_free_form * _ERROR_PER_WIDTH * (width - _EXACT_WIDTH))
    return replace(known, noise=noise, psf_error=error * noise.correlated)


def _warn_if_implausible(level: float, settings: Settings, known: Calibration) -> None:
    """Notice a level that would smooth the whole picture away."""
    contrast = known.contrast
    if isinstance(settings.noise_level, str):
        matters = settings.tau is not None or isinstance(settings.nu, str)
        if matters and not known.has_psf and level > _MOSTLY_NOISE * contrast:
            fact = (
                "The operator is no blur and the data is not smooth, so the noise cannot be told "
                f"from the signal: its estimate, {level:.3g}, is most of the data's spread."
            )
            warn(Message("noise_not_separable", fact, "Pass noise_level.", level=level))
    elif not settings.preserve_range and level > max(contrast, known.peak / 2):
        fact = f"noise_level={level:g} exceeds the image's whole contrast, {contrast:.3g}."
        advice = (
            "With preserve_range=False it refers to the converted image, which lies within [-1, 1]."
        )
        warn(Message("noise_exceeds_contrast", fact, advice, level=level, contrast=contrast))


def _has_negative_source(patch: sampling.Patch, known: Calibration) -> bool:
    """A faint one lies under no single pixel's noise, but its pixels together do."""
    values, good = patch
    width = float(np.clip(known.width, *_WIDTHS))
    scaled = np.where(True if good is None else good, values, 0) / known.peak
    soft = smooth(scaled.astype(np.float32), width)
    # Mirroring doubles the variance along the frame.
    inner = soft[:, *(slice(math.ceil(width), -math.ceil(width)) for _ in range(known.ndim))]
    if not (inner < 0).any():
        return False
    white = known.noise.level / known.peak * (2 * math.sqrt(math.pi) * width) ** (-known.ndim / 2)
    spread = np.clip(1.48 * np.median(-inner[inner < 0]), white, _MOST_COLOURED * white)
    return bool(-inner.min() > _MATCHED * max(known.noise.channels) * spread)


def find_sign(sample: Sample, known: Calibration) -> Calibration:
    noise = known.noise.level
    dips = sample.extremes[0] < -max(_DEVIATIONS * noise, _SHARE_OF_PEAK * known.peak)
    dips = dips or known.offset < -noise  # as under a background that was given
    if not dips and known.has_psf and sample.values[0] < 0:
        dips = any(_has_negative_source(patch, known) for patch in sample.patches)
    return replace(known, signed=dips or float(sample.values.mean()) < -noise)


def measure(sample: Sample, known: Calibration | None = None) -> Calibration:
    """Add the measurements of the pixels as they are."""
    if known is None:
        known = Calibration(len(sample.observations[0].space))
        known = known if sample.is_blind else describe_psf(sample, known)
    if known.has_psf and sample.settings.method.ignores_impulses(sample.settings):
        parts = []
        for values, good in sample.patches:
            filled = values if good is None else fill_holes(values, good)
            parts.append(Observation(remove_impulses(filled)[0], good))
        sample = replace(sample, observations=parts)
    for stage in (measure_scale, find_clipping, find_noise, find_sign):
        known = stage(sample, known)
    return known
