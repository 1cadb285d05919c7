"""The one loop that runs every solver: the iterates that it takes, and when it stops."""

import copy
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from .._backend.arrays import DeviceArray
from .._backend.kernels.elementwise import as_floats, deferred
from .._typing import Array
from .._watching import pulse
from .problem import Problem
from .result import STOPS_OF_TAU, Result, State

# The residual has stalled if the later half of the iterations took less than this share off it.
# Judging by halves, not by single steps, is fair to slow and to non-monotone methods alike.
_STALL_GAIN = 0.02
_GAIN_PER_STEP = 1e-4  # added to that share by each step, where the PSF is inexact
_EARLIEST_STALL = 6  # sooner, a slow start would pass for a stall

#: Sees the state after each iteration. It reports progress, and returns True to cancel the run.
Watch = Callable[[State], bool]
_STEPS_PER_READ = 4  # each keeps a scene, and those after the stop are wasted


@dataclass(frozen=True)
class Iterate:
    """One step of a solver. The first that it yields is its start, iteration 0."""

    #: The scene. It may be a buffer that the solver overwrites once it is resumed.
    x: Array
    #: `Problem.rms` of its residual.
    misfit: float
    #: The method's own relative measure of convergence, which is compared with ε.
    change: float = math.inf
    #: True where no stopping rule applies, as on a coarse level. `max_iter` still holds.
    provisional: bool = False
    #: The weight in force, for a solver that moves it away from `Problem.nu`.
    nu: float | None = None
    #: True if the step found no way down. `read_ahead` then ends the run before it.
    is_stationary: bool = False


#: A solver may end by itself and return its reason. The last iterate must then still be intact.
Iterates: TypeAlias = Generator[Iterate, None, str]


@dataclass
class Stopping:
    """The stopping rules that all methods share. It must see the iterates of one run in order."""

    target: float | None
    epsilon: float = 0.0
    #: Whether τ asked for less, and `target` is the noise floor.
    at_floor: bool = False
    #: Whether the PSF is known to be off, so that a long run mostly fits its error.
    is_inexact: bool = False
    _least: list[float] = field(default_factory=list, init=False)

    def reason(self, iterate: Iterate) -> str | None:
        """Why to stop at `iterate`, or None to go on."""
        if iterate.provisional:
            self._least.clear()
            return None
        is_converged = self.epsilon > 0 and iterate.change <= self.epsilon
        return self.by_residual(iterate.misfit) or ("tolerance" if is_converged else None)

    def by_residual(self, misfit: float) -> str | None:
        if self.target is None:
            return None
        if misfit <= self.target:
            return "discrepancy"
        least = self._least
        least.append(min(misfit, least[-1]) if least else misfit)
        # A non-monotone method is never stopped at the top of one of its spikes.
        settled = misfit <= (1 + _STALL_GAIN) * least[-1]
        gain = _STALL_GAIN + self.is_inexact * _GAIN_PER_STEP * len(least)
        flat = least[-1] > (1 - gain) * least[len(least) // 2 - 1]
        return "stalled" if len(least) >= _EARLIEST_STALL and settled and flat else None


class InnerStopping:
    """Applies τ to the inner steps of a solver, for that is where it would fit the noise."""

    def __init__(self, problem: Problem) -> None:
        self._confirmed, self._predicted = Stopping(problem.target), Stopping(problem.target)
        self._misfits: list[float] = []

    def stops_at(self, misfit: float) -> bool:
        """Whether an inner step that predicts this misfit should be the last."""
        self._misfits.append(misfit)
        return self._predicted.by_residual(misfit) is not None

    def confirm(self, misfit: float) -> str | None:
        """Record what the inner steps have really reached, and return any reason to stop."""
        for predicted in self._misfits[:-1]:
            if predicted > misfit:
                self._confirmed.by_residual(predicted)
        reason = self._confirmed.by_residual(misfit)
        self._predicted, self._misfits = copy.deepcopy(self._confirmed), []
        return reason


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

    def results(reasons: dict[int, str]) -> dict[int, Result]:
        image, found = render(iterate.x), {}
        for index, reason in reasons.items():
            is_floor = stoppings[index].at_floor and reason in STOPS_OF_TAU
            found[index] = Result(
                image=image,
                n_iter=len(history) - 1,
                n_matvec=problem.tally.products,
                stop_reason="noise_floor" if is_floor else reason,
                converged=not is_floor and reason not in ("max_iter", "callback"),
                residual_norms=np.array(history),
                noise_level=problem.noise * unit,
                nu=problem.nu if iterate.nu is None else iterate.nu,
                least_change=least_change,
            )
        return found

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


def may_hold(condition: Any) -> bool:
    """True for a condition on a device, which is not read: the branch must `select` by it."""
    return isinstance(condition, DeviceArray) or bool(condition)


def read_ahead(iterates: Iterates, problem: Problem, owner: Any = None) -> Iterates:
    """The same iterates, but on a device several steps are taken for each read of their numbers.

    With each iterate, the attributes of `owner` are set back to what they were at that step.
    """
    is_ahead = isinstance(problem.data, DeviceArray)
    with closing(_batched(iterates, vars(owner) if owner else {}) if is_ahead else iterates) as run:
        try:
            while not (iterate := next(run)).is_stationary:
                yield iterate
        except StopIteration as end:
            return end.value
    return "stationary"


def reading_ahead(solver: Callable[..., Iterates]) -> Callable[..., Iterates]:
    """For a solver whose steps need no sum on the host: see `read_ahead`."""

    @wraps(solver)
    def run(problem: Problem, *args: Any, **kwargs: Any) -> Iterates:
        return read_ahead(solver(problem, *args, **kwargs), problem)

    return run


def _batched(iterates: Iterates, attributes: dict[str, Any]) -> Iterates:
    reason = None
    while reason is None:
        steps: list[tuple[Iterate, dict]] = []
        try:
            while len(steps) < _STEPS_PER_READ:
                with deferred():
                    one = next(iterates)
                kept = {k: v.copy() for k, v in attributes.items() if isinstance(v, DeviceArray)}
                steps.append((replace(one, x=one.x.copy()), kept))
        except StopIteration as end:
            reason = end.value
        numbers = [n for one, _ in steps for n in (one.misfit, one.change, one.is_stationary)]
        read = iter(as_floats(numbers))
        while steps:
            (one, kept), misfit, change, is_stationary = steps.pop(0), *islice(read, 3)
            attributes.update(kept)
            yield replace(one, misfit=misfit, change=change, is_stationary=bool(is_stationary))
    return reason
