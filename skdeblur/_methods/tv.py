"""Total variation, and its quadratic counterpart, by over-relaxed ADMM within bounds."""

import math

from .._backend.kernels.splitting import RELAXATION, measure_change
from .._backend.kernels.tracing import maximum, select
from .._optimize import Iterate, Iterates, Problem, read_ahead
from .._priors.total_variation import SplitTerms
from .data_step import DataStep, FourierStep, data_step

# These three set how soon the solver gets there, not where. The first is the gradient, relative to
# the contrast, that one step shrinks to zero. The others relate the bounds' and the data's
# coupling to that of the gradients.
_THRESHOLD = 0.12
_BOUNDS_COUPLING = 0.4
_DATA_COUPLING = 0.5
# Without any penalty, the frequencies that the blur removes would be divided by zero.
_LEAST_NU = 1e-9
_LEAST_VARIATION = 0.2  # in units of the noise; less would keep a run on pure noise going


def _split_iterates(
    problem: Problem, step: DataStep, threshold: float | None, rate: float
) -> Iterates:
    grid, bounds = step.grid, (problem.lower, problem.upper)
    terms = SplitTerms(grid, step.solution, step.scene, bounds, threshold, step.wraps)
    laplacian = float(max(problem.nu, _LEAST_NU) / (threshold or 1))
    identity = _BOUNDS_COUPLING * min(laplacian, 1.0)
    step.set_penalty(identity, laplacian, min(_DATA_COUPLING * math.sqrt(laplacian), 1.0))
    # What lies beyond the frame is barely determined, and would keep the run going for nothing.
    frame, pixels, change = grid.window(step.frame), step.x[step.frame].size, math.inf
    # The gradients and the bounds move at the start of the next step. From zero, 1 lands on x.
    last_rate = 1.0
    while True:
        yield Iterate(step.x[step.scene], step.misfit(), change)
        terms.pull(step.solution, last_rate, identity, laplacian, step.pull, step.spare)
        step.solve(rate)
        last_rate, rate = rate, RELAXATION
        moved, total, square = grid.sweep(measure_change, 1, frame, step.solution, step.pull)
        # Against the scene's variation, so that an offset does not end the run early. A flat scene
        # has none, and moves by rounding alone.
        variation = square - total**2 / pixels + 1e-6 * square
        variation = maximum(variation, pixels * (_LEAST_VARIATION * problem.noise) ** 2)
        change = (moved / select(variation > 0, variation, math.inf)) ** 0.5


def _iterates(
    problem: Problem, given: DataStep | None, threshold: float | None, rate: float
) -> Iterates:
    iterates = _split_iterates(problem, step := given or data_step(problem), threshold, rate)
    # Conjugate gradients need their sums at once.
    return read_ahead(iterates, problem, given) if isinstance(step, FourierStep) else iterates


def total_variation(
    problem: Problem, step: DataStep | None = None, leap: float = RELAXATION
) -> Iterates:
    """Minimise the data term plus ν times the total variation.

    `leap` is the first step's relaxation. Far above 2 it speeds what converges slowly, and
    overshoots in what is quick, which the next steps clear.
    """
    threshold = _THRESHOLD * problem.contrast * math.sqrt(len(problem.data))
    return _iterates(problem, step, threshold, leap)


def wiener(problem: Problem) -> Iterates:
    """Minimise the data term plus ½ν‖∇x‖²."""
    return _iterates(problem, None, None, RELAXATION)
