"""Steps that carry their own blur, so that taking one costs no product."""

import copy
from dataclasses import dataclass

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.vector import dot, update
from .._typing import Array
from . import Iterate, LeastSquares, Point, Problem, Stopping


@dataclass
class Step:
    """A change s of the scene, and the change ``A s`` of the residual."""

    x: Array
    response: Array

    @classmethod
    def empty(cls, problem: Problem) -> "Step":
        return cls(problem.new_scene(), problem.new_image())

    def clear(self) -> None:
        self.x.fill(0)
        self.response.fill(0)


def coupling(problem: Problem, a: Step, b: Step) -> float:
    """``aᵀ H b`` for the Hessian H of Ψ, with no product."""
    total = dot(a.response, b.response)
    if problem.nu:
        bending = np.zeros_like(a.x)
        problem.roughness.add_bending(bending, problem.nu, a.x)
        total += dot(bending, b.x)
    return total


def carry_residual(objective: LeastSquares, point: Point, length: float, response: Array) -> None:
    """Bring `point` up to date after its scene has moved by `length` times a step."""
    if isinstance(objective.problem.residual_cap, AnyArray):
        objective.evaluate(point)  # at clipped pixels the residual is not linear in the scene
    else:
        objective.settle(point, update(point.residual, 1.0, length, response))


def rounding_level(problem: Problem) -> float:
    """The share of the first gradient below which a gradient has no digit to guide a step."""
    return 2 * float(np.finfo(problem.data.dtype).eps)


def inner_floor(problem: Problem, epsilon: float, change: float) -> float:
    """The least factor worth shrinking a gradient by, if it is `change` times the first one."""
    return min(max(rounding_level(problem), epsilon / 2) / change, 0.5)


class NoiseWatch:
    """Applies τ to the inner steps of a solver, for that is where it would fit the noise."""

    def __init__(self, problem: Problem) -> None:
        self._settled = Stopping(problem.target, 0.0)
        self._ahead = copy.deepcopy(self._settled)
        self._promised: list[float] = []
        self._nothing = problem.data[:0]

    def is_far_enough(self, misfit: float) -> bool:
        """Whether an inner step that promises this misfit should be the last."""
        self._promised.append(misfit)
        return self._ahead.reason(Iterate(self._nothing, misfit)) is not None

    def settle(self, misfit: float) -> str | None:
        """Record what the inner steps have really reached, and return any reason to stop."""
        for promised in self._promised[:-1]:
            if promised > misfit:
                self._settled.reason(Iterate(self._nothing, promised))
        reason = self._settled.reason(Iterate(self._nothing, misfit))
        self._ahead, self._promised = copy.deepcopy(self._settled), []
        return reason
