"""Work on a thread of its own. The window looks at it from time to time, and is never called."""

import threading
import traceback
from collections.abc import Callable
from typing import Any

from ..._backend.kernels.jit import on_first_compile
from ..._messages import Message
from ..._watching import Watcher, watched
from .messages import reworded

_USUAL_ITERATIONS = 20


class Cancelled(BaseException):
    """No `Exception`, so that nothing on the way up takes it for a failure and goes on."""


class Job(threading.Thread):
    """Calls ``work(job)`` once it is started. The work reports through the attributes."""

    def __init__(self, work: Callable[["Job"], Any] = lambda _: None) -> None:
        super().__init__(name="skdeblur-napari")
        self.phase, self.subject = "Starting", ""
        #: The solver's last iteration; 0 while it calibrates.
        self.n_iter = 0
        #: The share of the work that is done, and the share that the image in hand is.
        self.done, self.in_hand = 0.0, 1.0
        #: How many tiles of that image are done, and how many it has.
        self.tiles = (0, 1)
        self.has_compiled = self.is_cancelled = False
        self.findings: list[Message] = []
        self.warnings: list[Message] = []
        #: What there is of the `value` so far, if the work shows that.
        self.draft: Any = None
        #: One of these is set when it has ended, unless it was cancelled.
        self.value: Any = None
        self.error: str | None = None
        #: The traceback of the `error`, for debugging. The widget never shows it.
        self.details = ""
        self._work = work

    def cancel(self) -> None:
        self.is_cancelled = True

    @property
    def status(self) -> str:
        done, total = self.tiles
        tile = f", tile {min(done + 1, total)} of {total}" * (total > 1)
        return self.phase + tile + (f", iteration {self.n_iter}" if self.n_iter else "")

    @property
    def share(self) -> float:
        """Roughly: nobody knows how many iterations an image will take."""
        (done, total), solved = self.tiles, self.n_iter / (self.n_iter + _USUAL_ITERATIONS)
        return self.done + self.in_hand * min((done + solved) / total, 1)

    def count_tiles(self, done: int, total: int) -> None:
        self.n_iter, self.tiles = 0, (done, total)

    def pulse(self, n_iter: int | None = None) -> None:
        # Python would wait for the whole run before it exits.
        if self.is_cancelled or not threading.main_thread().is_alive():
            raise Cancelled
        if n_iter is not None:
            self.n_iter = n_iter

    def find(self, text: str) -> None:
        self.findings.append(self._worded(text))

    def warn(self, text: str) -> None:
        self.warnings.append(self._worded(text))

    def _worded(self, said: str | Exception) -> Message:
        lead = f"{self.subject}: " if self.subject else ""
        return reworded(said).prefixed(lead, subject=self.subject)

    def run(self) -> None:
        def announce() -> None:
            self.has_compiled = True

        try:
            watcher = Watcher(self.pulse, self.warn, self.count_tiles)
            with watched(watcher), on_first_compile(announce):
                self.value = self._work(self)
        except Cancelled:
            self.cancel()
        except Exception as error:
            self.error = self._worded(error)
            self.details = traceback.format_exc()
