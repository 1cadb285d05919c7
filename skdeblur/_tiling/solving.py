"""An estimator as a plain solver, for one picture that is in memory."""

import copy
from typing import Any

import numpy as np

from .._estimators.auto import AutoDeblur
from .._estimators.base import Deblurrer
from .._estimators.blur import Blur
from .._input.batch import Layout, Stack
from .._problem.calibration import Calibration
from .._problem.result import Result
from .layers import Layers


def has_array_bounds(model: Deblurrer) -> bool:
    return isinstance(model.bounds, tuple | list) and any(map(np.ndim, model.bounds))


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
    if has_array_bounds(model):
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
