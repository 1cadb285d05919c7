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
    """Warn, once, if an image's noise, sign or clipping is clearly not what was fitted."""
    for number, picture in enumerate(batch.pictures):
        good = picture.good()
        pixels = picture.values.size if good is None else int(good.sum())
        if pixels < _FEWEST_PIXELS:
            continue
        own = method._calibrate([picture], blur)
        level, expected, change = own.noise.level, fitted.noise.level, None
        if abs(math.log(level / expected)) > math.log(_FACTOR) + _SCATTER / math.sqrt(pixels):
            change = f"has a noise level of about {level:.3g}, but noise_level_ is {expected:.3g}"
        elif isinstance(method.bounds, str) and own.signed and not fitted.signed:
            change = "is clearly signed, but fit saw no negative values and set a bound at zero"
        elif method.saturation == "auto" and own.peak > (fitted.saturation or math.inf) > 0:
            change = f"is brighter than {fitted.saturation:g}, where the fitted images were clipped"
        if change:
            warn(
                f"Image {number} {change}, which makes its picture worse. Fit on images like it, "
                "or use restore(X, psf), which calibrates each image alone."
            )
            return
