"""What ``penalty="tv"`` makes of a method that would stop early."""

import math
from dataclasses import replace

from .._model.calibration import Calibration
from .._model.settings import Settings
from .._optimize import Iterates, Problem
from .._priors.roughness import Variation
from .penalised import total_variation_weight

# The gradient, over the contrast, below which the penalty is a parabola. Less gives flatter areas
# and a stiffer problem.
_ROUNDING = 0.01


def with_variation(settings: Settings) -> Settings:
    """The same solver, run to the minimiser of the fit plus ν times the total variation."""
    plain, penalty = settings.method, settings.own.get("penalty")
    if not (isinstance(penalty, str) and penalty == "tv" and plain.stops_by_discrepancy):
        return settings

    def solver(problem: Problem, given: Settings, calibration: Calibration) -> Iterates:
        rounding = _ROUNDING * problem.contrast * math.sqrt(len(problem.data))
        return plain.solver(replace(problem, roughness=Variation(rounding)), given, calibration)

    method = replace(
        plain,
        solver=solver,
        nu_rule=total_variation_weight,
        stops_by_discrepancy=False,
        takes_plain_steps=False,
        unseen=tuple({"tau", *plain.unseen}),
        inner_stops=tuple({*plain.inner_stops} - {"tau"}),
    )
    # Without a weight it would be no penalty at all, so the papers' default of 0 leaves it open.
    return replace(settings, method=method, nu=settings.nu or "auto")
