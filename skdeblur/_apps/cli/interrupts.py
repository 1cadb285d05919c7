"""Ctrl-C, a job scheduler's SIGTERM and a closed terminal: one line, and nothing left behind."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from .messages import say

INTERRUPTED = 130  # what a shell reports after Ctrl-C
_GRACE_SECONDS = 3
_RECEIVED = threading.Event()
_PACKAGE = "skdeblur"


def raise_if_interrupted() -> None:
    """For those who catch an error: an import that is cut short may raise anything."""
    if _RECEIVED.is_set():
        raise KeyboardInterrupt from None


def _ask(module: str, function: str) -> Any:
    """Call a function of ours, if the run got so far as to load it."""
    return getattr(sys.modules.get(f"{_PACKAGE}.{module}"), function, lambda: None)()


def _leave_now() -> NoReturn:
    _ask("io._atomic", "discard_drafts")
    say("interrupted")
    os._exit(INTERRUPTED)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt for each of the signals, whatever a library then makes of it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A library may swallow the exception and work on, or take long to unwind.
    earlier_hook, last_resort = sys.unraisablehook, threading.Timer(_GRACE_SECONDS, _leave_now)

    def interrupt(number: int, _: Any) -> None:
        if _ask(
            "_backend.kernels.jit", "is_compiling"
        ):  # the compiler does not survive an exception
            _leave_now()
        if not _RECEIVED.is_set():
            _RECEIVED.set()
            last_resort.start()
        raise KeyboardInterrupt

    def unraisable(error: Any) -> None:
        """In a finaliser or a callback from C, Python would print it and go on."""
        if error.exc_type is KeyboardInterrupt:
            _leave_now()
        earlier_hook(error)

    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
    ]
    # One that is ignored, as under nohup, stays so.
    earlier = {
        n: signal.signal(n, interrupt) for n in numbers if signal.getsignal(n) != signal.SIG_IGN
    }
    sys.unraisablehook = unraisable
    try:
        yield
    except Exception:
        raise_if_interrupted()
        raise
    finally:
        last_resort.cancel()
        _RECEIVED.clear()
        sys.unraisablehook = earlier_hook
        for number, handler in earlier.items():
            signal.signal(number, handler)
