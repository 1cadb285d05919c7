"""A hook on every sum over all pixels.

Such sums are all that ties the far parts of an image together in a solver: its step lengths and its
decisions follow from them. So a part that is given the sums of the whole moves as the whole did.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Value = TypeVar("Value")
#: Takes the name and the value of a sum, and returns the value to go on with.
Hook = Callable[[str, Any], Any]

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
