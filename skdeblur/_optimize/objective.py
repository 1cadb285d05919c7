"""The objective of the gradient and trust-region methods, and points and steps on it."""

import math
from dataclasses import dataclass

import numpy as np

from .._backend.kernels.vector import dot, projected_gradient_square, squared_distance, update
from .._typing import Array
from .problem import Problem

# Total variation adds about ν to a pixel's gradient, whatever the start. Relative to this many
# times that, the papers' ε of 1e-5 stops where the picture no longer changes.
_VARIATION_SCALE = 5000.0


@dataclass
class Point:
    """A scene with its weighted residual, the RMS of that, and the objective's value."""

    x: Array
    residual: Array
    misfit: float = math.nan
    value: float = math.nan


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


class LeastSquares:
    """``Ψ(x) = ½‖A x - b‖² + ½ν R(x)``, for a problem's weighted operator, data and roughness.

    Where R is no quadratic, H is the Hessian of a parabola that lies above Ψ, and touches it where
    the last gradient was taken. A step then gains at least what H predicts.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def new_point(self) -> Point:
        return Point(self.problem.new_scene(), self.problem.new_image())

    def start(self) -> Point:
        return self.evaluate(Point(self.problem.start(), self.problem.new_image()))

    def evaluate(self, point: Point) -> Point:
        """Bring `point` up to date with its scene, at the cost of one product."""
        return self.set_value(point, self.problem.residual(point.x, point.residual))

    def set_value(self, point: Point, squared_residual: float) -> Point:
        """Like `evaluate`, for a point whose residual was carried along with its scene."""
        point.misfit = self.problem.rms(squared_residual)
        nu = self.problem.nu
        point.value = 0.5 * (squared_residual + (nu and nu * self.problem.roughness.value(point.x)))
        return point

    def carry_residual(self, point: Point, length: float, response: Array) -> None:
        """Bring `point` up to date after its scene has moved by `length` times a step."""
        if self.problem.is_clipped:  # there the residual is not linear in the scene
            self.evaluate(point)
        else:
            self.set_value(point, update(point.residual, 1.0, length, response))

    def gradient(self, point: Point, out: Array) -> Array:
        self.problem.roughness.reweigh(point.x)
        return self.finish_product(point.x, point.residual, out)

    def curvature(self, direction: Array, response: Array) -> float:
        """Return ``dᵀ H d`` for the Hessian H, and write ``A d`` to `response`."""
        self.problem.forward(direction, response)
        return dot(response, response) + self._penalty(direction)

    def curvature_between(self, a: Point, b: Point) -> float:
        """``sᵀ H s`` for the step s between two evaluated points, with no product."""
        penalty = self._penalty(a.x - b.x) if self.problem.nu else 0.0
        return squared_distance(a.residual, b.residual) + penalty

    def mixed_curvature(self, a: Step, b: Step) -> float:
        """``aᵀ H b``, with no product."""
        total = dot(a.response, b.response)
        if self.problem.nu:
            product = np.zeros_like(a.x)
            self.problem.roughness.add_gradient(product, self.problem.nu, a.x)
            total += dot(product, b.x)
        return total

    def finish_product(self, direction: Array, response: Array, out: Array) -> Array:
        """Return ``H d``, given the `response` that `curvature` wrote. `out` is room for it."""
        self.problem.adjoint(response, out)
        if self.problem.nu:
            self.problem.roughness.add_gradient(out, self.problem.nu, direction)
        return out

    def projected_gradient_norm(self, x: Array, gradient: Array) -> float:
        """Zero exactly at a minimiser within the bounds."""
        return projected_gradient_square(x, gradient, *self.problem.bounds) ** 0.5

    def convergence_scale(self, first_norm: float) -> float:
        """The gradient's norm of which ε is a share."""
        if self.problem.roughness.is_quadratic:
            return first_norm
        size = math.prod(self.problem.operator.input_shape)
        return max(first_norm, _VARIATION_SCALE * self.problem.nu * math.sqrt(size))

    def inner_floor(self, epsilon: float, change: float) -> float:
        """The least factor worth shrinking a gradient by, if it is `change` times the first one."""
        return min(max(self.problem.rounding_level, epsilon / 2) / change, 0.5)

    def _penalty(self, x: Array) -> float:
        return self.problem.nu * self.problem.roughness.square(x) if self.problem.nu else 0.0
