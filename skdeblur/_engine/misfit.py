"""Whether a PSF that was given fits the image, and what fits better."""

import re
from dataclasses import replace

import numpy as np

from .._blind.choice import Choice
from .._blind.evidence import SMALLEST, SMALLEST_SHAKEN, cost_of
from .._blind.models import misfit_of
from .._blind.narrowing import narrower
from .._blind.placing import is_lopsided, offset_of, spread_of, width_of
from .._blind.shake import sparsity
from .._blind.view import View
from .._typing import Array
from .calibration import Calibration
from .estimating import name_of, pooled
from .observation import Observation
from .settings import Settings
from .signs import Signs, counted_in, most_changed
from .views import best_parts, view_of

# The models cost as much as two restorations, so they are asked only above this product of
# `coarseness` and `roughness`, or this lead of a narrower PSF. Few sound results are.
_COARSE, SUSPECT = 4.0, 0.25
_NEGLIGIBLE = 0.05  # `left`; without noise, a residual is coarse under the true PSF too
_ROUGH = 2.0  # a PSF that is the wrong way round leaves more `roughness` than this
_CLEARLY_BETTER = 25.0  # in misfit
_NARROW = 0.9  # σ; a sharp picture may have that much blur
_MIRROR_SIDE, _KERNELS_ACROSS = 128, 3  # of the part that is tried both ways round
_MIRROR_GAIN = 0.045  # in `sparsity`
_OFF_CENTRE, _OFF_IF_LOPSIDED, _LIT = 0.9, 2.4, 0.02  # pixels, pixels, and a share of the peak
# No real PSF is exact, a streak least of all. Unless a result fails, its spread may be off by this.
_ALIKE = 0.15
_MOST_CLIPPED = 0.2  # of the pixels; white paper has lost its noise, which bends the spectrum
_JUDGED_PIXELS = {1: 2**12, 2: 128**2, 3: 36**3}  # for the PSF's width
LOOKS_SHARP = "the image looks sharp, at least in parts"


def find_misfit(
    observation: Observation,
    restored: Array,
    psf: Array,
    signs: Signs,
    lead: float,
    known: Calibration,
    settings: Settings,
) -> str | None:
    """Words that complete "psf ...", if it clearly does not fit. `lead` is from `fit_width`."""
    lopsided, may_be_clipped = is_lopsided(psf), settings.saturation is None
    # Defects and clipping pass for sharpness. They are sought here if the caller turned that off.
    settings = replace(
        settings,
        defects=None if settings.defects else "auto",
        saturation="auto" if may_be_clipped else known.saturation,
    )
    # A PSF whose wings fill the frame has a spectrum that no part of the image shows.
    is_small = np.less_equal(psf.shape, np.add(observation.space, 1) // 2).all()
    is_coarse = signs.coarseness * signs.roughness > _COARSE and signs.left > _NEGLIGIBLE
    is_suspect = is_coarse or lead > SUSPECT or bool(signs.failure)
    views = _views(observation, settings) if is_suspect and is_small else []
    is_fair = views and views[0].clipped.mean() <= (0 if may_be_clipped else _MOST_CLIPPED)
    if is_fair and (better := _better(views, psf, not signs.failure)):
        return f"does not fit it; {better}. psf='auto' would estimate one"
    may_be_turned = lopsided and is_small and (is_suspect or signs.roughness > _ROUGH)
    if may_be_turned and _is_turned(observation, restored, psf, settings):
        return (
            "fits it better when turned by 180 degrees, as for a correlation. "
            "To turn it, use numpy.flip"
        )
    if _is_off_centre(psf, lopsided):
        pixels = ", ".join(f"{value:.1f}" for value in offset_of(psf).round(1) + 0.0)
        return (
            f"is off-centre by ({pixels}) pixels, which moves the picture. It fits better "
            "with its centre at index size // 2, where skdeblur.psf.prepare puts it"
        )
    return None


def fit_width(
    observation: Observation, restored: Array, fit: Array, psf: Array, known: Calibration
) -> tuple[Array, float]:
    """As `narrower`, where the image changed most. The blur of the result fills its holes."""
    region = most_changed(fit, restored, _JUDGED_PIXELS[min(known.ndim, 3)])
    part = observation.cut(region)
    values = np.where(counted_in(part, known), part.pixels, fit[region])[0].astype(float)
    if min(values.shape) < SMALLEST or not np.ptp(values) > 0:
        return np.ones(psf.ndim), 0.0
    return narrower(values, psf)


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


def _better(views: list[View], psf: Array, is_mild: bool) -> str | None:
    evidence = pooled([views])
    given = misfit_of(evidence.models.rated("given", psf))
    formula = min([evidence.models.point, *evidence.formulas], key=cost_of)
    if cost_of(formula) > given - _CLEARLY_BETTER:
        return None
    apart = np.linalg.norm(spread_of(formula.kernel) - spread_of(psf))
    if is_mild and apart < _ALIKE * np.linalg.norm(spread_of(psf)):
        return None
    best = Choice(evidence).best
    if best.model == "point":
        return LOOKS_SHARP if width_of(psf) > _NARROW else None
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
