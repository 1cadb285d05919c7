"""The default grid, and whether a grid was wide enough."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine import Calibration, Method, Settings, choose_nu, resolve
from .._warn import warn

# Close together near the default, where the best value mostly lies.
_TAUS = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 1.05, 1.2, 1.5)
_NU_FACTORS = 2.0 ** np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3])
# In dB. Closer scores mean pictures that no one could tell apart.
_TIE = 1e-3


def default_grid(settings: Settings, calibration: Calibration) -> dict[str, list[float]]:
    """τ for a method that stops early, and ν about its automatic value for one that does not."""
    settings = resolve(settings, calibration)
    if settings.method.stops_by_discrepancy:
        return {"tau": list(_TAUS)}
    automatic = choose_nu(replace(settings, nu="auto"), calibration)
    return {"nu": [float(f"{automatic * factor:.3g}") for factor in _NU_FACTORS]}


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


def warn_of_edges(method: Method, results: Mapping[str, Any], best: int) -> None:
    """Warn of each number that won at an end of its range, clear of the value next to it."""
    candidates: Sequence[Mapping[str, Any]] = results["params"]
    scores, winner = results["mean_test_score"], candidates[best]
    for name, value in winner.items():
        if not is_number(value):
            continue
        rivals = [
            (other[name], score)
            for other, score in zip(candidates, scores, strict=True)
            if is_number(other.get(name)) and other[name] != value
        ]
        values = [rival for rival, _ in rivals]
        if not values or min(values) < value < max(values):
            continue
        nearest = min(values, key=lambda rival: abs(rival - value))
        margin = scores[best] - max(score for rival, score in rivals if rival == nearest)
        if margin > _TIE and not _is_limit(method, name, value, value - nearest):
            end, beyond = ("largest", "larger") if value > nearest else ("smallest", "smaller")
            warn(
                f"The best {name}, {value:g}, lies at the edge of the grid: it is the {end} that "
                f"was tried. Add {beyond} values to param_grid."
            )
