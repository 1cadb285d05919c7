"""Noticing that an image no longer fits the calibration of ``fit``."""

import math

from .._messages import Message
from .._model.calibration import Calibration
from .._selection.emission import try_photometric
from .._tiling.samples import joined
from .._warn import warn
from .calibrating import STAGES, calibrate_and_correct
from .reading import Images

_FACTOR = 2.0  # a level that is off by less costs little, and frames do differ
# An estimate from n pixels is trusted to within this many times 1/sqrt(n).
_SCATTER = 16.0
_FEWEST_PIXELS = 1024  # fewer tell too little of their noise


def warn_of_drift(images: Images, fitted: Calibration) -> None:
    """Warn, once, if an image's noise, sign or clipping is clearly not what was fitted."""
    blur, settings = images.blur, images.settings
    observations = [joined(images.sample_of_first(), 1)] if images.is_lazy else images.observations
    stages = [stage for stage in STAGES if stage is not try_photometric]  # that one is costly
    for number, one in enumerate(observations):
        pixels = round(one.pixels.size * one.good_share())
        if pixels < _FEWEST_PIXELS:
            continue
        own, _ = calibrate_and_correct([one], blur, settings, stages)
        level, expected, change = own.noise.level, fitted.noise.level, None
        if abs(math.log(level / expected)) > math.log(_FACTOR) + _SCATTER / math.sqrt(pixels):
            change = f"has a noise level of about {level:.3g}, but noise_level_ is {expected:.3g}"
        elif (
            isinstance(settings.bounds, str) and own.signed and not (fitted.signed or fitted.floors)
        ):
            change = "is clearly signed, but fit saw no negative values and set a bound at zero"
        elif settings.saturation == "auto" and own.offset + own.peak > fitted.brightest_clipped > 0:
            change = f"is brighter than {fitted.saturation:g}, where the fitted images were clipped"
        if change:
            warn(
                Message(
                    "unlike_fitted_images",
                    f"Image {number} {change}, which makes its picture worse.",
                    "Fit on images like it, or use restore(X, psf), which calibrates on X itself.",
                    image=number,
                )
            )
            return
