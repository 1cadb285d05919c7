"""How bright the images are."""

from dataclasses import replace

import numpy as np

from .._model.calibration import Calibration
from ..noise._sampling import largest_magnitude
from .sample import Sample

# A few stars on empty sky lie wholly above any percentile. A larger share heeds hot pixels too.
_SHARE_OF_MAXIMUM = 0.01
_LEAST_CONTRAST = 0.01  # of the peak; it keeps the weights of a flat image finite
_DARK = 0.1  # of the peak


def measure_scale(sample: Sample, known: Calibration) -> Calibration:
    low, high = (extreme - known.offset for extreme in sample.extremes)
    largest = largest_magnitude(sample.patches, known.offset)
    peak = max(high, -low, _SHARE_OF_MAXIMUM * largest) or 1.0
    contrast = max(high - low, _LEAST_CONTRAST * peak, peak - max(high, -low))
    dark = known.offset + _DARK * peak
    darkness = float(np.searchsorted(sample.values, dark) / sample.values.size)
    return replace(known, peak=peak, contrast=contrast, darkness=darkness)
