"""Whether a PSF that was given fits the image, and what fits better."""

import re
from dataclasses import replace

import numpy as np

from .._blind.choice import Choice
from .._blind.estimating import name_of, pooled
from .._blind.evidence import SMALLEST_SHAKEN, cost_of
from .._blind.models import misfit_of
from .._blind.shake import sparsity
from .._blind.view import View
from .._blind.views import best_parts, view_of
from .._messages import Message
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Settings
from .._typing import Array
from ..psf._placing import is_lopsided, offset_of, spread_of, width_of
from .signs import most_changed

# The spectrum costs as much as a restoration, so it is asked only above this doubt of the last
# check. One sound result in ten lies above it, and nearly all that a wrong PSF has harmed.
_SUSPECT = -2.4
_FLAWLESS = -5.7  # a PSF that is the wrong way round leaves more doubt than this
_CLEARLY_BETTER = 25.0  # in misfit
_NARROW = 0.9  # σ; a sharp picture may have that much blur
_MIRROR_SIDE, _KERNELS_ACROSS = 128, 3  # of the part that is tried both ways round
_MIRROR_GAIN = 0.045  # in `sparsity`
_OFF_CENTRE, _OFF_IF_LOPSIDED, _LIT = 0.9, 2.4, 0.02  # pixels, pixels, and a share of the peak
# No real PSF is exact, a streak least of all. With little doubt, its spread may be off by a share.
_MILD, _ALIKE = -1.0, 0.15
_MOST_CLIPPED = 0.2  # of the pixels; white paper has lost its noise, which bends the spectrum
_USED = "It was used all the same"


def find_misfit(
    observation: Observation,
    restored: Array,
    psf: Array,
    doubt: float,
    known: Calibration,
    settings: Settings,
) -> Message | None:
    """What is wrong with `psf`, if it clearly does not fit. `doubt` is the last check's."""
    lopsided, may_be_clipped = is_lopsided(psf), settings.saturation is None
    # Defects and clipping pass for sharpness. They are sought here if the caller turned that off.
    settings = replace(
        settings,
        defects=None if settings.defects else "auto",
        saturation="auto" if may_be_clipped else known.saturation,
    )
    # A PSF whose wings fill the frame has a spectrum that no part of the image shows.
    is_small = np.less_equal(psf.shape, np.add(observation.space, 1) // 2).all()
    views = _views(observation, settings) if doubt > _SUSPECT and is_small else []
    is_fair = views and views[0].clipped.mean() <= (0 if may_be_clipped else _MOST_CLIPPED)
    if is_fair and (better := _better(views, psf, doubt)):
        advice = f"{_USED}, and psf='auto' would estimate one."
        return Message("psf_misfit", f"psf does not fit it; {better}.", advice, better=better)
    may_be_turned = lopsided and is_small and doubt > _FLAWLESS
    if may_be_turned and _is_turned(observation, restored, psf, settings):
        fact = "psf fits it better when turned by 180 degrees, as for a correlation."
        return Message("psf_turned", fact, f"{_USED}; to turn it, use numpy.flip.")
    if _is_off_centre(psf, lopsided):
        offset = tuple((offset_of(psf).round(1) + 0.0).tolist())
        pixels = ", ".join(f"{value:.1f}" for value in offset)
        return Message(
            "psf_off_centre",
            f"psf is off-centre by ({pixels}) pixels, which moves the picture.",
            f"{_USED}; it fits better with its centre at index size // 2, where "
            "skdeblur.psf.prepare puts it.",
            offset=offset,
        )
    return None


def _views(observation: Observation, settings: Settings) -> list[View]:
    parts = best_parts([observation], settings, 1)
    return list(filter(None, (view_of(part, settings, "linear") for part in parts)))


def _is_off_centre(psf: Array, lopsided: bool) -> bool:
    offset, centre = abs(offset_of(psf)).max(), np.array(psf.shape) // 2
    if not lopsided:
        return offset > _OFF_CENTRE
    # Some centre a shake's light, some its extent, and some let it start at the centre.
    lit = psf > _LIT * psf.max()
    middle = (np.argwhere(lit).min(axis=0) + np.argwhere(lit).max(axis=0)) / 2
    return min(offset, abs(middle - centre).max()) > _OFF_IF_LOPSIDED and not lit[tuple(centre)]


def _better(views: list[View], psf: Array, doubt: float) -> str | None:
    evidence = pooled([views])
    given = misfit_of(evidence.models.rated("given", psf))
    formula = min([evidence.models.point, *evidence.formulas], key=cost_of)
    if cost_of(formula) > given - _CLEARLY_BETTER:
        return None
    apart = np.linalg.norm(spread_of(formula.kernel) - spread_of(psf))
    is_mild = doubt <= (0 if formula.model == "motion" else _MILD)
    if is_mild and apart < _ALIKE * np.linalg.norm(spread_of(psf)):
        return None
    best = Choice(evidence).best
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
