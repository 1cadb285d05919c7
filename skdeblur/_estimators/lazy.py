"""Handing lazy arrays to the module that restores them.

That module builds on the estimators, so it is looked up by name, as a plug-in is, and only once
such an array has come.
"""

import sys
from importlib import import_module
from typing import Any


def is_lazy(value: Any) -> bool:
    # Whoever holds a Dask array has imported its module.
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def lazy_backend(X: Any) -> Any:
    """The module whose `fit` and `restore` take `X`; None if `X` is in memory."""
    arrays = X if isinstance(X, list | tuple) else [X]
    return import_module("skdeblur._tiling") if any(map(is_lazy, arrays)) else None
