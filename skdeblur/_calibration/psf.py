"""What kind of blur it is."""

from dataclasses import replace

import numpy as np

from .._model.calibration import Calibration
from .._typing import Array
from .sample import Sample

_NARROW = 0.15  # a PSF of a lower norm amplifies noise too much for the exact figure to matter
_GRID = 16  # frequencies along an axis; a narrow PSF's spectrum is smooth


def _amplification(psf: Array) -> float:
    spectrum = np.fft.fftn(psf, [max(n, _GRID) for n in psf.shape], range(psf.ndim))
    return float(np.sqrt(np.mean(1 / (np.abs(spectrum) ** 2 + np.finfo(float).eps))))


def describe_psf(sample: Sample, known: Calibration) -> Calibration:
    if (blur := sample.blur) is None:
        return known
    known = replace(known, psf_note=blur.note, mosaic=sample.settings.mosaic is True)
    if (psf := sample.psf) is None:
        return replace(known, gain=blur.gain)
    known = replace(
        known, has_psf=True, psf_norm=float(np.linalg.norm(psf)), estimate=blur.estimate
    )
    return replace(known, amplification=_amplification(psf)) if known.psf_norm > _NARROW else known
