"""The choice between a compiled loop, for NumPy arrays, and its fallback, for all others.

The fallbacks also serve NumPy where numba is turned off, or is a release that this one cannot use.
"""

import functools
import logging
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from ..arrays import DeviceArray

try:
    from numba import config

    if IS_COMPILED := not config.DISABLE_JIT:
        from .compiler import is_compiling, on_first_compile, shared, traced
except (ImportError, AttributeError) as error:
    logging.getLogger("skdeblur").warning("skdeblur: slower, as numba is of no use: %s", error)
    IS_COMPILED = False
if not IS_COMPILED:
    shared = traced = lambda function, *_: function  # type: ignore
    is_compiling, on_first_compile = bool, nullcontext  # type: ignore


def is_plain(array: Any) -> bool:
    """Whether compiled loops cannot take it."""
    return not IS_COMPILED or isinstance(array, DeviceArray)


def with_fallback(plain: Callable[..., Any], skipped: int = 2) -> Callable[[Any], Any]:
    """`plain` takes the same arguments, without the range and the work of a `shared` loop."""

    def declare(loop: Callable[..., Any]) -> Any:
        @functools.wraps(loop)
        def run(*args: Any) -> Any:
            return plain(*args[skipped:]) if any(map(is_plain, args)) else loop(*args)

        return run

    return declare
