"""What kind of blur it is."""

from dataclasses import replace

import numpy as np

from ..calibration import Calibration
from ..sample import Sample


def describe_psf(sample: Sample, known: Calibration) -> Calibration:
    if sample.psf is not None:
        return replace(known, has_psf=True, focus=float(np.linalg.norm(sample.psf)))
    return known if sample.blur is None else replace(known, gain=sample.blur.gain)
