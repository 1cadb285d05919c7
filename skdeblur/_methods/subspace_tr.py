"""The subspace interior-point trust-region method: Algorithms 2.1 to 2.3 of Wang and Ma."""

import math
from typing import NamedTuple

import numpy as np

from .._backend.kernels import descent as kernels
from .._backend.kernels.vector import combine, dot, update
from .._model import Method
from .._optimize import InnerStopping, Iterate, Iterates, LeastSquares, Point, Problem, Step
from .._optimize.krylov import ConjugateGradients, minimise_in_ball, scaling
from .._typing import Array
from .tv import PENALTY, with_variation

# σ = θ, β_c, γ and Maxiter of the paper.
_STEP_BACK = 0.9995
_CAUCHY_SHARE = 0.1
_BLEND_FACTOR = 0.9
_MOST_BLENDS = 10
# η_k, the accuracy of a Newton step that gains enough to be accepted.
_NEWTON_TOLERANCE = 0.1
_MOST_CG_STEPS = 100  # the bounds are checked at least so often
# CG ends once the step back is likely to cost this share of what its steps have gained.
_MOST_LOSS = 0.1
# The damping below which a pixel gets the barrier term; with more, the others fit the noise.
_BARRIER_ONSET = 0.1
# η = μ₁ and μ₂, limits on the ratio Ψ(new) / Ψ(old).
_ACCEPTED_RATIO = 0.95
_FAILED_RATIO = 0.9995
# γ₀, γ₁ and γ₂: the paper has one set for signals and one for images.
_SIGNAL_FACTORS = (0.8, 1.5, 2.0)
_IMAGE_FACTORS = (0.6, 1.1, 1.5)
_MOST_REJECTIONS = 30  # by then the radius has left any useful range
# A step that the bounds have cut may gain next to nothing, and yet clear the way for the next.
_MOST_FAILURES = 3
# In lengths of the first Newton step. The paper's ‖f₀ g₀‖ is next to zero for a good start.
_FIRST_RADIUS = 2.0


class Trial(NamedTuple):
    #: Φ(s), which is exactly what Ψ changes by.
    change: float
    #: ``‖D⁻¹ s‖`` of the subproblem's solution.
    length: float
    on_boundary: bool
    #: True if nothing held it back, so that a further step would find little left to gain.
    exhaustive: bool


def minimise_in_plane(
    hessian: Array, metric: Array, slope: Array, radius: float, flatness: float
) -> tuple[Array, float]:
    """Minimise ``slopeᵀα + ½ αᵀ hessian α`` over ``αᵀ metric α ≤ radius²``; return α and λ.

    Two directions count as one where the square of their angle is below `flatness`.
    """
    sizes = np.sqrt(np.diag(metric))
    scale = np.divide(1, sizes, out=np.zeros(2), where=sizes > 0)
    spreads, axes = np.linalg.eigh(metric * np.outer(scale, scale))
    kept = spreads > flatness
    basis = scale[:, None] * axes[:, kept] / np.sqrt(spreads[kept])
    reduced = basis.T @ hessian @ basis
    u, multiplier = minimise_in_ball(np.diag(reduced), np.diag(reduced, 1), slope @ basis, radius)
    return basis @ u, multiplier


