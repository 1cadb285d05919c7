"""The one loop that runs every solver: stopping, history, and who watches."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from .._typing import Array
from .iterate import Iterates
from .problem import Problem
from .result import Result, State
from .stopping import STOPS_OF_TAU, Stopping

#: Sees the state after each iteration. It reports progress, and returns True to cancel the run.
Watch = Callable[[State], bool]


def drive(
    iterates: Iterates,
    problem: Problem,
    stopping: Stopping,
    max_iter: int,
    render: Callable[[Array], Array],
    unit: float,
    watch: Watch | None,
) -> Result:
    """Run a solver until it is told to stop.

    `render` turns a scene into the caller's image, in which the problem's 1 is worth `unit`.
    """
    with closing(iterates):
        iterate = next(iterates)
        history = [iterate.misfit * unit]
        reason = None
        while reason is None:
            try:
                iterate = next(iterates)
            except StopIteration as end:
                reason = end.value
                break
            n_iter = len(history)
            history.append(iterate.misfit * unit)
            if not math.isfinite(iterate.misfit):
                raise FloatingPointError(
                    f"The residual became {iterate.misfit} in iteration {n_iter}. Check that a "
                    "custom operator or denoiser returns finite values."
                )
            reason = stopping.reason(iterate)
            if watch and watch(State(n_iter, history[-1], partial(render, iterate.x))):
                reason = reason or "callback"
            if reason is None and n_iter >= max_iter:
                reason = "max_iter"
    if problem.at_floor and reason in STOPS_OF_TAU:
        reason = "noise_floor"
    return Result(
        image=render(iterate.x),
        n_iter=len(history) - 1,
        n_matvec=problem.tally.products,
        stop_reason=reason,
        converged=reason not in ("max_iter", "callback", "noise_floor"),
        residual_norms=np.array(history),
        noise_level=problem.noise * unit,
        nu=problem.nu if iterate.nu is None else iterate.nu,
    )
