"""For a front end that runs the work on a thread of its own: progress, warnings and a way out.

A `callback` sees neither the calibration nor the search for a PSF, and it changes the result, as it
rules out a second try. `warnings.catch_warnings` would take the warnings of all threads.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Watcher:
    """Its functions are called on the threads that do the work, and may raise to end it."""

    #: Called many times a second; after a solver's iteration, with the number of that.
    on_pulse: Callable[[int | None], object] = lambda _: None
    #: Takes the text of each warning, in the place of `warnings.warn`.
    on_warning: Callable[[str], object] = lambda _: None
    #: Takes how many tiles are done, and how many there are, where an image in memory is cut.
    on_tiles: Callable[[int, int], object] = lambda *_: None


WATCHER: ContextVar[Watcher | None] = ContextVar("skdeblur_watcher", default=None)


@contextmanager
def watched(watcher: Watcher | None) -> Iterator[None]:
    token = WATCHER.set(watcher)
    try:
        yield
    finally:
        WATCHER.reset(token)


def pulse(n_iter: int | None = None) -> None:
    if (watcher := WATCHER.get()) is not None:
        watcher.on_pulse(n_iter)


def count_tiles(done: int, total: int) -> None:
    if (watcher := WATCHER.get()) is not None:
        watcher.on_tiles(done, total)


def as_trial() -> AbstractContextManager[None]:
    """Within it, iterations are no progress of the result, so they pulse without their number."""
    watcher = WATCHER.get()
    return watched(watcher and replace(watcher, on_pulse=lambda _: watcher.on_pulse(None)))
