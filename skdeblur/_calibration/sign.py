"""Whether the scene may be negative."""

import math
from dataclasses import replace

import numpy as np

from .._model.calibration import Calibration
from .._priors.smoothing import smooth
from ..noise._sampling import Patch
from .sample import Sample

# Below zero by this many deviations of the noise, and this share of the peak, is no chance.
_DEVIATIONS, _SHARE_OF_PEAK = 5, 0.01
# For a source as wide as the PSF: deviations of the smoothed noise, which may be up to so many
# times what white noise leaves, and the σ in pixels that the smoothing keeps to.
_MATCHED, _MOST_COLOURED, _WIDTHS = 7, 3, (1.0, 4.0)


def _has_negative_source(patch: Patch, known: Calibration) -> bool:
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
