"""Noticing that an image no longer fits the calibration of ``fit``."""

import math

from .._input.batch import Batch
from .._problem.calibration import Calibration
from .._warn import warn
from .blur import Blur
from .method import Method

_FACTOR = 2.0
# An estimate from n pixels is trusted to within this many times 1/sqrt(n).
_SCATTER = 16.0
_FEWEST_PIXELS = 1024


def warn_of_drift(method: Method, batch: Batch, blur: Blur, fitted: Calibration) -> None:
    """Warn, once, if an image's noise is clearly over twice or under half the fitted level."""
    for number, picture in enumerate(batch.pictures):
        good = picture.good()
        pixels = picture.values.size if good is None else int(good.sum())
        if pixels < _FEWEST_PIXELS:
            continue
        level, expected = method._calibrate([picture], blur).noise.level, fitted.noise.level
        if abs(math.log(level / expected)) > math.log(_FACTOR) + _SCATTER / math.sqrt(pixels):
            warn(
                f"Image {number} has a noise level of about {level:.3g}, but noise_level_ is "
                f"{expected:.3g}, which makes its picture worse. Fit on images like it, or use "
                "restore(X, psf), which calibrates each image alone."
            )
            return
