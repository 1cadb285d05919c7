"""The regularizing active set method."""

from typing import Any

from .._checks import check_choice
from .._messages import Message
from .._model.parameters import Parameter, number
from .._model.settings import Method, Settings
from .._optimize import Iterates, Problem
from .._warn import warn
from ..operators import Operator, as_operator
from .active_set import HEADROOM, Model, needed_nu, regularizing_active_set
from .variation import with_variation

# Higher powers of a residual leave the range of float64.
_POWER = Parameter(2.0, number(above=0, at_most=20))


def _as_penalty(name: str, value: Any) -> str | Operator:
    if isinstance(value, str):
        return check_choice(name, value, ("identity", "gradient", "tv"))
    try:
        return as_operator(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be 'identity', 'gradient', 'tv', an operator or a matrix; "
            f"as_operator says: {error}"
        ) from None


def _solver(problem: Problem, settings: Settings, _: object) -> Iterates:
    p, q, decay = (float(settings.own[name]) for name in ("p", "q", "nu_decay"))
    penalty = _as_penalty("penalty", settings.own["penalty"])
    model = Model(p, q, penalty, decay, rescales_nu=isinstance(settings.nu, str))
    return regularizing_active_set(problem, model)


def _first_nu(noise: float, settings: Settings, _: object) -> float:
    # A weight that is not going to shrink starts where it would have ended.
    own = settings.own
    return (HEADROOM if own["nu_decay"] < 1 else 1) * needed_nu(noise, own["p"], own["q"])


def _adapt(settings: Settings) -> Settings:
    settings, decay = with_variation(settings), settings.own["nu_decay"]
    was_asked = not isinstance(settings.nu, str) and settings.nu > 0
    if was_asked and decay < 1 and settings.tau is None and settings.method is ACTIVE_SET:
        warn(
            Message(
                "nu_decays_to_zero",
                f"nu will not govern the result: with tau=None, nu_decay={decay:g} shrinks it to "
                "nothing, as in the paper, and the noise is fitted.",
                "Pass nu_decay=1 to keep nu.",
                nu_decay=float(decay),
            )
        )
    return settings


ACTIVE_SET = Method(
    "RegularizingActiveSet",
    _solver,
    own={
        "p": _POWER,
        "q": _POWER,
        "penalty": Parameter("identity", _as_penalty),
        "nu_decay": Parameter(0.5, number(above=0, at_most=1)),
    },
    defaults={"epsilon": 1e-3, "nu": "auto"},
    unseen=("epsilon",),
    nu_rule=_first_nu,
    ignores_impulses=lambda settings: settings.own["p"] < 2,
    adapt=_adapt,
)
