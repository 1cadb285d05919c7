"""The trust-region method whose subproblem is solved by truncated Lanczos (Wen and Wang)."""

import math

import numpy as np

from .._backend.kernels.vector import norm, update
from .._messages import coded
from .._model.blur import Blur
from .._model.settings import Method, Parameter, Settings, one_of
from .._optimize import Iterate, Iterates, LeastSquares, Point, Problem
from .._optimize.krylov import LeastSquaresCG, Preconditioner, step_limit
from .._optimize.preconditioners import PRECONDITIONERS
from .._optimize.steps import InnerStopping, Step, carry_residual, inner_floor, rounding_level
from .._optimize.tridiagonal import minimise_in_ball
from .._typing import Array
from .tv import PENALTY, with_variation

# η₁ = η₂ and γ₂ of Algorithm 3.1, for which the paper gives no values.
_ACCEPTED_RATIO = 0.9999
_GROWTH = 2.0
# A subproblem is solved once its own gradient has shrunk by this factor.
_INNER_TOLERANCE = 0.01
_BOUNDARY_TOLERANCE = 0.1
_MOST_INNER_STEPS = 200  # bounds the time between two looks at the stopping rules
# A step on the boundary that needs more Lanczos vectors than these regenerates them all.
_STORED_VECTORS = 4


class Subproblem:
    """Minimises Ψ's model over ``‖s‖_M ≤ radius`` (Algorithms 3.2 and 4.1), into `step`."""

    def __init__(self, cg: LeastSquaresCG, stopping: InnerStopping, truncate: bool) -> None:
        self.cg, self.stopping, self.truncate = cg, stopping, truncate
        self.problem = cg.problem
        self.step = Step.empty(self.problem)
        #: Unless it is given, it starts as the length of the first steepest-descent step.
        self.radius = math.nan
        self._vectors = [
            self.problem.new_scene() for _ in range(0 if truncate else _STORED_VECTORS)
        ]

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
        most_steps = step_limit(self.problem, _MOST_INNER_STEPS)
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
                misfit = self.problem.rms(
                    2 * point.value + slope @ weights - multiplier * self.radius**2
                )
            if self.stopping.stops_at(misfit):
                break
            curvature, shrinkage = cg.curvature, cg.turn()
            off_diagonal.append(-shrinkage * curvature)
            carried = shrinkage**2 * curvature
            sd, dd = shrinkage * sd, 1 + shrinkage**2 * dd
            if weights is None:
                if cg.norm <= max(_INNER_TOLERANCE, floor) * first_norm:
                    break
            elif (
                abs(off_diagonal[-1] * weights[-1]) <= max(_BOUNDARY_TOLERANCE, floor) * first_norm
            ):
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
    problem: Problem,
    epsilon: float = 0.0,
    precondition: Preconditioner | None = None,
    truncate: bool = False,
) -> Iterates:
    """Minimise Ψ without bounds (Algorithm 3.1). With `truncate`, as Steihaug and Toint do."""
    objective = LeastSquares(problem)
    point = objective.start()
    yield Iterate(point.x, point.misfit)

    gradient, trial_gradient = problem.new_scene(), problem.new_scene()
    objective.gradient(point, gradient)
    gradient_norm = norm(gradient)
    convergence_scale = objective.convergence_scale(gradient_norm)
    stopping = InnerStopping(problem)
    subproblem = Subproblem(LeastSquaresCG(objective, precondition), stopping, truncate)
    while gradient_norm > rounding_level(problem) * convergence_scale:
        floor = inner_floor(problem, epsilon, gradient_norm / convergence_scale)
        on_boundary = subproblem.solve(point, gradient, floor)
        # The trial point is built in the step's buffers.
        trial = Point(subproblem.step.x, subproblem.step.response)
        trial.x += point.x
        carry_residual(objective, trial, 1.0, point.residual)
        if problem.target is not None and trial.misfit <= problem.target:
            yield Iterate(trial.x, trial.misfit)
            return "discrepancy"
        objective.gradient(trial, trial_gradient)
        trial_norm = norm(trial_gradient)
        # The ratio of the values tends to 1 long before that of the gradients does.
        if trial.value <= _ACCEPTED_RATIO * point.value or (
            trial_norm <= _ACCEPTED_RATIO * gradient_norm
        ):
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
    precondition = PRECONDITIONERS[name](problem) if name else None
    return lanczos_trust_region(problem, settings.epsilon, precondition, truncate)


def _check_circulant(blur: Blur, settings: Settings) -> None:
    if settings.own["preconditioner"] == "circulant" and blur.typical_psf is None:
        raise coded(
            ValueError,
            "circulant_needs_psf",
            f"LanczosTrustRegion with preconditioner='circulant' needs a PSF, or an operator "
            f"that blurs like one; got {blur.operator!r}.",
            "Use preconditioner='diagonal' or None.",
        )


LANCZOS_TR = Method(
    "LanczosTrustRegion",
    _solver,
    own={
        "preconditioner": Parameter(None, one_of(None, *PRECONDITIONERS)),
        "subproblem": Parameter("lanczos", one_of("lanczos", "steihaug")),
        "penalty": PENALTY,
    },
    inner_stops=("tau", "epsilon"),
    fixed={"bounds": None},
    check_blur=_check_circulant,
    adapt=with_variation,
)
