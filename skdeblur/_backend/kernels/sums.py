"""Sums of whole arrays, which are read from a device together, or later."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..arrays import DeviceArray, on_host

_MANY_ROWS = 512
_is_deferred = ContextVar("skdeblur_deferred", default=False)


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
