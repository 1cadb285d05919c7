"""How smooth glowing objects are, and whether a method for edges suits them better.

A prior that suits a scene explains it with fewer free values than another, and so would better
predict a second exposure. `Probe` measures that.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from .._methods.auto import AUTO
from .._methods.choice import resolve
from .._methods.photometric_method import PHOTOMETRIC, POINTLIKE
from .._model.calibration import Calibration
from .._model.variance import deviation_of
from .._typing import Array
from .points import is_solid, suits_points
from .risk import Probe
from .trial import Risk, Trial

LADDER = (POINTLIKE, 1e-4, 4e-4, 1.5e-3, 6e-3, 2.5e-2, 0.1, 0.4)
_FIRST_RUNG = 3
# Variances, over the part and for each of its pixels: a smoother fit that costs less is as good.
_TIE, _TIE_EACH = 30.0, 0.003
_PEAKED = 3.0  # times as high as the image's peak, a point is restored and an edge is not
_EDGE_MARGIN = 0.05
_UNSURE = 50.0  # variances: two standard errors of the risk of a fit with thirty free values
_STRICTER = 1.8  # times the noise that the other method is also tried for


def _best_rung(risk_at: Callable[[float], Risk], tie: float) -> tuple[float, Risk]:
    """The smoothness that a walk along the ladder ends at, and its risk."""
    risk_at = cache(risk_at)

    def at(rung: int) -> float:
        return risk_at(LADDER[rung]).weighted if 0 <= rung < len(LADDER) else math.inf

    rung = _FIRST_RUNG
    way = -1 if at(rung - 1) < at(rung) - tie else 1
    while at(rung + way) < at(rung) + way * tie:
        rung += way
    return LADDER[rung], risk_at(LADDER[rung])


def by_trial(trial: Trial, known: Calibration, fit: Array, has_rival: bool) -> Calibration:
    """With the smoothness that predicts best and, if it `has_rival`, the better method."""
    assert known.emission is not None
    probe = Probe(trial.part, known, 0, deviation_of(trial.part, known, fit, known.emission))
    tie, top = min(_TIE, _TIE_EACH * probe.count), max(known.emission.tops)
    bounds = trial.settings.bounds
    smoothness, risk = _best_rung(
        lambda one: trial.risk(known.with_emission(smoothness=one), probe), tie
    )
    known = known.with_emission(smoothness=smoothness)
    to_the_end = replace(trial, settings=PHOTOMETRIC.settings(bounds=bounds))
    finish = partial(to_the_end.restored_light, known)
    # In other scenes, that weight would set the noise free too.
    if smoothness == POINTLIKE and not suits_points(trial.restored_light(known), finish):
        known = known.with_emission(smoothness=LADDER[1])
    if not has_rival:
        return known
    rival = replace(trial, settings=resolve(AUTO.settings(bounds=bounds), known))
    stricter = replace(known, strictness=_STRICTER)
    usual, strict = (rival.risk(one, probe) for one in (known, stricter))
    # Without points, a low rung hints at sharp edges, and these may ring.
    margin = 1 + _EDGE_MARGIN * (smoothness <= LADDER[_FIRST_RUNG])
    is_calm = margin * risk.plain < min(usual.plain, strict.plain)
    wins = risk.weighted < min(usual.weighted, strict.weighted)
    # Total variation cuts the peaks of a signal flat, which the risk hardly sees.
    is_tied = known.ndim == 1 and risk.weighted < min(usual.weighted, strict.weighted) + _UNSURE
    if is_tied and not is_solid(fit):
        return known.with_emission(is_better=True)
    if wins and (is_calm or trial.restored_light(known).max() > _PEAKED * top):
        return known.with_emission(is_better=True)
    # On a background, noise is what the bound turns into false light.
    return stricter if known.floors and strict.weighted < usual.weighted - tie else known
