"""Whether a PSF that was given fits the image, and what fits better."""

import re
from dataclasses import replace

import numpy as np

from .._blind.choice import SMALLEST_SHAKEN, cost_of
from .._blind.models import misfit_of
from .._blind.placing import is_lopsided, offset_of, width_of
from .._blind.shake import sparsity
from .._blind.view import View
from .._typing import Array
from ..psf._diagnose import is_wrapped, raw_psf_faults
from .calibration import Calibration
from .estimating import name_of, pooled
from .observation import Observation
from .settings import Settings
from .signs import most_changed
from .views import best_parts, view_of

# The spectrum costs as much as a restoration, so it is asked only above this doubt of the last
# check. One sound result in six lies above it, and nearly all that a wrong PSF has harmed.
_SUSPECT = -3.3
_CLEARLY_BETTER = 25.0  # in misfit
_NARROW = 0.9  # σ; a sharp picture may have that much blur
_MIRROR_SIDE, _KERNELS_ACROSS, _MIRROR_GAIN = 128, 3, 0.03  # the part that is tried, and `sparsity`
# Pixels. A lopsided PSF has no one centre, so it may be off by more, and by a share of its width.
_OFF_CENTRE, _OFF_IF_LOPSIDED, _SHARE_OF_WIDTH = 0.9, 1.5, 0.7
_USED = "It was used all the same"


def find_misfit(
    observation: Observation,
    restored: Array,
    psf: Array,
    doubt: float,
    known: Calibration,
    settings: Settings,
) -> str | None:
    """Words that complete "psf ...", if it clearly does not fit. `doubt` is the last check's."""
    # Defects and clipping pass for sharpness. They are sought here if the caller turned that off.
    settings = replace(
        settings,
        defects=None if settings.defects else "auto",
        saturation="auto" if known.saturation is None else known.saturation,
    )
    lopsided = is_lopsided(psf)
    # A PSF whose wings fill the frame has a spectrum that no part of the image shows.
    is_small = np.less_equal(psf.shape, np.add(observation.space, 1) // 2).all()
    if doubt > _SUSPECT and is_small and (better := _better(observation, psf, known, settings)):
        return f"does not fit it; {better}. {_USED}, and psf='auto' would estimate one"
    if lopsided and is_small and _is_turned(observation, restored, psf, settings):
        return (
            "fits it better when turned by 180 degrees, as for a correlation. "
            f"{_USED}; to turn it, use numpy.flip"
        )
    offset = offset_of(psf)
    most = _OFF_IF_LOPSIDED + _SHARE_OF_WIDTH * width_of(psf) if lopsided else _OFF_CENTRE
    is_causal = lopsided and psf.ndim == 1 and psf[len(psf) // 2] > 0
    if abs(offset).max() > most and not (is_causal or is_wrapped(psf) or raw_psf_faults(psf)):
        pixels = ", ".join(f"{value:.1f}" for value in offset.round(1) + 0.0)
        return (
            f"is off-centre by ({pixels}) pixels, which moves the picture. {_USED}; it fits better "
            "with its centre at index size // 2, where skdeblur.psf.prepare puts it"
        )
    return None


def _views(observation: Observation, settings: Settings) -> list[View]:
    parts = best_parts([observation], settings, 1)
    return list(filter(None, (view_of(part, settings, "linear") for part in parts)))


def _better(
    observation: Observation, psf: Array, known: Calibration, settings: Settings
) -> str | None:
    views = _views(observation, settings)
    if not views or (known.saturation is None and views[0].clipped.any()):
        return None  # the doubt is then the clipping's
    evidence = pooled([views])
    given = misfit_of(evidence.models.rated("given", psf))
    formula = min([evidence.models.point, *evidence.formulas()], key=cost_of)
    if cost_of(formula) > given - _CLEARLY_BETTER:
        return None
    best = evidence.best()
    if best.model == "point":
        return "the image looks sharp, at least in parts" if width_of(psf) > _NARROW else None
    # With fewer digits, the images of a stack mostly give one and the same warning.
    name = re.sub(r"(?<=[=x])[\d.]+", _shortened, name_of(best)) if best.spec else name_of(best)
    return f"the blur looks like {name}"


def _shortened(number: re.Match) -> str:
    if number.string[: number.start()].endswith(("ndim=", "size=")):
        return number[0]
    return f"{(value := float(number[0])):.{int(value < 10)}f}"


def _is_turned(observation: Observation, restored: Array, psf: Array, settings: Settings) -> bool:
    """The spectrum is blind to this, but only the right way round leaves clean edges."""
    if psf.ndim != 2 or min(observation.space) < SMALLEST_SHAKEN:
        return False
    side = max(_MIRROR_SIDE, _KERNELS_ACROSS * max(psf.shape))
    part = observation.cut(most_changed(observation.pixels, restored, side**2))
    if not (views := _views(part, settings)) or min(views[0].shape) < SMALLEST_SHAKEN:
        return False
    kernels = [np.ascontiguousarray(kernel, np.float32) for kernel in (psf, np.flip(psf))]
    as_given, turned = sparsity(views, kernels)
    return turned - as_given > _MIRROR_GAIN
