"""Many values of τ and ε for the price of few runs, since mostly they only say where one stops."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._methods.posing import choose_nu, stopping_of
from .._methods.running import Stops, run, separate_calibrations
from .._model import Blur, Calibration, Observation, Settings
from .._optimize import Result, Watch
from .._typing import Array
from .choice import resolve

Value = TypeVar("Value")


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """What is kept of a restoration. Channels that ran apart each have a reason."""

    value: Value
    reasons: frozenset[str]
    #: As in `Result`.
    least_change: float


class _Stop(NamedTuple):
    """A candidate's place in a sweep. Each limit is laxer the higher it is."""

    #: Candidates that differ in this have nothing in common.
    path: tuple
    #: The limits that also end the solver's inner loops, so that it can take only one of each.
    inner: dict[str, float]
    #: Those that it never sees.
    outer: dict[str, float]

    def is_on_the_way_to(self, end: "_Stop") -> bool:
        later = all(limit >= end.outer[name] for name, limit in self.outer.items())
        return (self.path, self.inner) == (end.path, end.inner) and later

    def ends_like(self, laxer: "_Stop", outcome: Outcome) -> bool:
        """A limit that was never met might as well have been stricter."""
        met = {
            "tau": not outcome.reasons.isdisjoint({"discrepancy", "noise_floor"}),
            "epsilon": outcome.least_change <= laxer.inner.get("epsilon", 0),
        }
        return (self.path, self.outer) == (laxer.path, laxer.outer) and all(
            limit == laxer.inner[name] or (limit < laxer.inner[name] and not met[name])
            for name, limit in self.inner.items()
        )


def _stop_of(settings: Settings, calibration: Calibration) -> _Stop:
    method, target = settings.method, stopping_of(settings, calibration).target
    if target is not None:  # two values of τ are one only if they are so in each channel
        apart = (*calibration.of_channels, *separate_calibrations(calibration))
        target += sum(stopping_of(settings, one).target or 0.0 for one in apart)
    limits = {"tau": -math.inf if target is None else target, "epsilon": settings.epsilon}
    inner, outer = (
        {name: limits.pop(name) for name in names} for names in (method.inner_stops, method.unseen)
    )
    if "tau" in limits and target is None:
        limits["tau"] = settings.tau or 0.0
    # Without a target there is no stall either, not even in an inner loop.
    watches_noise = "tau" in inner and target is not None
    return _Stop((choose_nu(settings, calibration), watches_noise, *limits.values()), inner, outer)


def sweep(
    observation: Observation,
    blur: Blur,
    calibration: Calibration,
    candidates: Sequence[Settings],
    rate: Callable[[Array], Value],
    *,
    reblur: bool,
    watch: Watch | None = None,
) -> list[Outcome[Value]]:
    """As a `run` for each of `candidates`, which differ only in τ and ε.

    `rate` sees each distinct image once; with `reblur`, it sees the image's blur instead.
    """
    candidates = [resolve(settings, calibration) for settings in candidates]
    stops = [_stop_of(settings, calibration) for settings in candidates]

    def turn(index: int) -> list[float]:
        _, inner, outer = stops[index]
        return [*(-limit for limit in inner.values()), *outer.values()]

    fit = np.empty(observation.pixels.shape, observation.dtype) if reblur else None
    solve = partial(run, observation, blur, calibration, watch=watch, reblurred=fit)
    outcomes: dict[int, Outcome[Value]] = {}
    waiting = sorted(range(len(stops)), key=turn)
    while waiting:
        along = [i for i in waiting if stops[i].is_on_the_way_to(stops[waiting[0]])]
        found = _one_run(solve, [candidates[i] for i in along], rate)
        for done, outcome in zip(along, found, strict=True):
            outcomes |= {i: outcome for i in waiting if stops[i].ends_like(stops[done], outcome)}
        waiting = [i for i in waiting if i not in outcomes]
    return [outcomes[i] for i in range(len(stops))]


def _one_run(
    solve: Callable[..., Result], candidates: list[Settings], rate: Callable[[Array], Value]
) -> list[Outcome[Value]]:
    """Run the first candidate, and take the others' results on its way."""
    # Channels that run apart report one after the other.
    parts: list[list[Result]] = [[] for _ in candidates]

    def take(arrived: dict[int, Result], fit: Array | None) -> None:
        kept = None if fit is None else fit.copy()
        for index, result in arrived.items():
            parts[index].append(result if kept is None else replace(result, image=kept))

    last = solve(candidates[0], stops=Stops(candidates, take))
    if not parts[0]:  # no solver ran, as there is no blur
        parts = [[last]] * len(parts)
    outcomes, values = [], {}
    for results in parts:
        if (steps := tuple(result.n_iter for result in results)) not in values:
            values[steps] = rate(np.concatenate([result.image for result in results]))
        reasons = frozenset(result.stop_reason for result in results)
        outcomes.append(Outcome(values[steps], reasons, min(r.least_change for r in results)))
    return outcomes
