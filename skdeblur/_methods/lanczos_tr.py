"""The trust-region method whose subproblem is solved by truncated Lanczos (Wen and Wang)."""

import math

import numpy as np

from .._backend.kernels.vector import norm, update
from .._messages import coded
from .._model import Blur, Method, Parameter, Settings, one_of
from .._optimize import InnerStopping, Iterate, Iterates, LeastSquares, Point, Problem, Step
from .._optimize.data_step import circulant_inverse
from .._optimize.krylov import ConjugateGradients, Preconditioner, minimise_in_ball, scaling
from .._typing import Array
from ..operators import Convolution
from ..operators._base import over_channels
from ..operators._fourier import fast_shape
from .tv import PENALTY, with_variation

# A matrix with more rows than this has its diagonal estimated, from as many random probes.
_MOST_PROBES = 256
# Share of the mean. The data barely sees a pixel below it, so its gradient is mostly noise.
_LEAST_DIAGONAL = 0.1
# The circulant must not invert what holds only noise. So it has the penalty that suits a picture
# with this RMS difference between neighbours, whether or not Ψ has one.
_SMOOTH_GRADIENT = 0.04
# The border and masks are not circulant, and ring if a power below this is inverted.
_LEAST_POWER = 0.05
# η₁ = η₂ and γ₂ of Algorithm 3.1, for which the paper gives no values.
_ACCEPTED_RATIO = 0.9999
_GROWTH = 2.0
# A subproblem is solved once its own gradient has shrunk by this factor.
_INNER_TOLERANCE = 0.01
_BOUNDARY_TOLERANCE = 0.1
_MOST_INNER_STEPS = 200  # the stopping rules are checked at least so often
# A step on the boundary that needs more Lanczos vectors than these regenerates them all.
_STORED_VECTORS = 4


def _diagonal_of_blur(problem: Problem, psf: Array) -> Array:
    operator = problem.operator
    guess = "zero" if operator.input_shape == operator.output_shape else "unknown"
    boundary = getattr(operator.single, "boundary", guess)
    squares = Convolution(psf**2, operator.output_shape[1:], boundary=boundary)
    weights = np.full_like(problem.data, np.sum(psf**2))
    weights *= np.square(problem.root_weights)
    diagonal = problem.new_scene()
    over_channels(squares, len(weights)).adjoint(weights, diagonal)
    return np.maximum(diagonal, _LEAST_DIAGONAL * float(diagonal.mean()), out=diagonal)


def _diagonal_by_probes(problem: Problem) -> Array:
    probe, row = problem.new_image(), problem.new_scene()
    diagonal, rng = np.zeros_like(row), np.random.default_rng(0)
    size = probe[0].size
    for index in range(min(size, _MOST_PROBES)):
        if size <= _MOST_PROBES:
            probe.fill(0)
            probe.reshape(-1, size)[:, index] = 1
        else:
            probe[:] = rng.choice([-1, 1], probe.shape[1:]) / math.sqrt(_MOST_PROBES)
        problem.adjoint(probe, row)
        diagonal += np.square(row, out=row)
    return diagonal


def hessian_diagonal(problem: Problem) -> Array:
    """The diagonal of ``AᵀA + ν∇ᵀ∇``, as well as a few products can tell it."""
    psf = problem.operator.typical_psf
    diagonal = _diagonal_by_probes(problem) if psf is None else _diagonal_of_blur(problem, psf)
    diagonal += 2 * (diagonal.ndim - 1) * problem.nu * problem.roughness.typical_weight
    return diagonal


def jacobi(problem: Problem) -> Preconditioner:
    """M is the Hessian's diagonal."""
    factors = hessian_diagonal(problem)
    seen = factors >= np.finfo(factors.dtype).tiny
    return scaling(np.where(seen, 1 / np.where(seen, factors, 1), factors))


def circulant(problem: Problem) -> Preconditioner:
    """M is the Hessian of a periodic blur by the operator's typical PSF, which it must have."""
    psf = problem.operator.typical_psf
    assert psf is not None
    # The margin keeps one side of the image from reaching round to the other.
    grid = fast_shape(tuple(np.add(problem.data.shape[1:], psf.shape) - 1))
    weight = problem.nu * problem.roughness.typical_weight + (problem.noise / _SMOOTH_GRADIENT) ** 2
    return circulant_inverse(psf, grid, _LEAST_POWER, float(weight), problem.data)


_PRECONDITIONERS = {"diagonal": jacobi, "circulant": circulant}