class Barrier(LeastSquares):
    """The Hessian of Ψ, plus Coleman and Li's barrier for pixels that near a bound.

    Without that, the Newton step moves such pixels far beyond their bounds, and ``‖D⁻¹ s‖`` or
    the step back leaves nothing of it.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        #: From 1 for a free pixel to 0 for a held one. It is also the Jacobi preconditioner.
        self.damping = problem.new_scene()
        #: The barrier term, and its unit: the curvature of Ψ along the scaled gradient.
        self.diagonal, self.stiffness = problem.new_scene(), 0.0

    def curvature(self, direction: Array, response: Array) -> float:
        barrier = kernels.weighted_square(direction, self.diagonal, 0.0)
        return super().curvature(direction, response) + self.stiffness * barrier

    def finish_product(self, direction: Array, response: Array, out: Array) -> Array:
        super().finish_product(direction, response, out)
        kernels.add_weighted(out, self.stiffness, self.diagonal, direction)
        return out


class Subspace:
    """The plane of an inexact Newton step and ``-D² g`` at one point, and steps within it."""

    def __init__(self, objective: LeastSquares, unit: float) -> None:
        """`unit` is the size of a bright pixel of the scene."""
        problem = objective.problem
        self.objective, self.problem, self.unit = objective, problem, unit
        self.newton, self.descent = Step.empty(problem), Step.empty(problem)
        self._inverse, self._barrier = problem.new_scene(), Barrier(problem)
        self._cg = ConjugateGradients(self._barrier, scaling(self._barrier.damping))
        #: The last trial step. It borrows a buffer that CG needs only within `span`.
        self.step = self._cg.direction
        self._limits = (*problem.bounds, problem.rounding_level * unit)

    def move_to(self, point: Point, gradient: Array) -> float:
        """Set the scaling D for a new point, and return ``‖D g‖``."""
        self._point, self._gradient = point, gradient
        approach_rate = self._barrier.damping  # free until `span`
        out, at = (self._inverse, self.descent.x, approach_rate), (point.x, gradient, self.unit)
        self._squared_gradient = kernels.affine_scaling(*out, *at, *self._limits)
        self._approach_rate = float(approach_rate.max())
        return math.sqrt(self._squared_gradient)

    def span(self, stopping: InnerStopping, floor: float, wanted: float) -> bool:
        """Find both directions, and return whether there is any.

        The Newton step is refined beyond η_k, down to `floor`, while it gains less than `wanted`.
        """
        point, gradient, newton, descent = self._point, self._gradient, self.newton, self.descent
        curvature = self.objective.curvature(descent.x, descent.response)
        if curvature == 0:
            return False
        self._barrier.stiffness = curvature / self._squared_gradient
        length = self._squared_gradient / curvature
        kernels.damp_near_bounds(self._barrier.damping, point.x, gradient, length, *self._limits)
        kernels.barrier_diagonal(self._barrier.diagonal, self._barrier.damping, _BARRIER_ONSET)
        self._complete = self._newton_step(stopping, floor, wanted)
        *products, slope = kernels.plane_products(newton.x, descent.x, self._inverse, gradient)
        self._metric, self._gram = np.reshape(products, (2, 3))[:, [[0, 1], [1, 2]]]
        self.scaled_newton_length = math.sqrt(self._metric[0, 0])
        self._slope = np.array([slope, -self._squared_gradient])
        own, mixed = (self.objective.mixed_curvature(newton, one) for one in (newton, descent))
        self._hessian = np.array([[own, mixed], [mixed, curvature]])
        return True

    def _newton_step(self, stopping: InnerStopping, floor: float, wanted: float) -> bool:
        """Run CG. Return False if it was broken off with more to gain."""
        point, cg, gained = self._point, self._cg, 0.0
        most_steps = cg.step_limit(_MOST_CG_STEPS)
        steps = cg.steps(self._gradient, point.residual, self.newton, floor)
        for count, (gain, misfit) in enumerate(steps, 1):
            if count == 1:
                accurate = _NEWTON_TOLERANCE * cg.norm
            gained += gain
            if stopping.stops_at(misfit):
                break
            if count == most_steps or (cg.norm <= accurate and gained > wanted):
                return False
            excess = kernels.squared_excess(self.newton.x, point.x, *self.problem.bounds)
            if 0.5 * self._barrier.stiffness * excess > _MOST_LOSS * gained:
                return False
        return True

    def propose(self, radius: float) -> Trial:
        """Write the trial step for this radius to `step`."""
        step, newton, descent, bounds = self.step, self.newton, self.descent, self.problem.bounds
        alpha, multiplier = minimise_in_plane(
            self._hessian, self._metric, self._slope, radius, 10 * self.problem.rounding_level
        )
        combine(step.x, alpha[0], newton.x, alpha[1], descent.x)
        share = self._share(math.sqrt(max(alpha @ self._gram @ alpha, 0)))
        slope, cut = kernels.step_back(step.x, self._point.x, self._gradient, *bounds, share)
        if cut:
            own = self.objective.curvature(step.x, step.response)
            mixed = self.objective.mixed_curvature(step, descent)
        else:
            combine(step.response, alpha[0], newton.response, alpha[1], descent.response)
            own, mixed = alpha @ self._hessian @ alpha, alpha @ self._hessian[1]
        change = self._blend(slope, own, mixed, self._cauchy_length(radius))
        length = math.sqrt(max(alpha @ self._metric @ alpha, 0))
        return Trial(change, length, multiplier > 0, self._complete and not (multiplier or cut))

    def _cauchy_length(self, radius: float) -> float:
        """The multiple of ``-D² g`` that is best within the radius, and short of the bounds."""
        best = self._squared_gradient / self._hessian[1, 1]
        length = min(best, radius / math.sqrt(self._squared_gradient))
        if length * self._approach_rate < 1:
            return length
        return self._share(math.sqrt(self._gram[1, 1]) / self._approach_rate) / self._approach_rate

    def _share(self, length: float) -> float:
        """How much of the way to a bound a step of this length may go."""
        return max(_STEP_BACK, 1 - length / self.unit)

    def _blend(self, slope: float, own: float, mixed: float, cauchy: float) -> float:
        """Mix the Cauchy step into `step` until it gains its share of that step's gain."""
        slopes = np.array([slope, -self._squared_gradient])
        hessian = np.array([[own, mixed], [mixed, self._hessian[1, 1]]])
        kept = np.append(_BLEND_FACTOR ** np.arange(_MOST_BLENDS), 0)
        mixes = np.column_stack([kept, (1 - kept) * cauchy])
        changes = mixes @ slopes + 0.5 * np.sum(mixes @ hessian * mixes, axis=1)
        first = int(np.argmax(changes <= _CAUCHY_SHARE * changes[-1]))
        if first:
            update(self.step.x, *mixes[first], self.descent.x)
            update(self.step.response, *mixes[first], self.descent.response)
        return float(changes[first])


