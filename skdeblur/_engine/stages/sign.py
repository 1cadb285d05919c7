"""Whether the scene may be negative."""

from dataclasses import replace

from ..calibration import Calibration
from ..sample import Sample

# Below zero by this many deviations of the noise, and this share of the peak, is no chance.
_DEVIATIONS, _SHARE_OF_PEAK = 5, 0.01


def find_sign(sample: Sample, known: Calibration) -> Calibration:
    noise = known.noise.level
    dips = sample.extremes[0] < -max(_DEVIATIONS * noise, _SHARE_OF_PEAK * known.peak)
    dips = dips or known.offset < -noise  # as under a background that was given
    return replace(known, signed=dips or float(sample.values.mean()) < -noise)
