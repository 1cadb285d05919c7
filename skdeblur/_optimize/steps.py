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


def mixed_curvature(problem: Problem, a: Step, b: Step) -> float:
    """``aᵀ H b`` for the Hessian H of Ψ, with no product."""
    total = dot(a.response, b.response)
    if problem.nu:
        product = np.zeros_like(a.x)
        problem.roughness.add_gradient(product, problem.nu, a.x)
        total += dot(product, b.x)
    return total


def carry_residual(objective: LeastSquares, point: Point, length: float, response: Array) -> None:
    """Bring `point` up to date after its scene has moved by `length` times a step."""
    if isinstance(objective.problem.residual_cap, AnyArray):
        objective.evaluate(point)  # at clipped pixels the residual is not linear in the scene
    else:
        objective.set_value(point, update(point.residual, 1.0, length, response))


def rounding_level(problem: Problem) -> float:
    """The share of the first gradient below which a gradient has no digit to guide a step."""
    return 2 * float(np.finfo(problem.data.dtype).eps)


def inner_floor(problem: Problem, epsilon: float, change: float) -> float:
    """The least factor worth shrinking a gradient by, if it is `change` times the first one."""
    return min(max(rounding_level(problem), epsilon / 2) / change, 0.5)


class InnerStopping:
    """Applies τ to the inner steps of a solver, for that is where it would fit the noise."""

    def __init__(self, problem: Problem) -> None:
        self._confirmed = Stopping(problem.target, 0.0)
        self._predicted = copy.deepcopy(self._confirmed)
        self._misfits: list[float] = []
        self._nothing = problem.data[:0]

    def stops_at(self, misfit: float) -> bool:
        """Whether an inner step that predicts this misfit should be the last."""
        self._misfits.append(misfit)
        return self._predicted.reason(Iterate(self._nothing, misfit)) is not None

    def confirm(self, misfit: float) -> str | None:
        """Record what the inner steps have really reached, and return any reason to stop."""
        for predicted in self._misfits[:-1]:
            if predicted > misfit:
                self._confirmed.reason(Iterate(self._nothing, predicted))
        reason = self._confirmed.reason(Iterate(self._nothing, misfit))
        self._predicted, self._misfits = copy.deepcopy(self._confirmed), []
        return reason
