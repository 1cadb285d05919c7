"""The method that stands for another, which the calibration names."""

from typing import NoReturn

from .._model.calibration import Calibration
from .._model.settings import Method, Parameter, number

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


def _no_solver(*_: object) -> NoReturn:
    raise AssertionError("`resolve` puts the chosen method in the place of this one.")


AUTO = Method(
    "AutoDeblur",
    _no_solver,
    own={"epsilon": Parameter("auto", number(at_least=0, also=["auto"]))},
    defaults={"nu": "auto"},
    stops_by_discrepancy=False,
)
