"""The objective that the gradient and trust-region methods minimise."""

import math
from dataclasses import dataclass

from .._backend.kernels.vector import dot, projected_gradient_square, squared_distance
from .._typing import Array
from .problem import Problem

# Total variation pulls on a pixel with about ν, whatever the start. Against this many times that,
# the papers' ε of 1e-5 stops where the picture no longer changes.
_PULLS = 5000.0


@dataclass
class Point:
    """A scene with its weighted residual, the RMS of that, and the objective's value."""

    x: Array
    residual: Array
    misfit: float = math.nan
    value: float = math.nan


class LeastSquares:
    """``Ψ(x) = ½‖A x - b‖² + ½ν R(x)``, for a problem's weighted operator, data and roughness.

    Where R is no quadratic, H is the Hessian of a parabola that lies above Ψ, and touches it where
    the last gradient was taken. A step then gains at least what H promises.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def new_point(self) -> Point:
        return Point(self.problem.new_scene(), self.problem.new_image())

    def start(self) -> Point:
        return self.evaluate(Point(self.problem.start(), self.problem.new_image()))

    def evaluate(self, point: Point) -> Point:
        """Bring `point` up to date with its scene, at the cost of one product."""
        return self.settle(point, self.problem.residual(point.x, point.residual))

    def settle(self, point: Point, squared_residual: float) -> Point:
        """Like `evaluate`, for a point whose residual was carried along with its scene."""
        point.misfit = self.problem.rms(squared_residual)
        nu = self.problem.nu
        point.value = 0.5 * (squared_residual + (nu and nu * self.problem.roughness.value(point.x)))
        return point

    def gradient(self, point: Point, out: Array) -> None:
        self.problem.roughness.reweigh(point.x)
        self.pull_back(point.x, point.residual, out)

    def curvature(self, direction: Array, response: Array) -> float:
        """Return ``dᵀ H d`` for the Hessian H, and write ``A d`` to `response`."""
        self.problem.forward(direction, response)
        return dot(response, response) + self._penalty(direction)

    def curvature_between(self, a: Point, b: Point) -> float:
        """``sᵀ H s`` for the step s between two evaluated points, with no product."""
        penalty = self._penalty(a.x - b.x) if self.problem.nu else 0.0
        return squared_distance(a.residual, b.residual) + penalty

    def pull_back(self, direction: Array, response: Array, out: Array) -> None:
        """``out = H d``, given the `response` that `curvature` wrote."""
        self.problem.adjoint(response, out)
        if self.problem.nu:
            self.problem.roughness.add_bending(out, self.problem.nu, direction)

    def projected_gradient_norm(self, x: Array, gradient: Array) -> float:
        """Zero exactly at a minimiser within the bounds."""
        problem = self.problem
        return projected_gradient_square(x, gradient, problem.lower, problem.upper) ** 0.5

    def convergence_scale(self, first_norm: float) -> float:
        """The gradient's norm of which ε is a share."""
        if self.problem.roughness.is_quadratic:
            return first_norm
        return max(
            first_norm,
            _PULLS * self.problem.nu * math.sqrt(math.prod(self.problem.operator.input_shape)),
        )

    def _penalty(self, x: Array) -> float:
        return self.problem.nu * self.problem.roughness.square(x) if self.problem.nu else 0.0
