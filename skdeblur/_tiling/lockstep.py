"""Letting a tile take the very steps of the trial run, by lending it that run's sums."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.sums import Hook, hooked
from .._model.calibration import Calibration
from .._model.settings import Settings
from .._optimize import Iterates, Problem
from .._typing import Array

# Steps are too long for pixels that weigh more than any in the trial, and blow up there. So they
# may where the trial's bounds held still what is free in the tile; that shows in the residual.
_HEAVIER, _MOST_GROWTH = 1.01, 1.25


class OutOfStep(Exception):
    """The trial's steps do not suit this tile."""


def _steered(iterates: Iterates, hook: Hook, seen: Callable[[Array], None]) -> Iterates:
    with closing(iterates):
        while True:
            try:
                with hooked(hook):
                    iterate = next(iterates)
            except StopIteration as end:
                return end.value
            seen(iterate.x)
            yield iterate


def _residual_sizes(problem: Problem, x: Array) -> Array:
    residual = problem.new_image()
    return np.array([problem.residual(x, residual) ** 0.5, float(np.abs(residual).max())])


@dataclass
class Record:
    """What a run's steps followed from. It holds plain values, as it is pickled."""

    #: The name and the value of each sum over all pixels, in order.
    sums: list[tuple[str, Any]] = field(default_factory=list)
    has_clipped: bool = False
    heaviest: float = 1.0

    def recording(self, settings: Settings) -> Settings:
        """Settings for the one run that fills this record."""

        def note(name: str, value: Any) -> Any:
            self.sums.append((name, value))
            return value

        def solver(problem: Problem, given: Settings, calibration: Calibration) -> Iterates:
            self.has_clipped = isinstance(problem.residual_cap, AnyArray)
            self.heaviest = float(np.max(problem.root_weights))
            iterates = settings.method.solver(problem, given, calibration)
            return _steered(iterates, note, lambda _: None)

        return replace(settings, method=replace(settings.method, solver=solver))

    def replay(self, settings: Settings, restore: Callable[[Settings], Array]) -> Array:
        """What `restore` gives when its solver follows this record. It may raise `OutOfStep`."""
        sums = iter(self.sums)
        last: list[Any] = []  # the problem, and its latest scene

        def lend(name: str, _: Any) -> Any:
            recorded, value = next(sums, ("", None))
            if recorded != name:
                raise OutOfStep
            return value

        def solver(problem: Problem, given: Settings, calibration: Calibration) -> Iterates:
            if np.max(problem.root_weights) > _HEAVIER * self.heaviest:
                raise OutOfStep
            if self.has_clipped and not isinstance(problem.residual_cap, AnyArray):
                problem = replace(problem, residual_cap=np.full_like(problem.data, np.inf))

            def keep(x: Array) -> None:
                last[:] = problem, x

            return _steered(settings.method.solver(problem, given, calibration), lend, keep)

        with np.errstate(over="ignore", invalid="ignore"):
            image = restore(replace(settings, method=replace(settings.method, solver=solver)))
            problem, x = last
            before, after = (_residual_sizes(problem, scene) for scene in (problem.start(), x))
        if next(sums, None) or not np.all(after <= _MOST_GROWTH * before):
            raise OutOfStep
        return image
