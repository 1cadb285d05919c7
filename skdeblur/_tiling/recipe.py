"""What all tiles of an image share, so that each is restored as sharp as the others.

Early stopping needs care. A flat tile would meet the noise level at once, and a busy one long
after the whole image does. So a trial run on the samples decides how far all tiles go.
"""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._estimators.auto import AutoDeblur
from .._estimators.base import Deblurrer
from .._estimators.batch import Layout, Stack
from .._estimators.blur import Blur
from .._estimators.declare import estimator
from .._estimators.method import Method
from .._estimators.registry import estimator_class
from .._kernels.vector import update
from .._problem.calibration import Calibration
from .._problem.iterate import Iterate, Iterates
from .._problem.objective import LeastSquares
from .._problem.problem import Problem
from .._problem.result import Result
from .layers import Layers, joined

# An iteration of these is one gradient step, so their count says how sharp the result is.
_PLAIN_STEPS = ("pbb", "landweber", "projected_gradient", "richardson_lucy")
_LONGEST_YARDSTICK = 300


def changed(model: Any, **params: Any) -> Any:
    """A copy that shares the other parameters, where scikit-learn's would duplicate them."""
    model = copy.copy(model)
    vars(model).update(params)
    return model


def bare(model: Deblurrer, calibration: Calibration | None = None) -> Any:
    """The solver alone, for pictures of (channels, *space): cheap to send to a worker."""
    if calibration is not None and isinstance(model, AutoDeblur):
        model = model._chosen(calibration)
    params = model.get_params(deep=False) | {"psf": None, "alpha": False, "verbose": False}
    if isinstance(model.bounds, tuple | list) and any(map(np.ndim, model.bounds)):
        params["bounds"] = None  # they travel with the pixels
    return type(model)(**params)


def stops_early(model: Any) -> bool:
    automatic = isinstance(model, AutoDeblur)
    return not automatic and model._stops_by_discrepancy and model.tau is not None


def solve(
    model: Any, layers: Layers, blur: Blur, calibration: Calibration | None, quiet: bool = False
) -> Result:
    """Restore one picture that is in memory. Unless `quiet`, reaching ``max_iter`` warns."""
    if layers.lower is not None:
        model = changed(model, bounds=(layers.lower, layers.upper))
    stack = Stack(layers.values, layers.mask, Layout(blur.ndim, channel_axis=0), "X")
    if quiet:
        return model._solve(stack, 0, blur, calibration)
    return model._solve_all([(stack, 0)], blur, calibration)[0]


@estimator
class Yardstick(Method):
    """Accelerated gradient steps of a fixed length, which do the same in any tile."""

    _stops_by_discrepancy: ClassVar[bool] = False

    def _start_solver(self, problem: Problem, calibration: Calibration) -> Iterates:
        noise, darkest = calibration.noise, np.full((len(problem.data), 1), -1e30)
        step = float(noise.relative_variance(darkest).min()) if noise.grows else 1.0
        objective = LeastSquares(problem)
        ahead, new = objective.start(), problem.new_scene()
        last = ahead.x.copy()
        for count in itertools.count():
            yield Iterate(ahead.x, ahead.misfit)
            objective.gradient(ahead, new)
            update(new, -step, 1, ahead.x)
            problem.project(new)
            momentum = count / (count + 3)
            update(last, -momentum, 1 + momentum, new)
            ahead.x, last, new = last, new, ahead.x
            objective.evaluate(ahead)
        raise AssertionError("unreachable")


@dataclass(frozen=True)
class Recipe:
    model: Any
    #: None where an image is one tile, and is calibrated by its own task.
    calibration: Calibration | None
    #: Whether ``model.max_iter`` is the count that the trial run found.
    counted: bool = False
    #: Otherwise a tile stops at the residual that the yardstick has after so many steps.
    yardstick_steps: float | None = None

    def restore(self, layers: Layers, blur: Blur) -> Any:
        model, calibration, steps = self.model, self.calibration, self.yardstick_steps
        if steps is not None and calibration is not None:
            residuals = _measure(model, layers, blur, calibration, max_iter=int(steps) + 1)
            target = np.interp(steps, np.arange(len(residuals)), residuals)
            model = changed(model, tau=max(target / calibration.noise.level, 1e-6))
        return solve(model, layers, blur, calibration, self.counted).image


def trial_recipe(
    model: Any, samples: Sequence[Layers], blur: Blur, calibration: Calibration
) -> Recipe:
    """The recipe for the image that `samples` come from."""
    if not stops_early(model):
        return Recipe(model, calibration)
    # As the channels of one picture the samples share each step, as the parts of an image do.
    together, noise, copies = joined(list(samples), 0), calibration.noise, len(samples)
    repeated = {name: getattr(noise, name) * copies for name in ("channels", "means", "slopes")}
    shared = replace(calibration, noise=replace(noise, **repeated))
    blur = Blur(blur.psf, "unknown")
    trial = solve(model, together, blur, shared)
    if isinstance(model, tuple(map(estimator_class, _PLAIN_STEPS))):
        fixed = {"tau": None, "epsilon": 0, "nu": trial.nu, "max_iter": max(trial.n_iter, 1)}
        return Recipe(changed(model, **fixed), calibration, counted=True)
    reached = trial.residual_norms[-1]
    residuals = _measure(
        model,
        together,
        blur,
        shared,
        max_iter=_LONGEST_YARDSTICK,
        callback=lambda state: bool(state.residual_norm <= reached),
    )
    steps = len(residuals) - 1 - np.interp(reached, residuals[:-3:-1], [0, 1])
    return Recipe(model, calibration, yardstick_steps=float(steps))


def _measure(model: Any, layers: Layers, blur: Blur, calibration: Calibration, **stop: Any) -> Any:
    yardstick = Yardstick(bounds=model.bounds, epsilon=0, **stop)
    return solve(yardstick, layers, blur, calibration, quiet=True).residual_norms
