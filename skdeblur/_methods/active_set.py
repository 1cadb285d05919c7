"""The regularizing active set method with feasible Newton-CG (Wang, Cao, Yuan, Yang and Xiu)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.active import add_weighted, weighted_square
from .._backend.kernels.vector import Bound, update
from .._optimize import Iterate, Iterates, Problem
from .._optimize.cg import ConjugateGradients
from .._optimize.power_method import largest_eigenvalue
from .._optimize.working_set import WorkingSet
from .._priors.impulses import remove_impulses
from .._priors.penalties import Given, Rows, penalty_rows
from .._priors.roughness import Variation
from .._typing import Array
from ..operators._base import Operator
from .lp_lq import LpLq, Power

_PRIOR_STEPS = 2  # as in the paper
# The a-priori image stays this far above the discrepancy: what noise it takes in stays for good.
_PRIOR_MARGIN = 1.2
# CG ends once its gradient has fallen by a factor, which tightens to the paper's as J settles.
_LOOSEST_CG, _TIGHTEST_CG = 0.1, 2e-3
# In units of the peak: the size of a typical entry of L(x - x⁰), and where its power is rounded.
_TYPICAL_DETAIL = 0.1
_DETAIL_ROUNDING = 0.01
#: The automatic ν starts this many times above what the noise needs.
HEADROOM = 16.0
# Stars hold more detail than is typical. So ν may go below what the noise needs, for as long as
# the misfit falls faster than this power of ν; fitting noise is slower, fitting outliers is not.
_WORTHWHILE = 0.05


@dataclass(frozen=True)
class Model:
    p: float = 2.0
    q: float = 2.0
    penalty: str | Operator = "identity"
    nu_decay: float = 0.5
    #: Whether `Problem.nu` was derived for a blur and an L of norm 1, and is to follow theirs.
    rescales_nu: bool = False


def needed_nu(noise: float, p: float, q: float) -> float:
    """The weight with which the minimiser of J is the most probable scene."""
    return p / q * float(noise) ** p / _TYPICAL_DETAIL**q


class FeasibleCG:
    """CG on the quadratic model, over the free pixels of a working set."""

    def __init__(self, objective: LpLq, working: WorkingSet) -> None:
        self.objective, self.working = objective, working
        self._cg = ConjugateGradients(objective.problem, objective.hessian, free=working.free)

    def solve(self, most: int, tolerance: float, target: float | None) -> int:
        """Stop after `most` steps, at a relative gradient, or once the misfit would be `target`."""
        objective, working, direction = self.objective, self.working, self._cg.direction
        residual, used = working.trial.residual, 1
        residual[...] = working.point.residual
        working.step.fill(0)
        for used, length in enumerate(self._cg.lengths(working.gradient, tolerance), 1):
            add_weighted(working.step, length, 1.0, direction.x)
            if used == most:
                break
            if target is not None:
                total = update(residual, 1.0, length, direction.response)
                if isinstance(objective.trusted, AnyArray):
                    total = weighted_square(residual, objective.trusted, 0.0)
                if objective.misfit(total) <= target:
                    break
        return used


def _largest_gain(normal: Callable[[Array, Array], None], problem: Problem) -> float:
    """Roughly the norm of a matrix M, given ``out = MᵀM x``; 1 if M is zero."""
    x = np.random.default_rng(0).uniform(-1, 3, problem.operator.input_shape)
    return (
        math.sqrt(largest_eigenvalue(normal, np.asarray(x, problem.data.dtype, like=problem.data)))
        or 1.0
    )


def _blur_gain(problem: Problem) -> float:
    def normal(x: Array, out: Array) -> None:
        image = problem.new_image()
        problem.blur(x, image)
        problem.spread(image, out)

    return 1.0 if problem.operator.typical_psf is not None else _largest_gain(normal, problem)


def _penalty_gain(rows: list[Rows], problem: Problem) -> float:
    def normal(x: Array, out: Array) -> None:
        out.fill(0)
        rows[0].add_normal(out, 1.0, 1.0, x)

    return _largest_gain(normal, problem) if rows and isinstance(rows[0], Given) else 1.0


def _start(problem: Problem, p: float) -> tuple[Array, Bound]:
    """The first scene, and the pixels that measure the misfit. Below p = 2 both shun impulses."""
    if p >= 2 or problem.operator.typical_psf is None:
        return problem.start(), 1.0
    cleaned, impulses = remove_impulses(problem.data)
    return replace(problem, data=cleaned).start(), (~impulses).astype(cleaned.dtype)


def regularizing_active_set(problem: Problem, model: Model) -> Iterates:
    """Minimise J within the bounds while ν shrinks. An iteration is one Newton step."""
    rows = penalty_rows(model.penalty, problem.operator, problem.data)
    gain, target = _blur_gain(problem), problem.target
    detail_unit = _penalty_gain(rows, problem) / gain
    x, trusted = _start(problem, model.p)
    objective = LpLq(problem, Power(model.p, problem.noise), gain, trusted)
    working = WorkingSet(objective, x)
    cg = FeasibleCG(objective, working)

    if isinstance(variation := problem.roughness, Variation):
        # With this factor, ν weighs the variation against ½‖r‖² for small residuals, whatever p.
        scale = model.p * problem.noise ** (model.p - 2)
        objective.penalize([(rows[0], Power(1.0, variation.rounding))], np.zeros_like(x))
        nu, needed, model = problem.nu, 0.0, replace(model, nu_decay=1.0)
    else:
        scale = 1.0
        for _ in range(_PRIOR_STEPS):
            if working.point.misfit > _PRIOR_MARGIN * (target or 0) and working.release() > 0:
                working.advance(lambda most: cg.solve(1, 0.0, None))
        terms = [(block, Power(model.q, _DETAIL_ROUNDING * detail_unit)) for block in rows]
        objective.penalize(terms, working.point.x.copy())
        nu = problem.nu / (detail_unit**model.q if model.rescales_nu else 1)
        needed = needed_nu(target or 0.0, model.p, model.q) / detail_unit**model.q
    objective.evaluate(working.point)
    yield Iterate(working.point.x, working.point.misfit, nu=nu)

    change = math.inf
    while True:
        objective.nu = scale * nu
        value = working.point.value = objective.value()
        misfit = working.point.misfit
        tolerance = min(max(change, _TIGHTEST_CG), _LOOSEST_CG)
        if working.release() == 0:
            return "stationary"
        share = working.advance(partial(cg.solve, tolerance=tolerance, target=target))
        if share == 0:
            return "stationary"
        point = working.point
        # A step that the bounds cut short is no sign of convergence.
        change = (
            max(_fall(misfit**model.p, point.misfit**model.p), _fall(value, point.value)) / share
        )
        yield Iterate(point.x, point.misfit, change, nu=nu)
        pays = model.p >= 2 and point.misfit < misfit * model.nu_decay**_WORTHWHILE
        nu = max(nu * model.nu_decay, 0.0 if pays else min(nu, needed))


def _fall(before: float, after: float) -> float:
    return abs(before - after) / after if after > 0 else 0.0
