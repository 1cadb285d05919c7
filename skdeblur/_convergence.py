"""Warnings about which stop came first. One is scikit-learn's, so the engine leaves them here."""

import math
from collections.abc import Collection, Sequence

from ._messages import Message
from ._model.settings import Settings
from ._optimize import Result
from ._optimize.stopping import STOPS_OF_TAU
from ._warn import warn

#: How the warning of `warn_of_idle_epsilon` begins, as a pattern.
IDLE_EPSILON = r"epsilon=\S+ did not act"

_STOPS_OF_TAU = {*STOPS_OF_TAU, "noise_floor"}
# These runs went as far as the method can, which is all that a small ε asks.
_EXHAUSTED = {"stationary", "no_progress"}
_OBVIOUS = {"max_iter", "callback", "no_psf"}


def warn_of_max_iter(results: Sequence[Result], settings: Settings) -> None:
    if cut_short := sum(result.stop_reason == "max_iter" for result in results):
        from sklearn.exceptions import ConvergenceWarning

        where = "" if len(results) == 1 else f" on {cut_short} of {len(results)} images"
        warn(
            Message(
                "max_iter_reached",
                f"{settings.method.title} reached max_iter={settings.max_iter}{where} before any "
                "other stop.",
                "Raise max_iter or epsilon.",
                max_iter=settings.max_iter,
                count=cut_short,
            ),
            ConvergenceWarning,
        )


def came_first(reasons: Collection[str]) -> str:
    return f"the stop {' or '.join(map(repr, sorted(reasons)))} came first"


def to_make_epsilon_count(reasons: Collection[str], least_change: float) -> str:
    ways = ["raise epsilon" + (f" above {least_change:.2g}" if least_change < math.inf else "")]
    ways += ["raise max_iter"] * ("max_iter" in reasons)
    ways += ["pass tau=None"] * (not _STOPS_OF_TAU.isdisjoint(reasons))
    return f"To make it count, {', or '.join(ways)}."


def warn_of_idle_epsilon(
    results: Sequence[Result], settings: Settings, is_searched: bool = False
) -> None:
    """If the caller chose an ε, and no run came to meet it."""
    epsilon, least = settings.epsilon, min(result.least_change for result in results)
    if epsilon in (0, settings.method.parameters["epsilon"].default) or least <= epsilon:
        return
    reasons = {result.stop_reason for result in results} - _OBVIOUS
    if reasons and (is_searched or reasons - _EXHAUSTED):
        warn(
            Message(
                "idle_epsilon",
                f"epsilon={epsilon:g} did not act: in {settings.method.title}, "
                f"{came_first(reasons)}, so any smaller epsilon gives the same result.",
                to_make_epsilon_count(reasons, least),
                epsilon=epsilon,
                least_change=least,
                stop_reasons=tuple(sorted(reasons)),
            )
        )
