"""What the caller asks for: a method, and a checked value for each of its parameters."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backend.devices import NAMES, to_host
from .._checks import as_real_array, check_choice, check_number, check_shape, show
from .._limits import MAX_ITERATIONS
from .._messages import Message, coded, warn
from .._optimize import Iterates, Problem
from ..operators._boundary import BOUNDARIES
from .blur import Blur
from .calibration import Calibration

#: Takes the parameter's name and value, and raises if the value is wrong.
Check = Callable[[str, Any], object]

_NAMED_CURVES = ("auto", "linear", "srgb")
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
        fact = f"tau={value:g} is a factor on the noise level and should be near 1."
        advice = f"To state the noise itself, pass noise_level={value:g}."
        warn(Message("low_tau", fact, advice, tau=float(value)))


def check_bounds(name: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return
    if not isinstance(value, tuple | list) or len(value) != 2:
        wanted = "(lower, upper), such as (0, None), or None, or 'auto'"
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")
    lower = as_real_array(name, np.atleast_1d(-np.inf if value[0] is None else value[0]))
    upper = as_real_array(name, np.atleast_1d(np.inf if value[1] is None else value[1]))
    try:
        ordered = np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    except ValueError:
        came = f"{lower.shape} and {upper.shape}"
        raise ValueError(f"{name} must have shapes that broadcast; got {came}.") from None
    if not ordered:
        came = f"lower {show(value[0])} and upper {show(value[1])}"
        raise ValueError(f"{name} must have lower <= upper everywhere, and no NaN; got {came}.")


def check_background(name: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return
    is_text = isinstance(value, str | bool)
    if is_text or not np.isfinite(as_real_array(name, np.atleast_1d(value))).all():
        wanted = "a finite number, an array of them, None or 'auto'"
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")


def check_callback(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of one argument, or None; got {show(value)}.")


def check_device(name: str, value: Any) -> None:
    if value is not None and not (isinstance(value, str) and re.fullmatch(NAMES, value)):
        came = show(value)
        fact = f"{name} must be 'cpu', 'cuda', 'mps', a card such as 'cuda:1', or None; got {came}."
        raise coded(ValueError, "unknown_device", fact, name=name, got=came)


def check_verbose(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        check_number(name, value, at_least=0, whole=True)


def check_n_jobs(name: str, value: Any) -> None:
    if check_number(name, value, whole=True, also=[None]) == 0:
        raise ValueError(f"{name} must be a number of threads, or -1 or None for all; got 0.")


def _shared(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class Settings:
    """The estimators' docs say what each parameter means. `Method.settings` checks them."""

    method: "Method"
    #: The values of the parameters that only this method has.
    own: Mapping[str, Any] = field(default_factory=dict)

    #: A map gives way to a number when the images are read: see `with_typical_noise`.
    noise_level: float | str = _shared("auto", check_noise_level)
    tau: float | None = _shared(1.0, check_tau)
    epsilon: Any = _shared(1e-5, number(at_least=0))
    nu: float | str = _shared(0.0, number(at_least=0, also=["auto"]))
    bounds: Any = _shared("auto", check_bounds)
    boundary: str = _shared("unknown", one_of(*BOUNDARIES))
    noise_model: str = _shared("auto", one_of("auto", "gaussian", "poisson"))
    saturation: float | str | None = _shared("auto", number(also=["auto", None]))
    channel_axis: int | None = _shared(None, number(whole=True, also=[None]))
    alpha: bool = _shared(False, one_of(False, True))
    image_shape: Any = _shared(None, lambda name, v: v is None or check_shape(name, v))
    preserve_range: bool = _shared(True, one_of(False, True))
    max_iter: int = _shared(1000, number(at_least=1, at_most=MAX_ITERATIONS, whole=True))
    callback: Callable[[Any], object] | None = _shared(None, check_callback)
    verbose: bool | int = _shared(False, check_verbose)
    n_jobs: int | None = _shared(None, check_n_jobs)
    transfer: Any = _shared("auto", number(at_least=0.2, at_most=5, also=_NAMED_CURVES))
    defects: str | None = _shared("auto", one_of("auto", None))
    background: Any = _shared("auto", check_background)
    #: It is True or False once the images are read: see `with_mosaic`.
    mosaic: bool | str = _shared("auto", one_of("auto", True, False))
    device: str | None = _shared(None, check_device)
    amount: float = _shared(1.0, number(at_least=0, at_most=1))
    #: An empty array of the library and on the device that the images came in; None for NumPy.
    like: Any = None

    def with_own(self, **values: Any) -> "Settings":
        return replace(self, own={**self.own, **values})

    @property
    def runs_foreign_code(self) -> bool:
        """The user's own functions and operators are never called from two threads at once."""
        has_function = any(map(callable, (self.callback, *self.own.values())))
        return has_function or bool(self.whole_image_values)

    @property
    def whole_image_values(self) -> dict[str, Any]:
        """The method's own values that are matrices or operators, and so fit only one shape."""
        sized = {name: v for name, v in self.own.items() if getattr(v, "shape", ())}
        return sized | {name: v for name, v in self.own.items() if isinstance(v, list | tuple)}


