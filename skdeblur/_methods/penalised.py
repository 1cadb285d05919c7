"""The methods whose prior does the regularising: Wiener, total variation and plug-and-play."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._backend.arrays import DeviceArray, as_own_kind, on_device, on_host
from .._backend.devices import device_of, to_host
from .._checks import show
from .._model.calibration import Calibration
from .._model.parameters import Parameter
from .._model.settings import Method, Settings
from .._optimize import Iterates, Problem
from .._priors.dct import denoise_dct
from .._priors.denoising import Denoiser, by_planes
from .._priors.nonlocal_groups import denoise_nonlocal
from .._typing import Array
from .pnp import Round, Schedule, falling_rounds, plug_and_play
from .tv import total_variation, wiener

# The likelihood of exponentially distributed gradients asks for noise² / detail, and a wide PSF
# for less, as it averages the noise. The factor and the power are fitted to scikit-image's
# pictures under nine PSFs and three noise levels, where they lose 0.1 dB against the best weight.
_FACTOR = 0.83
_POWER = 0.8


def _dct(**how: Any) -> Denoiser:
    return by_planes(partial(denoise_dct, **how))


# These were fitted together, for the PSNR of photographs under many PSFs, and for few steps.
_DCT_ROUNDS = (
    Round(_dct(calming=0.41), strength=0.61, coupling=0.4, anchor=-0.5),
    Round(_dct(calming=0.47), strength=0.375, coupling=0.295, anchor=0.0),
    Round(_dct(calming=0.0), strength=0.155, coupling=0.16, anchor=0.08),
)
_SCHEDULES = {
    "dct": Schedule(_DCT_ROUNDS, warm_weight=0.8, leap=5.0, lenience=2.5),
    "nonlocal": Schedule(falling_rounds(by_planes(denoise_nonlocal), 6, 0.28, 0.03)),
}
_TWO_STAGE = _SCHEDULES | {"dct": Schedule(falling_rounds(_dct(wiener=True)))}
# The last denoising, over the noise that an exact inverse would leave. More takes texture too.
_STRONGEST = 0.55
_STEPS_TO_LAND = 10  # a run that is cut sooner would end on the overshoot of a leap
_LEAST_NOISE = 1e-5  # a denoiser divides by its strength


def total_variation_weight(noise: float, _: object, calibration: Calibration) -> float:
    """The weight that suits `noise`, both for a unit peak."""
    contrast, detail = (
        v / calibration.peak for v in (calibration.contrast, calibration.noise.detail)
    )
    # The magnitude over several channels is larger than that of one, and pulls less on each.
    channels = math.sqrt(len(calibration.noise.channels))
    # Each further axis gives noise more room, and the spectral fit takes more of it for detail.
    axes = (calibration.ndim / 2) ** 2
    ratio = noise**2 * calibration.psf_norm / (detail * contrast)
    return _FACTOR * calibration.gain * channels * axes * contrast * ratio**_POWER


def _check_denoiser(name: str, value: Any) -> None:
    if not callable(value) and not (isinstance(value, str) and value in _SCHEDULES):
        raise ValueError(
            f"{name} must be 'dct', 'nonlocal' or a function f(image, sigma); got {show(value)}."
        )


def _guarded(function: Callable[[Array, float], Any]) -> Denoiser:
    def denoise(image: Array, sigma: float) -> Array:
        # It gets the kind of array that the caller gave, which is NumPy's if a device was named.
        is_named = isinstance(image, DeviceArray) and image.device.name
        result = function(on_host(image) if is_named else as_own_kind(image.copy()), sigma)
        if isinstance(image, DeviceArray) and device_of(result) is image.device:
            result = on_device(result, image.device)
        result = np.asarray(to_host(result), image.dtype, like=image)
        if not (is_finite := np.isfinite(result).all()) or result.shape != image.shape:
            raise ValueError(
                f"denoiser must return finite values in the shape of its image, {image.shape}; "
                f"got {show(on_host(result))}{'' if is_finite else ' that holds NaN'}."
            )
        return result

    return denoise


def _built_in(calibration: Calibration) -> dict[str, Schedule]:
    """The quick rounds suit photographs, but take faint light from a glowing scene."""
    may_glow = bool(calibration.floors) or calibration.emission is not None
    return _TWO_STAGE if may_glow else _SCHEDULES


def _plug_and_play(problem: Problem, settings: Settings, calibration: Calibration) -> Iterates:
    given, built_in = settings.own["denoiser"], _built_in(calibration)
    schedule = Schedule(falling_rounds(_guarded(given))) if callable(given) else built_in[given]
    schedule = replace(schedule, warm_tolerance=settings.epsilon)
    if settings.max_iter < _STEPS_TO_LAND:
        schedule = schedule.without_leap()
    if steps := settings.own.get("warm_steps"):  # from tiling, so that all tiles take as many
        schedule = replace(schedule, warm_tolerance=0.0, warm_steps=steps)
    if settings.own.get("warm_only"):  # from tiling too, to count them
        schedule = replace(schedule, rounds=())
    # The noise for which this weight would be the automatic one.
    noise = (problem.nu / total_variation_weight(1.0, None, calibration)) ** (0.5 / _POWER)
    noise = max(noise, _LEAST_NOISE)
    most = _STRONGEST * noise * calibration.amplification
    return plug_and_play(problem, schedule, noise, calibration.gain, most)


WIENER = Method(
    "Wiener",
    lambda problem, *_: wiener(problem),
    defaults={"epsilon": 3e-3, "nu": "auto"},
    stops_by_discrepancy=False,
    unseen=("tau", "epsilon"),
)
TV = replace(
    WIENER,
    title="TotalVariation",
    solver=lambda problem, *_: total_variation(problem),
    nu_rule=total_variation_weight,
)
PNP = replace(
    TV,
    title="PlugAndPlay",
    solver=_plug_and_play,
    own={"denoiser": Parameter("dct", _check_denoiser)},
    defaults={"epsilon": 0.015, "nu": "auto"},
    unseen=("tau",),
    inner_stops=("epsilon",),
)
