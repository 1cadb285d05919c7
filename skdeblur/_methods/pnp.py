"""Plug-and-play: total variation as a warm start, then half-quadratic steps with a denoiser."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backend import DeviceArray, as_own_kind, device_of, on_device, on_host, to_host
from .._backend.kernels import copy_in_bands, in_bands, update
from .._backend.kernels.splitting import RELAXATION
from .._checks import show
from .._model import Calibration, Method, Parameter, Settings
from .._optimize import Iterate, Iterates, Problem
from .._optimize.data_step import DataStep, FourierStep, data_step
from .._optimize.driver import read_ahead
from .._priors import denoising
from .._priors.denoising import Denoiser, by_planes
from .._typing import Array
from .tv import WEIGHT_POWER, admm, total_variation_weight

_MOST_WARM_STEPS = 50
_FEWEST_EXTRAPOLATED_STEPS = 10  # a shorter run would end on the extrapolation's overshoot
# A factor on ε: a clipped highlight converges slowly, and a denoiser would keep its ringing.
_CLIPPED_TOLERANCE = 0.3
# The last round's largest σ, over the noise of an exact inverse; more would remove texture.
_MOST_LAST_SIGMA = 0.55
_JPEG_CHROMA = 3.0  # times the σ for a JPEG's colours, whose errors would show as blotches
_LEAST_NOISE = 1e-5  # a denoiser divides by its strength


class Round(NamedTuple):
    """A step towards the data, and then one of the denoiser."""

    denoise: Denoiser
    #: The denoiser's σ, over the geometric mean of the noise and the contrast. The first must
    #: clear the warm start's artefacts, and the last only what the data step lets through.
    strength: float
    #: The weight of the splitting's quadratic term is this times (noise / σ)².
    coupling: float
    #: The share of the warm start that is mixed back in, since its errors are not the denoiser's.
    #: A negative share extrapolates away from it.
    warm_share: float


class Schedule(NamedTuple):
    rounds: tuple[Round, ...]
    #: The warm start's ν, as a share of the one that total variation alone would take.
    nu_factor: float = 1.0
    #: The `rate` of `admm`. It makes the later steps longer, so ε is multiplied for them.
    extrapolation: float = RELAXATION
    epsilon_factor: float = 1.0


def _geometric_schedule(
    denoise: Denoiser, count: int = 4, coupling: float = 0.31, warm_share: float = 0.1
) -> Schedule:
    """Rounds of geometrically falling strength, which suit any denoiser."""
    strengths = np.geomspace(0.7, 0.12, count).tolist()
    return Schedule(tuple(Round(denoise, one, coupling, warm_share) for one in strengths))


def _dct(**how: Any) -> Denoiser:
    return by_planes(partial(denoising.denoise_dct, **how))


# These were fitted together, for the PSNR of photographs under many PSFs, and for few steps.
_DCT_ROUNDS = (
    Round(_dct(neighbour_share=0.41), strength=0.61, coupling=0.4, warm_share=-0.5),
    Round(_dct(neighbour_share=0.47), strength=0.375, coupling=0.295, warm_share=0.0),
    Round(_dct(neighbour_share=0.0), strength=0.155, coupling=0.16, warm_share=0.08),
)
_SCHEDULES = {
    "dct": Schedule(_DCT_ROUNDS, nu_factor=0.8, extrapolation=5.0, epsilon_factor=2.5),
    "nonlocal": _geometric_schedule(by_planes(denoising.denoise_nonlocal), 6, 0.28, 0.03),
}


def _check_denoiser(name: str, value: Any) -> None:
    if not callable(value) and not (isinstance(value, str) and value in _SCHEDULES):
        wanted = "'dct', 'nonlocal' or a function f(image, sigma)"
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")


def _copy_like(image: Array, like: Any) -> Any:
    """A copy of `image`, in the library and on the device of `like`."""
    if (device := device_of(like)) is None:
        return on_host(image).copy()
    own = as_own_kind(image)
    return own if device_of(own) is device else device.put(to_host(own))


def _checked(function: Callable[[Array, float], Any], like: Any) -> Denoiser:
    """The user's denoiser, which gets arrays `like` the ones that the user gave."""

    def denoise(image: Array, sigma: float) -> Array:
        result = function(_copy_like(image, like), sigma)
        if isinstance(image, DeviceArray) and device_of(result) is device_of(image.native):
            result = on_device(result, image.device)
        result = np.asarray(to_host(result), image.dtype, like=image)
        if not (is_finite := np.isfinite(result).all()) or result.shape != image.shape:
            wanted = f"finite values in the shape of its image, {image.shape}"
            came = f"{show(on_host(result))}{'' if is_finite else ' that holds NaN'}"
            raise ValueError(f"denoiser must return {wanted}; got {came}.")
        return result

    return denoise


