"""Plug-and-play: total variation as a warm start, then half-quadratic steps with a denoiser."""

import itertools
import math
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.vector import update
from .._priors.denoising import Denoiser, decorrelating_basis, denoise_channels
from .._problem.iterate import Iterate, Iterates
from .._problem.problem import Problem
from .data_step import data_step
from .tv import total_variation

_LONGEST_WARM_START = 50
# The denoiser's strength at 1% of noise, first and last, relative to the contrast; and the powers
# of the noise by which the two grow. The first must clear the warm start's artefacts.
_STRENGTHS = np.array([0.08, 0.017])
_GROWTH = np.array([0.4, 0.7])


@dataclass(frozen=True)
class Schedule:
    """How a denoiser is best used."""

    steps: int = 5
    #: The data step holds on to the denoised scene with this times (noise / strength)².
    coupling: float = 0.3
    #: The share of the warm start that is mixed back in: its errors are not the denoiser's.
    anchor: float = 0.12


def plug_and_play(
    problem: Problem, denoise: Denoiser, schedule: Schedule, noise: float, epsilon: float
) -> Iterates:
    """`noise` is the level to regularise for, and `epsilon` ends the warm start."""
    step = data_step(problem)
    with closing(total_variation(problem, step)) as warm_start:
        for iterate in itertools.islice(warm_start, _LONGEST_WARM_START + 1):
            yield replace(iterate, provisional=True)
            if iterate.change <= epsilon:
                break
    anchor = problem.project(step.x[step.scene].copy())
    basis = decorrelating_basis(anchor)
    scene, residual = anchor.copy(), problem.new_image()
    first, last = problem.contrast * _STRENGTHS * (100 * noise / problem.contrast) ** _GROWTH
    for strength in np.geomspace(max(first, last), last, schedule.steps).tolist():
        weight = schedule.coupling * (noise / strength) ** 2
        step.set_penalty(weight, 0.0, 1.0)
        target = step.x.copy()
        target[step.scene] = scene
        step.solve(target * weight)
        scene[...] = step.x[step.scene]
        denoise_channels(denoise, scene, strength, basis)
        update(scene, 1 - schedule.anchor, schedule.anchor, anchor)
        problem.project(scene)
        yield Iterate(scene, problem.rms(problem.residual(scene, residual)), math.inf)
    return "completed"
