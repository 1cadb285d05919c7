"""Plug-and-play: total variation as a warm start, then half-quadratic steps with a denoiser."""

import itertools
import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.splitting import RELAXATION
from .._backend.kernels.threads import copy_in_bands, in_bands
from .._backend.kernels.vector import update
from .._optimize import Iterate, Iterates, Problem, read_ahead
from .._priors.denoising import Denoiser, decorrelating_basis, denoise_channels
from .data_step import DataStep, FourierStep, data_step
from .tv import total_variation

# A clipped light takes more steps to gather, and a denoiser would keep the rings it has till then.
_CLIPPED_TOLERANCE = 0.3


class Round(NamedTuple):
    """A step towards the data, and then one of the denoiser."""

    denoise: Denoiser
    #: The denoiser's strength, over the geometric mean of the noise and the contrast. The first
    #: must clear the warm start's artefacts, and the last only what the data step lets through.
    strength: float
    #: The data step holds on to the scene with this times (noise / strength)².
    coupling: float
    #: The share of the warm start that is mixed back in: its errors are not the denoiser's. Below
    #: zero, the scene moves further away from it than the denoiser went.
    anchor: float


def falling_rounds(
    denoise: Denoiser, count: int = 4, coupling: float = 0.31, anchor: float = 0.1
) -> tuple[Round, ...]:
    """Rounds that suit any denoiser."""
    strengths = np.geomspace(0.7, 0.12, count).tolist()
    return tuple(Round(denoise, strength, coupling, anchor) for strength in strengths)


@dataclass(frozen=True)
class Schedule:
    """How a denoiser is best used."""

    rounds: tuple[Round, ...]
    #: The warm start's share of the weight that total variation alone would take.
    warm_weight: float = 1.0
    #: As in `total_variation`. After a long leap, a step's change counts `lenience` times less.
    leap: float = RELAXATION
    lenience: float = 1.0
    #: The warm start ends at this change, or after this many steps.
    warm_tolerance: float = 0.0
    warm_steps: int = 50

    def without_leap(self) -> "Schedule":
        return replace(self, leap=RELAXATION, lenience=1.0)


def plug_and_play(
    problem: Problem, schedule: Schedule, noise: float, gain: float, most: float
) -> Iterates:
    """`noise` is the level to regularise for, and `gain` that of the operator.

    The denoiser's last strength is at `most` so much.
    """
    tolerance = schedule.warm_tolerance
    if isinstance(problem.residual_cap, AnyArray):
        tolerance *= _CLIPPED_TOLERANCE
    step, warm = data_step(problem), replace(problem, nu=schedule.warm_weight * problem.nu)
    if not isinstance(step, FourierStep):  # the leap serves the data's state, which others lack
        schedule = schedule.without_leap()
    with closing(total_variation(warm, step, schedule.leap)) as warm_start:
        for count, iterate in enumerate(itertools.islice(warm_start, schedule.warm_steps + 1)):
            change = iterate.change / (schedule.lenience if count > 1 else 1)
            yield replace(iterate, change=change, provisional=True)
            if change < tolerance:
                break
    if not schedule.rounds:
        return "completed"
    unit = min(math.sqrt(noise / gain * problem.contrast), most / schedule.rounds[-1].strength)
    rounds = _denoised(problem, step, schedule.rounds, noise, unit)
    return (yield from read_ahead(rounds, problem) if isinstance(step, FourierStep) else rounds)


def _denoised(
    problem: Problem, step: DataStep, rounds: tuple[Round, ...], noise: float, unit: float
) -> Iterates:
    anchor = problem.project(step.x[step.scene].copy())
    basis, scene = decorrelating_basis(anchor), anchor.copy()
    for denoise, strength, coupling, share in rounds:
        weight = coupling * (noise / (unit * strength)) ** 2
        step.set_penalty(weight, 0.0, 1.0)
        in_bands(np.multiply, step.solution, weight, out=step.pull)
        in_bands(np.multiply, scene, weight, out=step.grid.view(step.pull)[step.scene])
        step.solve()
        copy_in_bands(scene, step.x[step.scene])
        denoise_channels(denoise, scene, unit * strength, basis)
        if share:
            update(scene, 1 - share, share, anchor)
        yield Iterate(problem.project(scene), step.misfit(scene))
    return "completed"
