"""What the caller asks for: a method, and a value for each of its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .._backend.devices import to_host
from .._checks import check_shape
from .._limits import MAX_ITERATIONS
from .._optimize import Iterates, Problem
from ..operators._boundary import BOUNDARIES
from . import parameters as checks
from .blur import Blur
from .calibration import Calibration
from .parameters import Check, Parameter, number, one_of


def _shared(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class Settings:
    """The estimators' docs say what each parameter means. `Method.settings` checks them."""

    method: "Method"
    #: The values of the parameters that only this method has.
    own: Mapping[str, Any] = field(default_factory=dict)

    #: A map gives way to a number when the images are read: see `with_typical_noise`.
    noise_level: float | str = _shared("auto", checks.check_noise_level)
    tau: float | None = _shared(1.0, checks.check_tau)
    epsilon: Any = _shared(1e-5, number(at_least=0))
    nu: float | str = _shared(0.0, number(at_least=0, also=["auto"]))
    bounds: Any = _shared("auto", checks.check_bounds)
    boundary: str = _shared("unknown", one_of(*BOUNDARIES))
    noise_model: str = _shared("auto", one_of("auto", "gaussian", "poisson"))
    saturation: float | str | None = _shared("auto", number(also=["auto", None]))
    channel_axis: int | None = _shared(None, number(whole=True, also=[None]))
    alpha: bool = _shared(False, one_of(False, True))
    image_shape: Any = _shared(None, lambda name, v: v is None or check_shape(name, v))
    preserve_range: bool = _shared(True, one_of(False, True))
    max_iter: int = _shared(1000, number(at_least=1, at_most=MAX_ITERATIONS, whole=True))
    callback: Callable[[Any], object] | None = _shared(None, checks.check_callback)
    verbose: bool | int = _shared(False, checks.check_verbose)
    n_jobs: int | None = _shared(None, checks.check_n_jobs)
    transfer: Any = _shared(
        "auto", number(at_least=0.2, at_most=5, also=["auto", "linear", "srgb"])
    )
    defects: str | None = _shared("auto", one_of("auto", None))
    background: Any = _shared("auto", checks.check_background)
    #: It is True or False once the images are read: see `with_mosaic`.
    mosaic: bool | str = _shared("auto", one_of("auto", True, False))
    device: str | None = _shared(None, checks.check_device)

    def with_own(self, **values: Any) -> "Settings":
        return replace(self, own={**self.own, **values})

    @property
    def runs_foreign_code(self) -> bool:
        """The user's own functions and operators are never called from two threads at once."""
        return bool(self.whole_image_values) or any(
            map(callable, (self.callback, *self.own.values()))
        )

    @property
    def whole_image_values(self) -> dict[str, Any]:
        """The method's own values that are matrices or operators, and so fit only one shape."""
        sized = {name: v for name, v in self.own.items() if getattr(v, "shape", ())}
        return sized | {name: v for name, v in self.own.items() if isinstance(v, list | tuple)}


SHARED = {f.name: Parameter(f.default, f.metadata["check"]) for f in fields(Settings) if f.metadata}
# They come after a method's own, so that released signatures only grow at their ends.
_ADDED_LATER = ("transfer", "defects", "background", "mosaic", "device")


def wiener_weight(noise: float, settings: Settings, calibration: Calibration) -> float:
    """The ν of ½ν‖∇f‖² that makes the minimiser the most probable scene."""
    return (noise * calibration.gain * calibration.peak / calibration.noise.detail) ** 2


@dataclass(frozen=True)
class Method:
    """All that the engine knows of a method."""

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
    #: Refuses, by name, a blur that the method cannot use.
    check_blur: Callable[[Blur, Settings], None] = lambda *_: None
    #: Whether the fit passes over outliers, which must then not count as noise either.
    ignores_impulses: Callable[[Settings], bool] = lambda _: False
    #: Own parameters that came after a release, and so stand at the end of the signature.
    added: Mapping[str, Parameter] = field(default_factory=dict)
    #: Settles what the parameters mean together, and may put a variant in the method's place.
    adapt: Callable[[Settings], Settings] = lambda settings: settings

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All that it takes besides the PSF."""
        first = {name: parameter for name, parameter in SHARED.items() if name not in _ADDED_LATER}
        in_order = {**first, **self.own, **SHARED, **self.own, **self.added}
        in_order |= {name: in_order.pop(name) for name in ("mosaic", "device")}  # later still
        return {
            name: Parameter(self.defaults.get(name, default), check)
            for name, (default, check) in in_order.items()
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
