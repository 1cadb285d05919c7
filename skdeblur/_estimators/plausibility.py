"""Noticing a noise level that would smooth the whole picture away."""

from .._problem.calibration import Calibration
from .._warn import warn
from .parameters import SharedParameters

# Data that is nothing but noise spans about six standard deviations.
_MOSTLY_NOISE = 0.1


def warn_of_implausible_noise(model: SharedParameters, calibration: Calibration) -> None:
    level, contrast = calibration.noise.level, calibration.contrast
    if isinstance(model.noise_level, str):
        matters = model.tau is not None or isinstance(model.nu, str)
        if matters and not calibration.is_picture and level > _MOSTLY_NOISE * contrast:
            warn(
                "The operator is no blur and the data is not smooth, so the noise cannot be told "
                f"from the signal: its estimate, {level:.3g}, is most of the data's spread. "
                "Pass noise_level."
            )
    elif not model.preserve_range and level > max(contrast, 0.5 * calibration.peak):
        warn(
            f"noise_level={level:g} exceeds the image's whole contrast, {contrast:.3g}. With "
            "preserve_range=False it refers to the converted image, which lies within [-1, 1]."
        )
