"""The objective ``J = ½‖A x - b‖ₚᵖ + ½ν‖L(x - x⁰)‖_q^q``, smoothed and reweighted."""

import math

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.active import smoothed_square, weigh, weighted_square
from .._backend.kernels.sums import overall
from .._backend.kernels.vector import Bound, combine, dot, multiply
from .._optimize import Point, Problem
from .._optimize.working_set import binding_rows
from .._priors.penalties import Rows
from .._typing import Array


def _largest(t: Array) -> float:
    return overall("largest", float(np.abs(t).max()))


class Power:
    """``½ Σ (t² + δ²)^(p/2)``, whose gradient at the last t seen is ``factor * weights * t``."""

    def __init__(self, exponent: float, delta: float) -> None:
        self.exponent, self.delta = exponent, float(delta)
        self.factor = 1.0
        self.weights: Bound = 1.0
        #: Up to p = 2 the weights give a parabola above the power; beyond, its curvature is more.
        self.stiffness = max(exponent - 1, 1.0)

    def evaluate(self, t: Array) -> float:
        if self.exponent == 2:
            return 0.5 * dot(t, t)
        if not isinstance(self.weights, AnyArray):
            self.weights = np.empty_like(t)
        # In this unit no weight is far above 1, whatever the exponent.
        unit = self.delta if self.exponent < 2 else max(_largest(t), self.delta)
        smoothed_square(self.weights, t, 1 / unit, (self.delta / unit) ** 2)
        np.power(self.weights, self.exponent / 2 - 1, out=self.weights)
        self.factor = self.exponent / 2 * unit ** (self.exponent - 2)
        return self.factor / self.exponent * weighted_square(t, self.weights, self.delta)


class LpLq:
    """J, and its quadratic model at the last point evaluated.

    Gradient and Hessian are both divided by one number, which keeps them within float32's range.
    """

    def __init__(self, problem: Problem, fit: Power, gain: float, trusted: Bound) -> None:
        self.problem, self.fit, self.gain = problem, fit, gain
        #: Zero on the pixels that the misfit leaves out, else one.
        self.trusted = trusted
        self.trusted_share = overall("trusted", max(float(np.mean(trusted)), 1 / problem.data.size))
        self.terms: list[tuple[Rows, Power]] = []
        self.nu = self._penalty = self._fit_value = 0.0
        self._binding: Bound = 1.0
        self._scene, self._image = problem.new_scene(), problem.new_image()

    def penalize(self, terms: list[tuple[Rows, Power]], prior: Array) -> None:
        self.terms, self.prior = terms, prior

    def misfit(self, squared_residual: float) -> float:
        return self.problem.rms(squared_residual / self.trusted_share)

    def evaluate(self, point: Point) -> Point:
        self.problem.residual(point.x, point.residual)
        point.misfit = self.misfit(weighted_square(point.residual, self.trusted, 0.0))
        self._fit_value = self.fit.evaluate(point.residual)
        if self.terms:
            combine(self._scene, 1.0, point.x, -1.0, self.prior)
            self._penalty = sum(
                power.evaluate(rows.apply(self._scene)) for rows, power in self.terms
            )
        point.value = self.value()
        return point

    def value(self) -> float:
        """J at the last point evaluated, with the present ν."""
        return self._fit_value + self.nu * self._penalty

    def gradient(self, point: Point, out: Array) -> None:
        self._binding = binding_rows(self.problem, point.residual)
        self._pull_back(self._scene, point.residual, out, curved=False)

    def hessian(self, direction: Array, response: Array, out: Array) -> None:
        """Write ``A d`` to `response`, and ``H d`` to `out`."""
        self.problem.forward(direction, response)
        if isinstance(self._binding, AnyArray):
            multiply(response, self._binding)
        self._pull_back(direction, response, out, curved=True)

    def _pull_back(self, scene: Array, image: Array, out: Array, curved: bool) -> None:
        sizes = [self.nu * power.factor for _, power in self.terms]
        divisor = max(self.fit.factor * self.gain**2, *sizes, math.ulp(0))

        def scale(power: Power) -> float:
            return power.factor * (power.stiffness if curved else 1) / divisor

        if scale(self.fit) != 1 or self.fit.exponent != 2:
            weigh(self._image, scale(self.fit), self.fit.weights, image)
            image = self._image
        self.problem.adjoint(image, out)
        for rows, power in self.terms if self.nu else ():
            rows.add_normal(out, self.nu * scale(power), power.weights, scene)