SHARED = {f.name: Parameter(f.default, f.metadata["check"]) for f in fields(Settings) if f.metadata}


def wiener_weight(noise: float, settings: Settings, calibration: Calibration) -> float:
    """The ν of ½ν‖∇f‖² that makes the minimiser the most probable scene."""
    return (noise * calibration.gain * calibration.peak / calibration.noise.detail) ** 2


@dataclass(frozen=True)
class Method:
    """All that the pipeline knows of a method."""

    #: The name of its estimator, which messages use too.
    title: str
    solver: Callable[[Problem, Settings, Calibration], Iterates]
    #: Its own parameters, and the shared ones that take other values in it.
    own: Mapping[str, Parameter] = field(default_factory=dict)
    #: Other defaults of shared parameters, and the values of those that it does not take.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    #: The weight for ``nu="auto"``, from a noise that is relative to the peak and includes τ.
    nu_rule: Callable[[float, Settings, Calibration], float] = wiener_weight
    #: False where the penalty does the regularising, so that τ acts only through ``nu="auto"``.
    stops_by_discrepancy: bool = True
    #: Whether an iteration is one gradient step, so that their count says how sharp the result is.
    takes_plain_steps: bool = False
    #: Of `tau` and `epsilon`, those that the solver never sees, and those that only end its inner
    #: loops. A search shares runs between their values; any other may change the whole path.
    unseen: tuple[str, ...] = ()
    inner_stops: tuple[str, ...] = ()
    #: Whether the solver takes each pixel's variance from its own model: see `Problem.variance`.
    follows_likelihood: bool = False
    #: Whether a large image in memory is solved in tiles. They agree closely with the whole where
    #: the result follows from the penalty, and hardly from where a run stops.
    tiles_in_memory: bool = False
    #: Whether ε ends only a warm start, which the own values `warm_only` and `warm_steps` control.
    has_warm_start: bool = False
    #: Whether it smooths between its steps, so that it fits less noise than gradient steps do.
    diffuses: bool = False
    #: Refuses, by name, a blur that the method cannot use.
    check_blur: Callable[[Blur, Settings], None] = lambda *_: None
    #: Whether the fit passes over outliers, which must then not count as noise either.
    ignores_impulses: Callable[[Settings], bool] = lambda _: False
    #: Settles what the parameters mean together, and may put a variant in the method's place.
    adapt: Callable[[Settings], Settings] = lambda settings: settings

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All that it takes besides the PSF."""
        return {
            name: Parameter(self.defaults.get(name, default), check)
            for name, (default, check) in {**SHARED, **self.own}.items()
            if name not in self.fixed
        }

    def settings(self, **params: Any) -> Settings:
        """Check `params`, and fill in the defaults."""
        for name, parameter in self.parameters.items():
            params[name] = to_host(params.get(name, parameter.default))
            parameter.check(name, params[name])
        return self.unchecked_settings(params)

    def unchecked_settings(self, params: Mapping[str, Any]) -> Settings:
        values = {name: p.default for name, p in self.parameters.items()} | {**params, **self.fixed}
        own = {name: values.pop(name) for name in values.keys() - SHARED.keys()}
        return self.adapt(Settings(self, own, **values))
