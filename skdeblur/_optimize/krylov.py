"""Krylov methods: CG, LSQR, the power method, and the tridiagonal subproblem of Lanczos."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from .._backend.kernels.descent import add_response, scale_gradient, update_free
from .._backend.kernels.vector import Bound, dot, norm, update
from .._typing import Array
from . import LeastSquares, Point, Problem, Step

# The quadratic model takes a clipped pixel for an exact one, and rings unless it is renewed.
_MOST_CLIPPED_STEPS = 2
# The quadratic majoriser of total variation is renewed after so many steps.
_MOST_REWEIGHTED_STEPS = 10
POWER_STEPS = 4  # each costs two products, and callers need the size only roughly
_RADIUS_TOLERANCE = 1e-8  # Newton's method doubles its digits, so they are cheap
_MOST_NEWTON_STEPS = 100  # reached only where rounding stops the progress

#: Called as ``(out, gradient)``: writes ``M⁻¹ gradient``, and returns its product with `gradient`.
Preconditioner = Callable[[Array, Array], float]


def reweighting_limit(problem: Problem, usual: int) -> int:
    """How many steps one majoriser of the penalty is good for."""
    return usual if problem.roughness.is_quadratic else _MOST_REWEIGHTED_STEPS


def scaling(factors: Bound) -> Preconditioner:
    """The diagonal ``M⁻¹ = factors``. An entry whose factor is zero stays where it is."""
    return lambda out, gradient: scale_gradient(out, gradient, factors)


class ConjugateGradients:
    """The recurrence for ``H s = -g``, and its buffers.

    Directions are divided by `norm`. That keeps them within float32 for a badly scaled operator.
    Between runs, the caller may borrow `direction`. A pixel that is not `free` must have no
    gradient, and then stays where it is.
    """

    #: ``‖g‖`` in the metric M⁻¹, for the model's gradient g after the steps so far.
    norm: float

    def __init__(
        self, objective: LeastSquares, precondition: Preconditioner | None, free: Bound = 1
    ) -> None:
        self.objective, self._precondition, self._free = objective, precondition, free
        self.problem, self.direction = objective.problem, Step.empty(objective.problem)
        self._gradient, self._work = self.problem.new_scene(), self.problem.new_scene()
        #: ``M⁻¹ g``. Divided by `norm`, it is the current Lanczos vector.
        self.preconditioned = self._work if precondition else self._gradient

    def step_limit(self, usual: int) -> int:
        """How many steps one run may take."""
        if self.problem.target is not None and self.problem.is_clipped:
            return _MOST_CLIPPED_STEPS
        return reweighting_limit(self.problem, usual)

    def restart(self, gradient: Array) -> None:
        np.copyto(self._gradient, gradient)
        self._set_norm(dot(gradient, gradient))
        np.multiply(self.preconditioned, -1 / (self.norm or 1.0), out=self.direction.x)

    def measure(self) -> float:
        """Find the `curvature` along `direction`. Return the best length, or 0 if there is none."""
        self.curvature = self.objective.curvature(self.direction.x, self.direction.response)
        return self.norm / self.curvature if self.curvature > 0 else 0.0

    def turn(self) -> float:
        """Go to the next direction. Return the new `norm` over the old."""
        old = self.norm
        bent = self.objective.finish_product(self.direction.x, self.direction.response, self._work)
        self._set_norm(update_free(self._gradient, 1.0, old / self.curvature, bent, self._free))
        if self.norm > 0:
            update(self.direction.x, self.norm / old, -1 / self.norm, self.preconditioned)
        return self.norm / old

    def _set_norm(self, square: float) -> None:
        if self._precondition:
            square = self._precondition(self._work, self._gradient)
        self.norm = math.sqrt(max(square, 0.0))

    def lengths(self, gradient: Array, tolerance: float) -> Iterator[float]:
        """The length of each step along `direction`, till `gradient` has shrunk by `tolerance`."""
        self.restart(gradient)
        enough = tolerance * self.norm
        while self.norm > enough and (length := self.measure()) > 0:
            yield length
            self.turn()

    def extend(self, step: Step, length: float, residual: Array) -> float:
        """Add `length` times the direction to `step`; return the misfit that it then predicts."""
        update(step.x, 1.0, length, self.direction.x)
        more, cap = self.direction.response, self.problem.residual_cap
        return self.problem.rms(add_response(step.response, length, more, residual, cap))

    def steps(
        self, gradient: Array, residual: Array, step: Step, tolerance: float
    ) -> Iterator[tuple[float, float]]:
        """Build a Newton step in `step`, from the point that has `gradient` and `residual`.

        Each of the `lengths` yields what it takes off Ψ, and the misfit then predicted.
        """
        step.clear()
        for length in self.lengths(gradient, tolerance):
            yield 0.5 * length * self.norm, self.extend(step, length, residual)


def lsqr(
    objective: LeastSquares, point: Point, gradient: Array, free: Array, out: Array
) -> Iterator[tuple[float, float]]:
    """The iterates of LSQR: add ever better corrections of `point` to `out`, where `free`.

    They are those of conjugate gradients on the normal equations, and are computed so. After each
    step it yields the misfit and the free gradient's norm of the corrected point. `gradient` is
    that of `point`, with zeros on the other pixels.
    """
    cg, residual = ConjugateGradients(objective, None, free), point.residual.copy()
    cg.restart(gradient)
    rounding = 4 * float(np.finfo(out.dtype).eps) * cg.norm
    while cg.norm > rounding and (length := cg.measure()) > 0:
        update(out, 1.0, length, cg.direction.x)
        squared = update(residual, 1.0, length, cg.direction.response)
        cg.turn()
        yield objective.problem.rms(squared), cg.norm


def largest_eigenvalue(product: Callable[[Array, Array], None], x: Array) -> float:
    """A lower bound for a positive semi-definite ``product(x, out)``. It overwrites the start."""
    out, size = np.empty_like(x), norm(x)
    for _ in range(POWER_STEPS):
        if size == 0:
            break
        x /= size
        product(x, out)
        x, out, size = out, x, norm(out)
    return size


def minimise_in_ball(
    diagonal: Array, off_diagonal: Array, gradient: Array, radius: float, multiplier: float = 0.0
) -> tuple[Array, float]:
    """Minimise ``gᵀu + ½ uᵀT u`` over ``‖u‖ ≤ radius``, for a positive semi-definite T.

    Returns u, and the λ of ``(T + λ) u = -g``. Given a `multiplier`, which must not be above λ,
    the search starts there. In least squares g lies in the range of T, so there is no hard case.
    """
    bands = np.array([diagonal, np.append(off_diagonal, 0.0)])
    # Below this shift, rounding may leave a singular T indefinite.
    least_shift = 1e-14 * max(diagonal.max(), float(np.linalg.norm(gradient)) / radius)
    u = np.zeros_like(gradient)
    for _ in range(_MOST_NEWTON_STEPS):
        bands[0] = diagonal + multiplier
        factor, failed = scipy.linalg.lapack.dpbtrf(bands, lower=1)
        if failed:
            multiplier = max(4 * multiplier, least_shift)
            continue
        u = scipy.linalg.lapack.dpbtrs(factor, -gradient, lower=1)[0]
        length = float(np.linalg.norm(u))
        if length <= (1 + _RADIUS_TOLERANCE) * radius:
            return u, multiplier
        unit = u / length
        slope = float(unit @ scipy.linalg.lapack.dpbtrs(factor, unit, lower=1)[0])
        multiplier += (length / radius - 1) / slope
    # Rounding has swallowed the change of the multiplier.
    return u * (radius / (float(np.linalg.norm(u)) or 1.0)), multiplier
