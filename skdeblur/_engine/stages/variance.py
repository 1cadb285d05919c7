"""How the variance grows with the light, as the residuals of a photometric fit show it."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...noise._growth import residual_line
from ...noise._sampling import largest_magnitude
from ..calibration import Calibration, Emission
from ..observation import Observation
from ..sample import Sample
from .background import blocks_of

#: Fewer good pixels tell too little.
FEWEST_PIXELS = 256
_LEAST_LIGHT = 0.01  # photons that every pixel is taken to expect


def _darkest(sample: Sample) -> tuple[float, ...]:
    levels = [[blocks.darkest for blocks in blocks_of(one)] for one in sample.observations]
    return tuple(np.min(levels, axis=0).tolist())


def first_line(part: Observation, sample: Sample, known: Calibration) -> Emission:
    """From the noise profile, which has seen little of the bright pixels."""
    dark = known.floors or _darkest(sample)
    slopes = np.array(known.noise.slopes)
    least = np.maximum(1 + slopes * np.subtract(dark, known.noise.means), 0.1)
    planes = (part.cut(slice(i, i + 1)) for i in range(len(dark)))
    tops = tuple(
        max(
            largest_magnitude([(one.pixels.astype(one.dtype), one.good())], low),
            known.noise.level * factor,
        )
        for one, low, factor in zip(planes, dark, known.noise.channels, strict=True)
    )
    return Emission(tuple(least.tolist()), known.noise.slopes, dark, tops)


def with_line(
    found: Emission, part: Observation, fit: Array, known: Calibration, sample: Sample
) -> Emission:
    """The variance as the residuals of `fit` show it."""
    counted = np.ones(fit.shape, bool) if (good := part.good()) is None else good
    if known.saturation is not None:
        counted = counted & (part.pixels < known.saturation)
    rows = []
    for channel, kept in enumerate(counted):
        level, model = (
            known.noise.level * known.noise.channels[channel],
            fit[channel][kept].astype(float),
        )
        if model.size < FEWEST_PIXELS:
            rows.append((found.least[channel], found.gains[channel]))
            continue
        dark = found.dark[channel]
        squares = ((part.pixels[channel][kept] - model) / level) ** 2
        light = np.maximum(model - dark, 0) / level
        least, gain = residual_line(light * (sample.settings.noise_model != "gaussian"), squares)
        if not isinstance(sample.settings.noise_level, str):
            at_mean = least + gain * max(known.noise.means[channel] - dark, 0) / level
            least, gain = (least / at_mean, gain / at_mean) if at_mean > 0 else (1.0, 0.0)
        rows.append((max(least, _LEAST_LIGHT * gain**2, 1e-3), gain / level))
    lowest, gains = zip(*rows, strict=True)
    return replace(found, least=lowest, gains=gains)


def deviation_of(found: Emission, fit: Array, known: Calibration) -> Array:
    least, gain, dark, factor = (
        np.reshape(column, (-1, *[1] * known.ndim))
        for column in (found.least, found.gains, found.dark, known.noise.channels)
    )
    variance = least + gain * np.maximum(fit - dark, 0)
    return (known.noise.level * factor * np.sqrt(variance)).astype(fit.dtype)
