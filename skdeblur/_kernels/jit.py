"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .cache import ForgivingCache

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Kernels never allocate. Counting references to their arrays would cost more than their sums.
    "_nrt": False,
    # Enough to vectorise sums. Infinities keep their meaning, since bounds use them.
    "fastmath": {"contract", "reassoc", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder for a cache is writable
        compiled._cache = ForgivingCache(function)  # in the place of what cache=True sets
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a long helper once, for all the kernels that call it."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def is_compiling() -> bool:
    """Whether this thread is compiling a kernel, or loading one."""
    return bool(global_compiler_lock.is_locked())


@contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once, if a kernel is not in the disk cache and has to be compiled."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
