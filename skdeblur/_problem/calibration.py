"""What is measured once on a set of images, and then holds for each of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._input.picture import Picture
from .._typing import Array
from ..noise._profile import NoiseProfile, measure_noise
from ..noise._sampling import Patch, largest_magnitude, lattice, lattice_stride, sample_patches
from ..noise._saturation import find_saturation

_PEAK_PERCENTILE = 99.9
_MOST_SAMPLES = 2**16
# Relative to the contrast. The first keeps weights and stops finite; the second allows for a PSF
# never being exact, even where an image has no noise.
_LEAST_NOISE = 1e-7
_LEAST_ESTIMATE = 2e-4
_USUAL_FOCUS = 0.2


@dataclass(frozen=True)
class Calibration:
    """Measurements, in the images' units. It holds plain values only, as it is pickled."""

    #: The number of spatial axes.
    ndim: int
    #: Whether the data is a blurred likeness of the scene, as it is not under a general matrix.
    is_picture: bool
    #: How much larger the data is than the scene; 1 for a picture.
    gain: float
    peak: float
    #: From the darkest to the brightest; less than the peak if the image sits on an offset.
    contrast: float
    #: The norm of the PSF: 1 for no blur, and 1/sqrt(n) for light spread over n pixels.
    focus: float
    noise: NoiseProfile
    saturation: float | None
    #: Whether values lie further below zero than noise explains.
    signed: bool
    #: The share of pixels that are all but black.
    darkness: float


def _sample_values(patches: Sequence[Patch]) -> Array:
    stride = lattice_stride([values.shape[1:] for values, _ in patches], _MOST_SAMPLES)
    kept = []
    for values, good in patches:
        for channel, plane in enumerate(values):
            sample = lattice(plane, stride)
            if good is not None:
                sample = sample[lattice(good[channel], stride)]
            kept.append(sample if sample.size or good is None else plane[good[channel]])
    return np.concatenate(kept)


def _brighter_than(level: float, picture: Picture) -> Patch:
    bright = picture.values >= level
    values = picture.values[bright if picture.mask is None else bright & picture.mask]
    return values[np.isfinite(values)], None


def calibrate(
    pictures: Sequence[Picture],
    psf: Array | None,
    *,
    gain: float = 1.0,
    noise_level: float | str = "auto",
    noise_model: str = "auto",
    saturation: float | str | None = "auto",
) -> Calibration:
    """Measure scale, noise and clipping. `psf` is the operator's typical one, if it has any."""
    patches = sample_patches([(picture.values, picture.mask) for picture in pictures])
    values = np.sort(_sample_values(patches))
    tail = int(values.size * (1 - _PEAK_PERCENTILE / 100))
    low, high = float(values[tail]), float(values[-1 - tail])
    # A few stars on empty sky lie wholly above any percentile.
    peak = max(high, -low, 0.01 * largest_magnitude(patches)) or 1.0
    contrast = max(high - low, 0.01 * peak, peak - max(high, -low))
    estimated = isinstance(noise_level, str)
    level = saturation
    if isinstance(level, str):
        level = find_saturation(patches)
        if level is None and sum(p.values.size for p in pictures) > sum(v.size for v, _ in patches):
            # Clipped stars may all lie between the patches.
            level = find_saturation([_brighter_than(high, picture) for picture in pictures])
    noise = measure_noise(
        patches,
        psf,
        level=None if estimated else float(noise_level),
        model=noise_model,
        saturation=level,
        scale=peak,
        least=(_LEAST_ESTIMATE if estimated else _LEAST_NOISE) * contrast,
    )
    return Calibration(
        ndim=pictures[0].values.ndim - 1,
        is_picture=psf is not None,
        gain=gain,
        peak=peak,
        contrast=contrast,
        focus=_USUAL_FOCUS if psf is None else float(np.linalg.norm(psf)),
        noise=noise,
        saturation=level,
        signed=low < -max(5 * noise.level, 0.01 * peak) or float(values.mean()) < -noise.level,
        darkness=float(np.searchsorted(values, 0.1 * peak) / values.size),
    )
