"""The default grid, its table of results, and whether it was worth searching and wide enough."""

import math
import numbers
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .._messages import Message, warn
from .._methods.posing import choose_nu
from .._model import Calibration, Method, Settings
from .._pipeline.findings import came_first, to_make_epsilon_count
from .._selection.choice import resolve
from ._trials import Trial, alike_but_for, key_of

# Close together near the default, where the best value mostly lies.
_TAUS = (0.5, 0.8, 0.9, 0.95, 0.975, 1.0, 1.05, 1.2, 1.5)
_NU_FACTORS = 2.0 ** np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3])
# In dB. Closer scores mean pictures that no one could tell apart.
_TIE = 1e-3


def _least_tau(calibration: Calibration) -> float:
    """The noise floor of the channel that has the highest, rounded up."""
    floors = [floor for one in calibration.of_channels for floor in one.noise.floors]
    return math.ceil(100 * max(floors or calibration.noise.floors, default=0.0)) / 100


def _rounded(nu: float) -> float:
    return float(f"{nu:.3g}")


def _least_nu(settings: Settings, calibration: Calibration) -> float:
    """No score notices that a lower ν lets the scene take up the PSF's error."""
    settings = resolve(settings, calibration)
    if not (calibration.psf_error and settings.method.follows_likelihood):
        return 0.0
    return _rounded(choose_nu(replace(settings, nu="auto"), calibration))


def default_grid(settings: Settings, calibration: Calibration) -> dict[str, list[float]]:
    """τ for a method that stops early, and ν about its automatic value for one that does not."""
    settings = resolve(settings, calibration)
    if settings.method.stops_by_discrepancy:
        least = _least_tau(calibration)
        # A floor above 1 shows that the noise level was given too low.
        return {"tau": sorted({max(round(tau * max(least, 1.0), 3), least) for tau in _TAUS})}
    automatic = choose_nu(replace(settings, nu="auto"), calibration)
    least = _least_nu(settings, calibration)
    return {"nu": [nu for nu in map(_rounded, automatic * _NU_FACTORS) if nu >= least]}


