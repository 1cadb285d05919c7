"""Several steps for each read from a device, for solvers whose steps need no sum on the host."""

from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from .._backend.arrays import DeviceArray
from .._kernels.sums import as_floats, deferred, is_hooked
from .iterate import Iterate, Iterates
from .problem import Problem

_STEPS = 4  # each keeps a scene, and those after the stop are wasted


def read_ahead(iterates: Iterates, problem: Problem, owner: Any = None) -> Iterates:
    """The same iterates, so a run stops where it would on the host.

    With each, the attributes of `owner` are again what they were at that step.
    """
    if not isinstance(problem.data, DeviceArray) or is_hooked():
        return (yield from iterates)
    attributes, reason = vars(owner) if owner else {}, None
    with closing(iterates):
        while reason is None:
            steps: list[tuple[Iterate, dict]] = []
            while len(steps) < _STEPS:
                try:
                    with deferred():
                        one = next(iterates)
                except StopIteration as end:
                    reason = end.value
                    break
                kept = {k: v.copy() for k, v in attributes.items() if isinstance(v, DeviceArray)}
                steps.append((replace(one, x=one.x.copy()), kept))
            numbers = [n for one, _ in steps for n in (one.misfit, one.change, one.is_stationary)]
            read = iter(as_floats(numbers))
            while steps:
                (one, kept), misfit, change, is_stationary = steps.pop(0), *islice(read, 3)
                attributes.update(kept)
                yield replace(one, misfit=misfit, change=change, is_stationary=bool(is_stationary))
    return reason
