"""Checks of the values that parameters may have."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backend.devices import NAMES
from .._checks import as_real_array, check_choice, check_number, show
from .._messages import Message, coded
from .._warn import warn

#: Takes the parameter's name and value, and raises if the value is wrong.
Check = Callable[[str, Any], object]

_SUSPICIOUS_TAU = 0.5  # lower, and it is likelier a noise level than a factor on one


class Parameter(NamedTuple):
    default: Any
    check: Check


def number(**limits: Any) -> Check:
    """A check for a number; the keywords are those of `check_number`."""
    return partial(check_number, **limits)


def one_of(*choices: str | bool | None) -> Check:
    return partial(check_choice, choices=choices)


def is_map(noise_level: Any) -> bool:
    """Whether it is σ for each pixel: an array, or a list with one for each image."""
    return isinstance(noise_level, list | tuple) or bool(getattr(noise_level, "shape", ()))


def check_noise_level(name: str, value: Any) -> None:
    if not is_map(value):  # a map is checked along with its image
        check_number(name, value, at_least=0, also=["auto"])


def check_tau(name: str, value: Any) -> None:
    if check_number(name, value, above=0, also=[None]) is not None and value < _SUSPICIOUS_TAU:
        warn(
            Message(
                "low_tau",
                f"tau={value:g} is a factor on the noise level and should be near 1.",
                f"To state the noise itself, pass noise_level={value:g}.",
                tau=float(value),
            )
        )


def check_bounds(name: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(
            f"{name} must be (lower, upper), such as (0, None), or None, or 'auto'; "
            f"got {show(value)}."
        )
    lower, upper = (
        as_real_array(name, np.atleast_1d(default if side is None else side))
        for side, default in zip(value, (-np.inf, np.inf), strict=True)
    )
    try:
        ordered = np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    except ValueError:
        raise ValueError(
            f"{name} must have shapes that broadcast; got {lower.shape} and {upper.shape}."
        ) from None
    if not ordered:
        raise ValueError(
            f"{name} must have lower <= upper everywhere, and no NaN; "
            f"got lower {show(value[0])} and upper {show(value[1])}."
        )


def check_background(name: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return
    is_text = isinstance(value, str | bool)
    if is_text or not np.isfinite(as_real_array(name, np.atleast_1d(value))).all():
        raise ValueError(
            f"{name} must be a finite number, an array of them, None or 'auto'; got {show(value)}."
        )


def check_callback(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of one argument, or None; got {show(value)}.")


def check_device(name: str, value: Any) -> None:
    if value is not None and not (isinstance(value, str) and re.fullmatch(NAMES, value)):
        raise coded(
            ValueError,
            "unknown_device",
            f"{name} must be 'cpu', 'cuda', 'mps', a card such as 'cuda:1', or None; "
            f"got {show(value)}.",
            got=show(value),
        )


def check_verbose(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        check_number(name, value, at_least=0, whole=True)


def check_n_jobs(name: str, value: Any) -> None:
    if check_number(name, value, whole=True, also=[None]) == 0:
        raise ValueError(f"{name} must be a number of threads, or -1 or None for all; got 0.")