def distinct(trials: Sequence[Trial]) -> list[Trial]:
    """Of a default grid's values that give one result, only the one nearest to its middle."""
    runs = groupby(range(len(trials)), lambda index: trials[index].score)
    return [trials[min(run, key=lambda index: abs(index - len(trials) // 2))] for _, run in runs]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_limit(method: Method, name: str, value: float, step: float) -> bool:
    """Whether the parameter can go no further, as ``nu=0`` and ``levels=1`` cannot."""
    # A small step suits a real parameter, and a whole one a count.
    for beyond in (value + 1e-9 * step, value + int(np.sign(step))):
        with suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
            method.parameters[name].check(name, beyond)
            return False
    return True


def _is_unmet(name: str, trial: Trial) -> bool:
    """Whether another stop came first, so that a stricter value would end the same."""
    if name == "epsilon":
        return bool(trial.least_change > trial.params[name])
    stops_early = trial.settings.method.stops_by_discrepancy
    return name == "tau" and stops_early and "discrepancy" not in trial.reasons


def warn_of_edges(trials: Sequence[Trial], best: Trial, calibration: Calibration) -> None:
    """Warn of each number that won at an end of its range, clear of the value next to it."""
    method = best.settings.method
    least_tau = _least_tau(calibration) if method.stops_by_discrepancy else 0.0
    for name, value in best.params.items():
        if not is_number(value):
            continue
        others = [one for one in trials if is_number(one.params.get(name))]
        values = [one.params[name] for one in others if one.params[name] != value]
        if not values or min(values) < value < max(values):
            continue
        nearest = min(values, key=lambda one: abs(one - value))
        if value < nearest and (_is_unmet(name, best) or (name == "tau" and value <= least_tau)):
            continue
        if value < nearest and name == "nu" and value == _least_nu(best.settings, calibration):
            continue
        margin = best.score - max(one.score for one in others if one.params[name] == nearest)
        if margin > _TIE and not _is_limit(method, name, value, value - nearest):
            end, beyond = ("largest", "larger") if value > nearest else ("smallest", "smaller")
            fact = f"The best {name}, {value:g}, lies at the edge of the grid: "
            fact += f"it is the {end} that was tried."
            advice, at = f"Add {beyond} values to param_grid.", float(value)
            warn(Message("best_at_edge_of_grid", fact, advice, name=name, value=at, beyond=beyond))


def _why_idle(name: str, trials: Sequence[Trial]) -> Message:
    reasons = frozenset().union(*(trial.reasons for trial in trials))
    code, advice = "idle_parameter", ""
    if "no_psf" in reasons:
        code, advice = "search_without_psf", "Give a psf."
        fact = "no PSF was found, so the image is left as it is."
    elif name == "tau" and not trials[0].settings.method.stops_by_discrepancy:
        code, advice = "tau_only_derives_nu", "To make it count, pass nu='auto'."
        fact = "this method takes tau only to derive nu."
    elif name == "boundary":
        fact = "an operator keeps its own, and a Dask array's crops have none. Search it in memory."
    elif name == "max_iter":
        fact = f"{came_first(reasons)}. To make it count, try lower values."
    elif name not in ("tau", "epsilon"):
        fact = "it has no effect on this image with the other settings. Search another parameter."
    elif not all(_is_unmet(name, trial) for trial in trials if trial.params[name] is not None):
        fact = "all its values are met in the same step. To make it count, spread them wider."
    elif name == "epsilon":
        way, advice = to_make_epsilon_count(reasons, min(trial.least_change for trial in trials))
        fact = f"{came_first(reasons)}. {way}"
    else:
        ways = {"tolerance": ", or lower epsilon", "max_iter": ", or raise max_iter"}
        others = "".join(way for reason, way in ways.items() if reason in reasons)
        fact = f"{came_first(reasons)}. To make it count, try higher values{others}."
    return Message(code, fact, advice, name=name)


def warn_of_idle_parameters(trials: Sequence[Trial]) -> None:
    """Warn of each parameter whose values all give one score, whatever the others are."""
    for name in sorted({name for trial in trials for name in trial.params}):
        having = [trial for trial in trials if name in trial.params]
        places = alike_but_for(frozenset({name}), [trial.params for trial in having])
        rows = [[having[index] for index in row] for row in places]
        rows = [row for row in rows if len({key_of(trial.params[name]) for trial in row}) > 1]
        if rows and all(trial.score == row[0].score for row in rows for trial in row):
            why = _why_idle(name, [trial for row in rows for trial in row])
            lead = f"The search over {name} changed nothing, so its best value is arbitrary: "
            warn(why.prefixed(lead))


def _column(name: str, trials: Sequence[Trial]) -> Any:
    """Masked where a candidate does not have the parameter."""
    values = {i: trial.params[name] for i, trial in enumerate(trials) if name in trial.params}
    dtype = np.array([*values.values()]).dtype if all(map(is_number, values.values())) else object
    column = np.ma.masked_all(len(trials), dtype)
    for index, value in values.items():
        column[index] = value
    return column


def tabulate(trials: Sequence[Trial]) -> dict[str, Any]:
    """As scikit-learn's ``cv_results_``, with one split, and scoring timed as part of fitting."""
    scores = np.array([trial.score for trial in trials])
    zeros = ("std_fit_time", "mean_score_time", "std_score_time", "std_test_score")
    names = sorted({name for trial in trials for name in trial.params})
    return {
        "params": [trial.params for trial in trials],
        **{f"param_{name}": _column(name, trials) for name in names},
        "mean_test_score": scores,
        "split0_test_score": scores.copy(),
        "rank_test_score": (1 + np.searchsorted(np.sort(-scores), -scores)).astype(np.int32),
        "stop_reason": [", ".join(sorted(trial.reasons)) for trial in trials],
        "mean_fit_time": np.array([trial.seconds for trial in trials]),
        **{name: np.zeros(len(trials)) for name in zeros},
    }
