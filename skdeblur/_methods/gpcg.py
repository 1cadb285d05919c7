"""Gradient projection to find a face, conjugate gradients to search it (Moré and Toraldo)."""

from itertools import islice

import numpy as np

from .._backend.kernels.descent import mark_face
from .._model import Method
from .._optimize import InnerStopping, Iterates, Problem, Step
from .._optimize.krylov import ConjugateGradients, scaling
from .._typing import Array
from .projected_gradient import ProjectedDescent

# Either phase ends with a step that gains no more than this share of its best step's gain.
_LEAST_PROJECTION_GAIN = 0.25
_LEAST_CG_GAIN = 0.1
# Wang and Ma's limits for images.
_MOST_PROJECTIONS = 10
_MOST_CG_STEPS = 50


def _find_face(state: ProjectedDescent, face: Array, stopping: InnerStopping) -> tuple[float, bool]:
    """Descend until the face stays the same. Return the best gain, and whether τ says to stop."""
    problem, best_gain = state.problem, 0.0
    for _ in range(_MOST_PROJECTIONS):
        gain = state.descend()
        best_gain = max(best_gain, gain)
        changed = mark_face(face, state.point.x, *problem.bounds)
        if stopping.stops_at(state.point.misfit):
            return best_gain, True
        if not changed or gain <= _LEAST_PROJECTION_GAIN * best_gain:
            break
    return best_gain, False


def gpcg(problem: Problem, epsilon: float = 0.0) -> Iterates:
    """Minimise Ψ within the bounds. One iteration is a round of both phases."""
    state = ProjectedDescent(problem)
    yield state.iterate()

    face = np.zeros_like(state.gradient)
    mark_face(face, state.point.x, *problem.bounds)
    cg = ConjugateGradients(state.objective, scaling(face))
    state.scratch = cg.direction
    newton, stopping = Step.empty(problem), InnerStopping(problem)
    keeps_face = False
    while True:
        gain, enough = (0.0, False) if keeps_face else _find_face(state, face, stopping)
        if not enough and state.change > problem.rounding_level:
            tolerance = state.objective.inner_floor(epsilon, state.change)
            best_gain, least_share = 0.0, 0.0 if keeps_face else _LEAST_CG_GAIN
            steps = cg.steps(state.gradient, state.point.residual, newton, tolerance)
            for cg_gain, misfit in islice(steps, cg.step_limit(_MOST_CG_STEPS)):
                best_gain = max(best_gain, cg_gain)
                if stopping.stops_at(misfit) or cg_gain <= least_share * best_gain:
                    break
            gain += state.search(newton, 1.0)
        if gain == 0:
            if not keeps_face:
                return "stationary"
            keeps_face = False
            continue
        yield state.iterate()
        if reason := stopping.confirm(state.point.misfit):
            return reason
        mark_face(face, state.point.x, *problem.bounds)
        # While every bound that is met also blocks the descent, this may be the right face, and
        # CG goes on in it however little a step gains.
        keeps_face = not np.any((state.descent.x != 0) & (face == 0))


GPCG = Method(
    "GPCG",
    lambda problem, settings, _: gpcg(problem, settings.epsilon),
    inner_stops=("tau", "epsilon"),
)
