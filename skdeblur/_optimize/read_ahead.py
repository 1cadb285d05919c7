"""Several steps for each read from a device, for solvers whose steps need no sum on the host."""

from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from .._backend.arrays import DeviceArray
from .._backend.kernels.sums import as_floats, deferred, is_hooked
from .iterate import Iterate, Iterates
from .problem import Problem

_STEPS = 4  # each keeps a scene, and those after the stop are wasted


def may_hold(condition: Any) -> bool:
    """One on a device is not read, so what follows must `select` by it."""
    return isinstance(condition, DeviceArray) or bool(condition)


def read_ahead(iterates: Iterates, problem: Problem, owner: Any = None) -> Iterates:
    """The same iterates, so a run stops where it would on the host.

    With each, the attributes of `owner` are again what they were at that step.
    """
    is_ahead = isinstance(problem.data, DeviceArray) and not is_hooked()
    with closing(_batched(iterates, vars(owner) if owner else {}) if is_ahead else iterates) as run:
        try:
            while not (iterate := next(run)).is_stationary:
                yield iterate
        except StopIteration as end:
            return end.value
    return "stationary"


def _batched(iterates: Iterates, attributes: dict[str, Any]) -> Iterates:
    reason = None
    while reason is None:
        steps: list[tuple[Iterate, dict]] = []
        try:
            while len(steps) < _STEPS:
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