class Subproblem:
    """Minimises Ψ's model over ``‖s‖_M ≤ radius`` (Algorithms 3.2 and 4.1), into `step`."""

    def __init__(self, cg: ConjugateGradients, stopping: InnerStopping, truncate: bool) -> None:
        self.cg, self.stopping, self.truncate = cg, stopping, truncate
        self.problem = cg.problem
        self.step = Step.empty(self.problem)
        #: Unless it is given, it starts as the length of the first steepest-descent step.
        self.radius = math.nan
        self._vectors = [cg.problem.new_scene() for _ in range(0 if truncate else _STORED_VECTORS)]

    def solve(self, point: Point, gradient: Array, floor: float = 0.0) -> bool:
        """Return whether the step is on the boundary. `floor` limits how far to shrink g."""
        cg, step = self.cg, self.step
        step.clear()
        cg.restart(gradient)
        first_norm = cg.norm
        diagonal: list[float] = []
        off_diagonal: list[float] = []
        # The products of the step s and the direction d in the metric M follow by recurrence.
        ss, sd, dd = 0.0, 0.0, 1.0
        carried, multiplier, weights = 0.0, 0.0, None
        most_steps = cg.step_limit(_MOST_INNER_STEPS)
        while len(diagonal) < most_steps and cg.norm > 0 and (length := cg.measure()) > 0:
            if math.isnan(self.radius):
                self.radius = length
            if len(diagonal) < len(self._vectors):
                np.multiply(cg.preconditioned, 1 / cg.norm, out=self._vectors[len(diagonal)])
            diagonal.append(cg.curvature + carried)
            room = max(self.radius**2 - ss, 0.0)
            if weights is None and length * (2 * sd + length * dd) <= room:
                misfit = cg.extend(step, length, point.residual)
                ss, sd = ss + length * (2 * sd + length * dd), sd + length * dd
            elif self.truncate:
                length = room / (sd + math.sqrt(sd**2 + dd * room))
                self.stopping.stops_at(cg.extend(step, length, point.residual))
                return True
            else:
                slope = first_norm * np.eye(1, len(diagonal))[0]
                weights, multiplier = minimise_in_ball(
                    np.array(diagonal), np.array(off_diagonal), slope, self.radius, multiplier
                )
                # Twice the new Ψ; with a penalty, a bound on the squared residual.
                square = 2 * point.value + slope @ weights - multiplier * self.radius**2
                misfit = self.problem.rms(square)
            if self.stopping.stops_at(misfit):
                break
            curvature, shrinkage = cg.curvature, cg.turn()
            off_diagonal.append(-shrinkage * curvature)
            carried = shrinkage**2 * curvature
            sd, dd = shrinkage * sd, 1 + shrinkage**2 * dd
            if weights is None:
                remaining, tolerance = cg.norm, _INNER_TOLERANCE
            else:
                remaining, tolerance = abs(off_diagonal[-1] * weights[-1]), _BOUNDARY_TOLERANCE
            if remaining <= max(tolerance, floor) * first_norm:
                break
        if weights is not None:
            self._assemble(weights, gradient)
        return weights is not None

    def _assemble(self, weights: Array, gradient: Array) -> None:
        """The step ``Q u``, from the stored Lanczos vectors or from a second pass."""
        cg, step = self.cg, self.step
        if len(weights) <= len(self._vectors):
            for index, weight in enumerate(weights):
                update(step.x, float(index > 0), weight, self._vectors[index])
        else:
            cg.restart(gradient)
            update(step.x, 0.0, weights[0] / cg.norm, cg.preconditioned)
            for weight in weights[1:]:
                cg.measure()
                cg.turn()
                update(step.x, 1.0, weight / cg.norm, cg.preconditioned)
        self.problem.forward(step.x, step.response)


def lanczos_trust_region(
    problem: Problem, epsilon: float = 0.0, metric: str | None = None, truncate: bool = False
) -> Iterates:
    """Minimise Ψ without bounds (Algorithm 3.1). With `truncate`, as Steihaug and Toint do."""
    precondition = _PRECONDITIONERS[metric](problem) if metric else None
    objective = LeastSquares(problem)
    point = objective.start()
    yield Iterate(point.x, point.misfit)

    gradient, trial_gradient = objective.gradient(point, problem.new_scene()), problem.new_scene()
    gradient_norm = norm(gradient)
    convergence_scale = objective.convergence_scale(gradient_norm)
    stopping = InnerStopping(problem)
    subproblem = Subproblem(ConjugateGradients(objective, precondition), stopping, truncate)
    while gradient_norm > problem.rounding_level * convergence_scale:
        floor = objective.inner_floor(epsilon, gradient_norm / convergence_scale)
        on_boundary = subproblem.solve(point, gradient, floor)
        # The trial point is built in the step's buffers.
        trial = Point(subproblem.step.x, subproblem.step.response)
        trial.x += point.x
        objective.carry_residual(trial, 1.0, point.residual)
        if problem.target is not None and trial.misfit <= problem.target:
            yield Iterate(trial.x, trial.misfit)
            return "discrepancy"
        trial_norm = norm(objective.gradient(trial, trial_gradient))
        # The ratio of the values tends to 1 long before that of the gradients does.
        lowers_gradient = trial_norm <= _ACCEPTED_RATIO * gradient_norm
        if trial.value <= _ACCEPTED_RATIO * point.value or lowers_gradient:
            subproblem.step, point = Step(point.x, point.residual), trial
            gradient, trial_gradient, gradient_norm = trial_gradient, gradient, trial_norm
            yield Iterate(point.x, point.misfit, gradient_norm / convergence_scale)
        elif not on_boundary or trial.value >= point.value:
            return "no_progress"
        else:
            problem.roughness.reweigh(point.x)
        if reason := stopping.confirm(point.misfit):
            return reason
        if on_boundary:
            subproblem.radius *= _GROWTH
    return "stationary"


def _solver(problem: Problem, settings: Settings, _: object) -> Iterates:
    name, truncate = settings.own["preconditioner"], settings.own["subproblem"] == "steihaug"
    return lanczos_trust_region(problem, settings.epsilon, name, truncate)


def _check_circulant(blur: Blur, settings: Settings) -> None:
    if settings.own["preconditioner"] == "circulant" and blur.typical_psf is None:
        fact = "LanczosTrustRegion with preconditioner='circulant' needs a PSF, or an operator "
        fact += f"that blurs like one; got {blur.operator!r}."
        advice = "Use preconditioner='diagonal' or None."
        raise coded(ValueError, "circulant_needs_psf", fact, advice)


LANCZOS_TR = Method(
    "LanczosTrustRegion",
    _solver,
    own={
        "preconditioner": Parameter(None, one_of(None, *_PRECONDITIONERS)),
        "subproblem": Parameter("lanczos", one_of("lanczos", "steihaug")),
        "penalty": PENALTY,
    },
    inner_stops=("tau", "epsilon"),
    fixed={"bounds": None},
    check_blur=_check_circulant,
    adapt=with_variation,
)
