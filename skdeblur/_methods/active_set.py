"""The regularizing active set method with feasible Newton-CG (Wang, Cao, Yuan, Yang and Xiu)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._backend.kernels.descent import mark_free, weigh, weighted_square
from .._backend.kernels.vector import Bound, combine, dot, projected_step, update
from .._checks import check_choice
from .._messages import Message, warn
from .._model import Method, Parameter, Settings, number
from .._optimize import Iterate, Iterates, LeastSquares, Point, Problem, krylov
from .._priors.penalties import OperatorRows, Rows, Variation, penalty_rows
from .._priors.smoothing import remove_impulses
from .._typing import Array
from ..operators import Operator, as_operator
from .tv import with_variation

MOST_INNER_STEPS = 100  # longer solves are wasted once the working set changes
_HALVINGS = 4  # of a Newton step; each costs a product, and a gradient step is safer
_GRADIENT_HALVINGS = 20  # of that step, which must descend at some length
_PRIOR_STEPS = 2  # as in the paper
# The a-priori image stays this far above the discrepancy, as its noise stays in the result.
_PRIOR_MARGIN = 1.2
# CG ends once its gradient has fallen by a factor, which tightens to the paper's as J settles.
_LOOSEST_CG, _TIGHTEST_CG = 0.1, 2e-3
# In units of the peak: the size of a typical entry of L(x - x⁰), and where its power is rounded.
_TYPICAL_DETAIL = 0.1
_DETAIL_ROUNDING = 0.01
# The automatic ν starts this many times above what the noise needs.
_FIRST_NU_FACTOR = 16.0
# Stars hold more detail than is typical. So ν may go below what the noise needs, for as long as
# the misfit falls faster than this power of ν; fitting noise is slower, fitting outliers is not.
_LEAST_GAIN_POWER = 0.05
# Higher powers of a residual leave the range of float64.
_EXPONENT = Parameter(2.0, number(above=0, at_most=20))


class WorkingSet:
    """A feasible point, with the pixels that its next step may move. `multilevel` shares it."""

    def __init__(self, objective: LeastSquares, x: Array) -> None:
        self.objective, problem = objective, objective.problem
        self.point = objective.evaluate(Point(x, problem.new_image()))
        self.trial = objective.new_point()
        self.gradient, self.step = problem.new_scene(), problem.new_scene()
        self.free = np.empty(x.shape, bool, like=x)
        self.budget = self._most = krylov.reweighting_limit(problem, MOST_INNER_STEPS)

    def release(self) -> float:
        """Hold only the pixels whose multipliers have the right sign; return the gradient's norm.

        On a bound, the gradient is the Lagrange multiplier.
        """
        problem, point = self.objective.problem, self.point
        self.objective.gradient(point, self.gradient)
        return math.sqrt(mark_free(self.gradient, self.free, point.x, *problem.bounds))

    def advance(self, solve: Callable[[int], int]) -> float:
        """After `release`, move to a lower point. Return the share of the step taken; 0 if none.

        ``solve(most)`` writes a Krylov step on the free pixels to `step`, and returns how many
        iterations it took. Its first iterate lies along the gradient, which always descends.
        """
        used = solve(self.budget)
        share = self._search(_HALVINGS if used > 1 else _GRADIENT_HALVINGS)
        # While the bounds cut steps short, the working set is wrong and long solves are wasted.
        self.budget = min(2 * self.budget, self._most) if share == 1 else max(used // 2, 2)
        if share == 0 and used > 1:
            self.release()
            solve(1)
            share = self._search(_GRADIENT_HALVINGS)
        return share

    def _search(self, halvings: int) -> float:
        """Halve the step until its projection onto the bounds is lower than the point."""
        point, trial, bounds = self.point, self.trial, self.objective.problem.bounds
        for share in 0.5 ** np.arange(halvings + 1):
            _, moved = projected_step(trial.x, point.x, share, self.step, *bounds)
            if moved == 0:
                break
            if self.objective.evaluate(trial).value < point.value:
                self.point, self.trial = trial, point
                return float(share)
        self.objective.evaluate(point)  # an objective may keep weights of the last point it saw
        return 0.0


class Power:
    """``½ Σ (t² + δ²)^(p/2)``, whose gradient at the last t seen is ``factor * weights * t``."""

    def __init__(self, exponent: float, delta: float) -> None:
        self.exponent, self.delta = exponent, float(delta)
        self.factor = 1.0
        self.weights: Bound = 1.0
        #: Up to p = 2 the weights give a parabola above the power; beyond, its curvature is more.
        self.curvature_factor = max(exponent - 1, 1.0)

    def evaluate(self, t: Array) -> float:
        if self.exponent == 2:
            return 0.5 * dot(t, t)
        # In this unit no weight is far above 1, whatever the exponent.
        unit = self.delta if self.exponent < 2 else max(float(np.abs(t).max()), self.delta)
        self.weights = (np.square(t / unit) + (self.delta / unit) ** 2) ** (self.exponent / 2 - 1)
        self.factor = self.exponent / 2 * unit ** (self.exponent - 2)
        return self.factor / self.exponent * weighted_square(t, self.weights, self.delta)


class LpLq(LeastSquares):
    """J, and the reweighted least squares that model it at the last point evaluated.

    Gradient and Hessian are both divided by one number, which keeps them within float32's range.
    """

    def __init__(self, problem: Problem, fit: Power, gain: float, trusted: Bound) -> None:
        self.problem, self.fit, self.gain = problem, fit, gain
        #: Zero on the pixels that the misfit leaves out, else one.
        self.trusted = trusted
        self.trusted_share = max(float(np.mean(trusted)), 1 / problem.data.size)
        #: The blocks of L with their powers, and x⁰.
        self.terms: list[tuple[Rows, Power]] = []
        self.prior: Bound = 0.0
        self.nu = self._penalty_value = self._fit_value = 0.0
        #: The scene holds ``x - x⁰`` until the gradient is taken, and then ``H d``.
        self._scene, self._image = problem.new_scene(), problem.new_image()

    def misfit(self, residual: Array) -> float:
        return self.problem.rms(weighted_square(residual, self.trusted, 0.0) / self.trusted_share)

    def evaluate(self, point: Point) -> Point:
        self.problem.residual(point.x, point.residual)
        self._fit_value = self.fit.evaluate(point.residual)
        if self.terms:
            combine(self._scene, 1.0, point.x, -1.0, self.prior)
        self._penalty_value = sum(one.evaluate(rows.apply(self._scene)) for rows, one in self.terms)
        point.misfit, point.value = self.misfit(point.residual), self.value()
        return point

    def value(self) -> float:
        """J at the last point evaluated, with the present ν."""
        return self._fit_value + self.nu * self._penalty_value

    def gradient(self, point: Point, out: Array) -> Array:
        if self.problem.is_clipped:  # a pixel that is bright enough already binds nothing
            self._binds = (point.residual < self.problem.residual_cap).astype(out.dtype)
        self._adjoint_product(self._scene, point.residual, out, curved=False)
        return out

    def curvature(self, direction: Array, response: Array) -> float:
        self.problem.forward(direction, response)
        if self.problem.is_clipped:
            weigh(response, 1.0, self._binds, response)
        self._adjoint_product(direction, response, self._scene, curved=True)
        return dot(direction, self._scene)

    def finish_product(self, direction: Array, response: Array, out: Array) -> Array:
        return self._scene

    def _adjoint_product(self, scene: Array, image: Array, out: Array, curved: bool) -> None:
        sizes = [self.nu * power.factor for _, power in self.terms]
        divisor = max(self.fit.factor * self.gain**2, *sizes, math.ulp(0))

        def scale(power: Power) -> float:
            return power.factor * (power.curvature_factor if curved else 1) / divisor

        if scale(self.fit) != 1 or self.fit.exponent != 2:
            weigh(self._image, scale(self.fit), self.fit.weights, image)
            image = self._image
        self.problem.adjoint(image, out)
        for rows, power in self.terms if self.nu else ():
            rows.add_normal(out, self.nu * scale(power), power.weights, scene)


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


class FeasibleNewton(WorkingSet):
    """Its steps come from CG on the quadratic model, over the free pixels."""

    objective: LpLq

    def __init__(self, objective: LpLq, x: Array) -> None:
        super().__init__(objective, x)
        self._cg = krylov.ConjugateGradients(objective, None, self.free)

    def solve(self, most: int, tolerance: float, target: float | None) -> int:
        """Stop after `most` steps, at a relative gradient, or once the misfit would be `target`."""
        direction, residual, used = self._cg.direction, self.trial.residual, 1
        residual[...] = self.point.residual
        self.step.fill(0)
        for used, length in enumerate(self._cg.lengths(self.gradient, tolerance), 1):
            update(self.step, 1.0, length, direction.x)
            if target is not None:
                update(residual, 1.0, length, direction.response)
            if used == most or (target is not None and self.objective.misfit(residual) <= target):
                break
        return used


def _norm_of(rows: Rows, problem: Problem) -> float:
    """Roughly that of a matrix; 1 if it is zero."""

    def normal(x: Array, out: Array) -> None:
        out.fill(0)
        rows.add_normal(out, 1.0, 1.0, x)

    x = np.random.default_rng(0).uniform(-1, 3, problem.operator.input_shape)
    x = np.asarray(x, problem.data.dtype, like=problem.data)
    return math.sqrt(krylov.largest_eigenvalue(normal, x)) or 1.0


def _blur_gain(problem: Problem) -> float:
    if problem.operator.typical_psf is not None:
        return 1.0
    problem.tally.products += 2 * krylov.POWER_STEPS
    return _norm_of(OperatorRows(problem.operator, (), problem.data), problem)


def _start(problem: Problem, p: float) -> tuple[Array, Bound]:
    """The first scene, and the pixels that measure the misfit. Below p = 2, without impulses."""
    if p >= 2 or problem.operator.typical_psf is None:
        return problem.start(), 1.0
    cleaned, impulses = remove_impulses(problem.data)
    return replace(problem, data=cleaned).start(), (~impulses).astype(cleaned.dtype)


def regularizing_active_set(problem: Problem, model: Model) -> Iterates:
    """Minimise J within the bounds while ν shrinks. An iteration is one Newton step."""
    rows = penalty_rows(model.penalty, problem.operator, problem.data)
    gain, target = _blur_gain(problem), problem.target
    detail_unit = (1.0 if isinstance(model.penalty, str) else _norm_of(rows[0], problem)) / gain
    x, trusted = _start(problem, model.p)
    objective = LpLq(problem, Power(model.p, problem.noise), gain, trusted)
    working = FeasibleNewton(objective, x)

    if isinstance(variation := problem.roughness, Variation):
        # With this factor, ν weighs the variation against ½‖r‖² for small residuals, whatever p.
        scale = model.p * problem.noise ** (model.p - 2)
        objective.terms = [(rows[0], Power(1.0, variation.rounding))]
        nu, needed, model = problem.nu, 0.0, replace(model, nu_decay=1.0)
    else:
        scale = 1.0
        for _ in range(_PRIOR_STEPS):
            if working.point.misfit > _PRIOR_MARGIN * (target or 0) and working.release() > 0:
                working.advance(lambda most: working.solve(1, 0.0, None))
        terms = [(block, Power(model.q, _DETAIL_ROUNDING * detail_unit)) for block in rows]
        objective.terms, objective.prior = terms, working.point.x.copy()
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
        share = working.advance(partial(working.solve, tolerance=tolerance, target=target))
        if share == 0:
            return "stationary"
        point = working.point
        of_fit = _relative_change(misfit**model.p, point.misfit**model.p)
        # A step that the bounds cut short is no sign of convergence.
        change = max(of_fit, _relative_change(value, point.value)) / share
        yield Iterate(point.x, point.misfit, change, nu=nu)
        still_gains = model.p >= 2 and point.misfit < misfit * model.nu_decay**_LEAST_GAIN_POWER
        nu = max(nu * model.nu_decay, 0.0 if still_gains else min(nu, needed))


def _relative_change(before: float, after: float) -> float:
    return abs(before - after) / after if after > 0 else 0.0


def _as_penalty(name: str, value: Any) -> str | Operator:
    if isinstance(value, str):
        return check_choice(name, value, ("identity", "gradient", "tv"))
    try:
        return as_operator(value)
    except (TypeError, ValueError) as error:
        wanted = "'identity', 'gradient', 'tv', an operator or a matrix"
        raise type(error)(f"{name} must be {wanted}; as_operator says: {error}") from None


def _solver(problem: Problem, settings: Settings, _: object) -> Iterates:
    p, q, decay = (float(settings.own[name]) for name in ("p", "q", "nu_decay"))
    penalty = _as_penalty("penalty", settings.own["penalty"])
    model = Model(p, q, penalty, decay, rescales_nu=isinstance(settings.nu, str))
    return regularizing_active_set(problem, model)


def _first_nu(noise: float, settings: Settings, _: object) -> float:
    # A weight that is not going to shrink starts where it would have ended.
    own = settings.own
    return (_FIRST_NU_FACTOR if own["nu_decay"] < 1 else 1) * needed_nu(noise, own["p"], own["q"])


def _adapt(settings: Settings) -> Settings:
    settings, decay = with_variation(settings), settings.own["nu_decay"]
    was_asked = not isinstance(settings.nu, str) and settings.nu > 0
    if was_asked and decay < 1 and settings.tau is None and settings.method is ACTIVE_SET:
        fact = (
            f"nu will not govern the result: with tau=None, nu_decay={decay:g} shrinks it to "
            "nothing, as in the paper, and the noise is fitted."
        )
        advice = "Pass nu_decay=1 to keep nu."
        warn(Message("nu_decays_to_zero", fact, advice, nu_decay=float(decay)))
    return settings


ACTIVE_SET = Method(
    "RegularizingActiveSet",
    _solver,
    own={
        "p": _EXPONENT,
        "q": _EXPONENT,
        "penalty": Parameter("identity", _as_penalty),
        "nu_decay": Parameter(0.5, number(above=0, at_most=1)),
    },
    defaults={"epsilon": 1e-3, "nu": "auto"},
    unseen=("epsilon",),
    nu_rule=_first_nu,
    ignores_impulses=lambda settings: settings.own["p"] < 2,
    adapt=_adapt,
)
