"""The method that ``method="auto"`` stands for."""

from .._methods.auto import AUTO
from .._methods.registry import method_named
from .._model import SHARED, Calibration, Settings

# Most of a dark scene is under a tenth of its peak. There the bound at zero does the work, and it
# takes more steps to act than a denoiser's few rounds allow.
_DARK_SHARE = 0.5
# The norm of a PSF that spreads light over 400 pixels.
_WIDE_PSF_NORM = 0.05
# Stars on empty sky have no texture for a denoiser to work with, under any PSF.
_EMPTY_SHARE = 0.9


def choose_method(calibration: Calibration) -> str:
    if not calibration.has_psf:
        return "pbb"
    tried = [one.emission for one in calibration.of_channels or [calibration]]
    if 2 * sum(found is not None and found.is_better for found in tried) > len(tried):
        return "photometric"
    too_dark = _DARK_SHARE if calibration.psf_norm < _WIDE_PSF_NORM else _EMPTY_SHARE
    return "pnp" if calibration.ndim == 2 and calibration.darkness <= too_dark else "tv"


def resolve(settings: Settings, calibration: Calibration, chosen: str | None = None) -> Settings:
    """Settings whose method has a solver. `chosen` is one that was settled earlier."""
    if settings.method is not AUTO:
        return settings
    params = {name: getattr(settings, name) for name in SHARED}
    for name in ("epsilon", "nu"):
        if isinstance(params[name], str):
            del params[name]
    return method_named(chosen or choose_method(calibration)).unchecked_settings(params)
