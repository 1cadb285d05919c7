"""Whether the colours have less resolution than the brightness, as in most JPEGs."""

from dataclasses import replace

import numpy as np

from .._model.calibration import Calibration
from .._priors.chroma import TO_YCBCR
from ..noise._local import finest_detail
from .sample import Sample

# The colours' finest detail, over what rounding to 8 bits leaves. Below the range the image is
# grey, and above it they have detail of their own. The brightness has this many times more.
_ROUNDING_ONLY, _RICHER = (0.2, 4.0), 2.0
_SMALLEST = 32


def find_halved_chroma(sample: Sample, known: Calibration) -> Calibration:
    first = sample.observations[0]
    is_photograph = first.encoding.is_8_bit and len(first.pixels) == 3 and known.ndim == 2
    if known.sensor is None or not is_photograph or min(first.space) < _SMALLEST:
        return known
    counts = sample.patches[len(sample.patches) // 2][0] * (255 / first.encoding.white)
    detail = np.mean(finest_detail(np.tensordot(TO_YCBCR, counts, 1)) ** 2, axis=(1, 2))
    luma, *chroma = detail / (np.sum(TO_YCBCR**2, axis=1) / 12)
    least, most = _ROUNDING_ONLY
    return replace(known, halved_chroma=bool(least < max(chroma) < min(most, luma / _RICHER)))