def next_radius(radius: float, ratio: float, ndim: int) -> float:
    """The radius rule, at the upper end of each range that it allows."""
    shrink, grow, grow_fast = _SIGNAL_FACTORS if ndim == 1 else _IMAGE_FACTORS
    if ratio >= _FAILED_RATIO:
        return shrink * radius
    return (grow if ratio >= _ACCEPTED_RATIO else grow_fast) * radius


def _scene_unit(objective: LeastSquares, point: Point, gradient: Array) -> float:
    """The size of a bright pixel: 1 for a blur, and anything at all for a matrix."""
    if objective.problem.operator.typical_psf is not None:
        return 1.0
    curvature = objective.curvature(gradient, objective.problem.new_image())
    step = dot(gradient, gradient) / curvature if curvature > 0 else 0.0
    return max(float(np.abs(point.x).max()), step * float(np.abs(gradient).max())) or 1.0


def _find_step(subspace: Subspace, point: Point, radius: float) -> tuple[Trial, float]:
    """Try radii until a step is accepted, or none is left that could give a better one.

    Returns the step that `subspace` then holds, and the next radius.
    """
    ndim, best, best_radius = point.x.ndim - 1, None, radius
    for _ in range(_MOST_REJECTIONS):
        trial = subspace.propose(radius)
        ratio = 1 + trial.change / point.value
        if ratio < _ACCEPTED_RATIO or trial.exhaustive:
            return trial, next_radius(radius, ratio, ndim)
        if best is not None and trial.change >= best.change:
            break
        best, best_radius = trial, radius
        if ratio < _FAILED_RATIO and not trial.on_boundary:
            return trial, radius  # any larger radius would give this step again
        radius = next_radius(min(radius, trial.length), ratio, ndim)
    return subspace.propose(best_radius), best_radius


def subspace_trust_region(problem: Problem, epsilon: float = 0.0) -> Iterates:
    """Minimise Ψ from within the bounds. Only steps that are taken count as iterations."""
    objective = LeastSquares(problem)
    point = objective.start()
    yield Iterate(point.x, point.misfit)

    gradient, stopping = objective.gradient(point, problem.new_scene()), InnerStopping(problem)
    subspace = Subspace(objective, _scene_unit(objective, point, gradient))
    first_norm = subspace.move_to(point, gradient)
    convergence_scale = objective.convergence_scale(first_norm)
    change, radius, failures = first_norm and first_norm / convergence_scale, 0.0, 0
    while change > problem.rounding_level:
        wanted = 2 * (1 - _ACCEPTED_RATIO) * point.value
        if not subspace.span(stopping, objective.inner_floor(epsilon, change), wanted):
            break
        radius = radius or _FIRST_RADIUS * subspace.scaled_newton_length or subspace.unit
        trial, radius = _find_step(subspace, point, radius)
        ratio = 1 + trial.change / point.value
        point.x += subspace.step.x
        problem.project(point.x)  # against rounding
        objective.carry_residual(point, 1.0, subspace.step.response)
        if problem.target is not None and point.misfit <= problem.target:
            yield Iterate(point.x, point.misfit)
            return "discrepancy"
        change = subspace.move_to(point, objective.gradient(point, gradient)) / convergence_scale
        yield Iterate(point.x, point.misfit, change)
        if reason := stopping.confirm(point.misfit):
            return reason
        # The paper would reject such a step for ever. It still descends, so it was taken.
        failures = failures + 1 if ratio >= _FAILED_RATIO else 0
        is_final = trial.exhaustive and problem.roughness.is_quadratic
        if (is_final and ratio >= _ACCEPTED_RATIO) or failures == _MOST_FAILURES:
            return "no_progress"
    return "stationary"


SUBSPACE_TR = Method(
    "SubspaceTrustRegion",
    lambda problem, settings, _: subspace_trust_region(problem, settings.epsilon),
    own={"penalty": PENALTY},
    inner_stops=("tau", "epsilon"),
    adapt=with_variation,
)
