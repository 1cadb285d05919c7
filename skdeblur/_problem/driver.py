"""The one loop that runs every solver: stopping, history, callback and progress."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
from tqdm import tqdm

from .._typing import Array
from .iterate import Iterates
from .problem import Problem
from .result import Result, State
from .stopping import Stopping


def drive(
    iterates: Iterates,
    problem: Problem,
    stopping: Stopping,
    *,
    max_iter: int,
    render: Callable[[Array], Array] = np.copy,
    unit: float = 1.0,
    callback: Callable[[State], object] | None = None,
    progress: str | None = None,
) -> Result:
    """Run a solver until it is told to stop.

    `render` turns a scene into the caller's image, in which the problem's 1 is worth `unit`.
    `progress` is the label of a progress bar, if one is wanted.
    """
    with ExitStack() as stack:
        stack.enter_context(closing(iterates))
        bar = stack.enter_context(tqdm(desc=progress, unit=" steps")) if progress else None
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
            if bar is not None:
                bar.set_postfix_str(f"residual {history[-1]:.4g}", refresh=False)
                bar.update()
            reason = stopping.reason(iterate)
            if callback is not None:
                answer = callback(State(n_iter, history[-1], partial(render, iterate.x)))
                # Only True stops: a callback may return whatever its last call returned.
                if reason is None and isinstance(answer, bool | np.bool_) and answer:
                    reason = "callback"
            if reason is None and n_iter >= max_iter:
                reason = "max_iter"
    return Result(
        image=render(iterate.x),
        n_iter=len(history) - 1,
        n_matvec=problem.tally.products,
        stop_reason=reason,
        converged=reason not in ("max_iter", "callback"),
        residual_norms=np.array(history),
        noise_level=problem.noise * unit,
        nu=problem.nu if iterate.nu is None else iterate.nu,
    )
