"""The one loop that runs every solver: stopping, history, and who watches."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from .._typing import Array
from .._watching import pulse
from .iterate import Iterates
from .problem import Problem
from .result import Result, State
from .stopping import STOPS_OF_TAU, Stopping

#: Sees the state after each iteration. It reports progress, and returns True to cancel the run.
Watch = Callable[[State], bool]


def drive(
    iterates: Iterates,
    problem: Problem,
    stoppings: Sequence[Stopping],
    max_iter: int,
    render: Callable[[Array], Array],
    unit: float,
    watch: Watch | None,
) -> Iterator[dict[int, Result]]:
    """Run a solver until each of `stoppings` is met. Yield results by their places in that list.

    `render` turns a scene into the caller's image, in which the problem's 1 is worth `unit`.
    """
    waiting, least_change = dict(enumerate(stoppings)), math.inf

    def report(stopping: Stopping, reason: str, image: Array) -> Result:
        if stopping.at_floor and reason in STOPS_OF_TAU:
            reason = "noise_floor"
        return Result(
            image=image,
            n_iter=len(history) - 1,
            n_matvec=problem.tally.products,
            stop_reason=reason,
            converged=reason not in ("max_iter", "callback", "noise_floor"),
            residual_norms=np.array(history),
            noise_level=problem.noise * unit,
            nu=problem.nu if iterate.nu is None else iterate.nu,
            least_change=least_change,
        )

    def results(reasons: dict[int, str]) -> dict[int, Result]:
        image = render(iterate.x)
        return {index: report(stoppings[index], reason, image) for index, reason in reasons.items()}

    with closing(iterates):
        iterate = next(iterates)
        history = [iterate.misfit * unit]
        while True:
            try:
                iterate = next(iterates)
            except StopIteration as end:
                met = dict.fromkeys(waiting, end.value)
                break
            n_iter, least_change = len(history), min(least_change, iterate.change)
            history.append(iterate.misfit * unit)
            if not math.isfinite(iterate.misfit):
                raise FloatingPointError(
                    f"The residual became {iterate.misfit} in iteration {n_iter}. Check that a "
                    "custom operator or denoiser returns finite values."
                )
            pulse(n_iter)
            cut = "max_iter" if n_iter >= max_iter else None
            if watch and watch(State(n_iter, history[-1], partial(render, iterate.x))):
                cut = "callback"
            met = {i: why for i, one in waiting.items() if (why := one.reason(iterate) or cut)}
            if len(met) == len(waiting):
                break
            if met:
                yield results(met)
                waiting = {i: one for i, one in waiting.items() if i not in met}
    yield results(met)  # by now the solver has let go of its memory
