"""Opening what earlier releases pickled: their module names, their fields and their Dask tasks."""

import re
import sys
import threading
from dataclasses import is_dataclass
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from .._checks import float_dtype
from .._inputs.batch import as_mask
from .._messages import Message, RestorationWarning
from .._optimize import Result
from .._typing import Array, Shape
from .._watching import Watcher, watched
from ..operators import PerChannel

#: Fields of the calibration and of its parts. None stands for one that has gone.
_RENAMED_FIELDS = {
    "is_picture": "has_psf",
    "focus": "psf_norm",
    "harm": "white_equivalent",
    "psf_doubt": None,
    "psf_power": None,
    "refunds_light": "corrects_flux",
    "strictness": "noise_factor",
    "edition": None,
}
_ONE_TILE_AT_A_TIME = threading.Lock()  # a user's denoiser is never called from two threads at once


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state of an estimator in today's format, given that in format 1 or 2."""
    if "_calibration" in state:
        state = {"transfer_": "linear", "region_": None, **state}
        state["result_"] = _result(state["result_"])
        state["_calibration"] = _calibration(state["_calibration"])
    return state


def _renamed(value: Any) -> Any:
    """Records as dicts with today's field names. Those in a Dask task were stored as objects."""
    if isinstance(value, tuple):
        return tuple(map(_renamed, value))
    if isinstance(value, Stored) or is_dataclass(value):
        value = vars(value)
    if not isinstance(value, dict):
        return value
    names = {name: _RENAMED_FIELDS.get(name, name) for name in value}
    return {new: _renamed(value[old]) for old, new in names.items() if new}


def _calibration(stored: Any) -> dict[str, Any]:
    """Format 1 knew no defects. An empty `Sensor` has each image searched for its own."""
    fields = _renamed(stored)
    return {"sensor": {} if fields["has_psf"] else None, **fields}


def _result(fields: dict[str, Any]) -> dict[str, Any]:
    """Findings had no codes then."""
    return fields | {"findings": tuple(Message("note", one) for one in fields.get("findings", ()))}


class Stored:
    """Holds the attributes of an object whose class has gone."""


class StoredResult:
    """Turns into a `Result` as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_result(state))
        self.__class__ = Result  # type: ignore[assignment]


class StoredTask:
    """Restores one block of the lazy result of an estimator that was fitted on a Dask array."""

    recipes: Array
    grid: Any
    psf: Array
    boundary: str

    def run(self, pixels: Array, *layers: Array | None, block_id: Shape = ()) -> Array:
        """`pixels` is (*images, channels, *space), with the overlap where an image is cut."""
        ndim, recipe = self.psf.ndim, self.recipes[block_id[: self.recipes.ndim]]
        names = ("mask", "lower", "upper", "padding", "background")
        given = {name: one for name, one in zip(names, layers, strict=False) if one is not None}
        images = pixels.shape[: -ndim - 1]
        with _ONE_TILE_AT_A_TIME, watched(Watcher()):  # the fit has given its warnings
            restored = [
                self._restore(recipe, pixels[i], **{name: one[i] for name, one in given.items()})
                for i in np.ndindex(images)
            ]
        grid, core = self.grid, [slice(None)] * (pixels.ndim - ndim)
        for i, sizes, overlap in zip(block_id[-ndim:], grid.sizes, grid.overlap, strict=True):
            start = overlap if i or grid.wraps else 0
            core.append(slice(start, start + sizes[i]))
        return np.reshape(restored, pixels.shape)[tuple(core)]

    def _restore(self, recipe: Any, pixels: Array, mask: Any = None, **layers: Array) -> Array:
        recipe = getattr(recipe, "alone", recipe)
        if hasattr(recipe, "model"):  # format 1
            title, params = type(recipe.model).__name__, dict(vars(recipe.model))
        else:
            title, params = recipe.settings["method"], recipe.settings | recipe.settings["own"]
        params |= {"psf": self.psf, "boundary": self.boundary, "verbose": False, "mosaic": False}
        params |= {"channel_axis": 0, "alpha": False, "image_shape": None, "preserve_range": True}
        if "lower" in layers:
            params["bounds"] = layers["lower"], layers["upper"]
        if "background" in layers:
            params["background"] = layers["background"]
        if any(self.grid.overlap):
            params["boundary"] = "unknown"
        model = _public_classes()[title]()
        if isinstance(getattr(recipe, "steps", None), int):  # as many in each tile, against seams
            params |= {"epsilon": 0.0, "max_iter": max(recipe.steps, 1)}
            if model._method.stops_by_discrepancy and params.get("penalty") != "tv":
                params["tau"] = None
        model.set_params(**{name: params[name] for name in model.get_params() if name in params})
        if recipe.calibration is None:
            return model.restore(pixels, mask=mask)
        if not (np.isfinite(pixels) & (True if mask is None else mask)).any():
            means = np.reshape(recipe.calibration.noise.means, (-1, *[1] * self.psf.ndim))
            return np.broadcast_to(means, pixels.shape).astype(float_dtype(pixels.dtype))
        fitted = {"psf_": self.psf, "mask_": mask, "region_": None, "result_": None}
        fitted["_calibration"] = _calibration(recipe.calibration)
        model.__setstate__(model.__getstate__() | fitted)
        return model.transform(pixels)


#: The modules that have gone, and what now stands for the names that pickles take from them.
_OLD_MODULES: dict[str, dict[str, Any]] = {
    "_engine": {},
    "_engine.calibration": dict.fromkeys(["Calibration", "Emission", "Estimate", "Sensor"], Stored),
    "_engine.encoding": {"Encoding": Stored},
    "_engine.observation": {"Observation": Stored},
    "_input": {},
    "_input.batch": {"as_mask": as_mask, "_as_mask": as_mask},
    "_problem": {},
    "_problem.calibration": {"Calibration": Stored},
    "_problem.result": {"Result": StoredResult},
    "_tiling.lockstep": {"Record": Stored},
    "_tiling.recipe": dict.fromkeys(["Recipe", "_Counted", "_Lockstep", "_Measured"], Stored),
    "_tiling.tiles": {"_Job": StoredTask},
    "_warn": {"RestorationWarning": RestorationWarning},
    "operators._per_channel": {"PerChannel": PerChannel},
}
#: These held estimators, which are found under their public names.
_OLD_ESTIMATOR_MODULES = (
    r"_estimators\.(active_set|auto|baselines|lanczos_tr|multilevel|pbb|photometric|pnp"
    r"|richardson_lucy|subspace_tr|tv|wiener)"
)


class _OldModuleLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.removeprefix("skdeblur.")
        vars(module).update(_OLD_MODULES[name] if name in _OLD_MODULES else _public_classes())


def _public_classes() -> dict[str, Any]:
    package = sys.modules["skdeblur"]  # the estimators import this module, so it cannot import them
    return {name: getattr(package, name) for name in package.__all__ if name[0].isupper()}


def find_old_module(name: str) -> ModuleSpec | None:
    """For the import system, which asks once it has found no file of this name."""
    inner = name.removeprefix("skdeblur.")
    is_old = inner in _OLD_MODULES or re.fullmatch(_OLD_ESTIMATOR_MODULES, inner)
    return ModuleSpec(name, _OldModuleLoader(), is_package=True) if is_old else None
