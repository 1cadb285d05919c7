"""The level at which the sensor clipped."""

from dataclasses import replace

import numpy as np

from .._model.calibration import Calibration
from .._model.observation import Observation
from ..noise._sampling import Patch
from ..noise._saturation import find_saturation
from .sample import Sample


def _brighter_than(level: float, one: Observation) -> Patch:
    bright = one.pixels >= level
    values = one.pixels[bright if one.mask is None else bright & one.mask]
    return values[np.isfinite(values)], None


def find_clipping(sample: Sample, known: Calibration) -> Calibration:
    if not isinstance(given := sample.settings.saturation, str):
        return replace(known, saturation=given)
    level, whole = find_saturation(sample.patches), sample.observations
    if level is None and sum(o.pixels.size for o in whole) > sum(v.size for v, _ in sample.patches):
        # Clipped stars may all lie between the patches.
        level = find_saturation([_brighter_than(sample.extremes[1], one) for one in whole])
    return replace(known, saturation=level)
