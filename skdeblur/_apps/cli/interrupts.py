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


def raise_if_interrupted() -> None:
    """Call it where errors are caught: an import that a signal cuts short may raise any."""
    if _RECEIVED.is_set():
        raise KeyboardInterrupt from None


def _call_if_loaded(module: str, function: str) -> Any:
    """Nothing may be imported while a signal is handled."""
    return getattr(sys.modules.get(f"skdeblur.{module}"), function, lambda: None)()


def _leave_now() -> NoReturn:
    _call_if_loaded("io._atomic", "discard_drafts")
    say("interrupted")
    os._exit(INTERRUPTED)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt for each of the signals, whatever a library then makes of it."""
    # A library may swallow the exception and work on, or take long to unwind.
    earlier_hook, last_resort = sys.unraisablehook, threading.Timer(_GRACE_SECONDS, _leave_now)

    def interrupt(number: int, _: Any) -> None:
        # The compiler does not survive an exception.
        if _call_if_loaded("_backend.kernels.jit", "is_compiling"):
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

    wanted = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    # One that is ignored, as under nohup, stays so.
    wanted = [one for one in wanted if signal.getsignal(one) != signal.SIG_IGN]
    earlier = {one: signal.signal(one, interrupt) for one in wanted}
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
