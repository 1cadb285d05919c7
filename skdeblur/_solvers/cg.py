"""Conjugate gradients on the Newton equation ``H s = -g``, with a preconditioner or on a face."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._kernels.descent import add_response, scale_gradient
from .._kernels.vector import dot, update
from .._problem.objective import LeastSquares
from .._problem.problem import Problem
from .._typing import Array
from .steps import Step

# The quadratic holds the blur of a clipped pixel where it is, and rings unless it is renewed.
_MOST_CLIPPED_STEPS = 2

#: Called as ``(out, gradient)``: writes ``M⁻¹ gradient``, and returns its product with `gradient`.
Preconditioner = Callable[[Array, Array], float]


def step_limit(problem: Problem, usual: int) -> int:
    """How many steps one run of CG may take."""
    stops_early = problem.target is not None
    return _MOST_CLIPPED_STEPS if stops_early and isinstance(problem.ceiling, np.ndarray) else usual


def scaling(factors: Array) -> Preconditioner:
    """The diagonal ``M⁻¹ = factors``. An entry whose factor is zero stays where it is."""
    return lambda out, gradient: scale_gradient(out, gradient, factors)


class ConjugateGradients:
    """The recurrence and its buffers. Only `curvature` and `pull_back` of the objective define H.

    Directions are divided by `norm`. That keeps them within float32 for a badly scaled operator.
    """

    #: ``‖g‖`` in the metric M⁻¹, for the model's gradient g after the steps so far.
    norm: float
    #: ``dᵀ H d`` for the direction d that was last measured.
    curvature: float

    def __init__(
        self,
        objective: LeastSquares,
        precondition: Preconditioner | None = None,
        buffer: Step | None = None,
    ) -> None:
        """`buffer` is one that the caller uses only between runs."""
        problem = objective.problem
        self.objective, self._precondition = objective, precondition
        self.direction = buffer or Step.empty(problem)
        self._gradient, self._work = problem.new_scene(), problem.new_scene()
        #: ``M⁻¹ g``. Divided by `norm`, it is the current Lanczos vector.
        self.preconditioned = self._work if precondition else self._gradient

    def restart(self, gradient: Array) -> None:
        np.copyto(self._gradient, gradient)
        self._set_norm(dot(gradient, gradient))
        np.multiply(self.preconditioned, -1 / (self.norm or 1.0), out=self.direction.x)

    def measure(self) -> float:
        """One product: return the best length along `direction`, or 0 if there is none."""
        self.curvature = self.objective.curvature(self.direction.x, self.direction.response)
        return self.norm / self.curvature if self.curvature > 0 else 0.0

    def turn(self) -> float:
        """One adjoint product: go to the next direction. Return the new `norm` over the old."""
        old = self.norm
        self.objective.pull_back(self.direction.x, self.direction.response, self._work)
        self._set_norm(update(self._gradient, 1.0, old / self.curvature, self._work))
        if self.norm > 0:
            update(self.direction.x, self.norm / old, -1 / self.norm, self.preconditioned)
        return self.norm / old

    def extend(self, step: Step, length: float, residual: Array) -> float:
        """Add `length` times the direction to `step`; return the misfit that it then promises."""
        update(step.x, 1.0, length, self.direction.x)
        problem, more = self.objective.problem, self.direction.response
        return problem.rms(add_response(step.response, length, more, residual, problem.ceiling))

    def steps(
        self, gradient: Array, residual: Array, step: Step, tolerance: float = 0.0
    ) -> Iterator[tuple[float, float]]:
        """Build a Newton step in `step`, from the point that has `gradient` and `residual`.

        Each turn yields what it takes off Ψ, and the misfit then promised. Leave the loop at will;
        it ends by itself once the gradient has shrunk by `tolerance`.
        """
        step.clear()
        self.restart(gradient)
        enough = tolerance * self.norm
        while self.norm > enough and (length := self.measure()) > 0:
            yield 0.5 * length * self.norm, self.extend(step, length, residual)
            self.turn()

    def _set_norm(self, square: float) -> None:
        if self._precondition:
            square = self._precondition(self._work, self._gradient)
        self.norm = math.sqrt(max(square, 0.0))