def _schedule(settings: Settings, calibration: Calibration) -> Schedule:
    if callable(denoiser := settings.own["denoiser"]):
        return _geometric_schedule(_checked(denoiser, settings.like))
    if denoiser == "dct" and (calibration.floors or calibration.emission is not None):
        # The rounds that were fitted on photographs remove faint light from sources on a sky.
        return _geometric_schedule(_dct(wiener=True))
    return _SCHEDULES[denoiser]


def _warm_start(
    problem: Problem, step: DataStep, schedule: Schedule, settings: Settings
) -> Iterates:
    tolerance, steps = settings.epsilon, _MOST_WARM_STEPS
    if settings.own.get("warm_steps"):  # from tiling, so that all tiles take as many
        tolerance, steps = 0.0, settings.own["warm_steps"]
    if problem.is_clipped:
        tolerance *= _CLIPPED_TOLERANCE
    # The extrapolation acts on the data term's state, which only a `FourierStep` has.
    if settings.max_iter < _FEWEST_EXTRAPOLATED_STEPS or not isinstance(step, FourierStep):
        schedule = Schedule(schedule.rounds, schedule.nu_factor)
    warm = replace(problem, nu=schedule.nu_factor * problem.nu)
    with closing(admm(warm, step, schedule.extrapolation)) as iterates:
        for count, iterate in enumerate(itertools.islice(iterates, steps + 1)):
            change = iterate.change / (schedule.epsilon_factor if count > 1 else 1)
            yield replace(iterate, change=change, provisional=True)
            if change < tolerance:
                break
    return "completed"


def _denoised(
    problem: Problem, step: DataStep, rounds: tuple[Round, ...], calibration: Calibration
) -> Iterates:
    # The noise for which this ν would be the automatic one.
    noise = (problem.nu / total_variation_weight(1.0, None, calibration)) ** (0.5 / WEIGHT_POWER)
    noise = max(noise, _LEAST_NOISE)
    last_sigma = _MOST_LAST_SIGMA * noise * calibration.amplification
    geometric_mean = math.sqrt(noise / calibration.gain * problem.contrast)
    unit = min(geometric_mean, last_sigma / rounds[-1].strength)  # the σ of a strength of 1
    chroma = _JPEG_CHROMA if calibration.halved_chroma else 1.0
    warm = problem.project(step.x[step.scene].copy())
    basis, scene = denoising.decorrelating_basis(warm), warm.copy()
    for denoise, strength, coupling, share in rounds:
        weight = coupling * (noise / (unit * strength)) ** 2
        step.set_penalty(weight, 0.0, 1.0)
        in_bands(np.multiply, step.solution, weight, out=step.rhs)
        in_bands(np.multiply, scene, weight, out=step.grid.view(step.rhs)[step.scene])
        step.solve()
        copy_in_bands(scene, step.x[step.scene])
        denoising.denoise_channels(denoise, scene, unit * strength, basis, chroma)
        if share:
            update(scene, 1 - share, share, warm)
        yield Iterate(problem.project(scene), step.misfit(scene))
    return "completed"


def plug_and_play(problem: Problem, settings: Settings, calibration: Calibration) -> Iterates:
    schedule, step = _schedule(settings, calibration), data_step(problem, calibration.is_inexact)
    step.is_rough = True
    yield from _warm_start(problem, step, schedule, settings)
    if settings.own.get("warm_only"):  # from tiling, to count its steps
        return "completed"
    rounds = _denoised(problem, step, schedule.rounds, calibration)
    return (yield from read_ahead(rounds, problem) if isinstance(step, FourierStep) else rounds)


PNP = Method(
    "PlugAndPlay",
    plug_and_play,
    own={"denoiser": Parameter("dct", _check_denoiser)},
    defaults={"epsilon": 0.015, "nu": "auto"},
    nu_rule=total_variation_weight,
    stops_by_discrepancy=False,
    tiles_in_memory=True,
    has_warm_start=True,
    unseen=("tau",),
    inner_stops=("epsilon",),
)
