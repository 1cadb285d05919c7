"""A hook on every sum over all pixels.

Such sums are all that ties the far parts of an image together in a solver: its step lengths and its
decisions follow from them. So a part that is given the sums of the whole moves as the whole did.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from ..arrays import DeviceArray, on_host

Value = TypeVar("Value")
#: Takes the name and the value of a sum, and returns the value to go on with.
Hook = Callable[[str, Any], Any]

_MANY_ROWS = 512
_is_deferred = ContextVar("skdeblur_deferred", default=False)
_hook: ContextVar[Hook | None] = ContextVar("skdeblur_sums", default=None)


def overall(name: str, value: Value) -> Value:
    """Pass on a figure of all pixels that steers a solver."""
    return value if value is None or (hook := _hook.get()) is None else hook(name, value)


@contextmanager
def hooked(hook: Hook) -> Iterator[None]:
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)


def is_hooked() -> bool:
    return _hook.get() is not None


@contextmanager
def deferred() -> Iterator[None]:
    """Within it, `sums_of` leaves those of a device there."""
    token = _is_deferred.set(True)
    try:
        yield
    finally:
        _is_deferred.reset(token)


def as_floats(numbers: list[Any]) -> list[float]:
    """Those on a device come in one read, since each read waits until the device is idle."""
    there = [one.astype(float) for one in numbers if isinstance(one, DeviceArray)]
    read = iter(on_host(np.stack(there)).tolist() if there else ())
    return [next(read) if isinstance(one, DeviceArray) else float(one) for one in numbers]


def _is_long(term: Any) -> bool:
    return term.dtype == np.float32 and term.ndim > 1 and term.size > _MANY_ROWS * term.shape[-1]


def sums_of(*terms: Any) -> tuple[Any, ...]:
    """Of whole arrays, for the fallbacks."""
    # A device would first write all terms as float64. A row's sum loses little in float32.
    rows = (np.sum(term, axis=-1) if _is_long(term) else term for term in terms)
    sums = [np.sum(row, dtype=float) for row in rows]
    is_left = _is_deferred.get() and isinstance(terms[0], DeviceArray)
    return tuple(sums if is_left else as_floats(sums))
