"""Work on a thread of its own. The window looks at it from time to time, and is never called."""

import re
import threading
import traceback
from collections.abc import Callable
from typing import Any

from ..._backend.kernels.jit import on_first_compile
from ..._watching import Watcher, watched
from ..errors import in_words

_USUAL_ITERATIONS = 20
# The library advises people who write Python.
_REWORDED = {
    r"\b([Pp])ass (an? \w+ )?(\w+)": lambda m: (
        f"{'S' if m[1] == 'P' else 's'}et {m[2] or ''}{m[3]}"
    ),
    r"Leave them out with mask, or restore": "Restore",
    r"Leave them out with mask( or defects='auto')?, or check": "Check",
    r" Try skdeblur\.psf\.gaussian\(2\.0\)\.": "",
    r" Replace them, for example with numpy\.nan_to_num\.": "",
    r" mask must be True where a pixel is good\.": "",
    r"psf='auto'": '"Estimate it"',
    r"If the arguments are swapped, .*": "Are the two layers swapped?",
    r"^(measured|image) must\b": "The PSF's layer must",
    r"^psf\b": "The PSF",
    r"\b(a|of|check|Check|narrower|3-D|:) psf\b": r"\1 PSF",
}


def reworded(text: str) -> str:
    text = " ".join(text.split())
    for pattern, replacement in _REWORDED.items():
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    return text


class Cancelled(BaseException):
    """No `Exception`, so that nothing on the way up takes it for a failure and goes on."""


class Job:
    """Calls ``work(job)`` once it is started. The work reports through the attributes."""

    def __init__(self, work: Callable[["Job"], Any] = lambda _: None) -> None:
        self.phase, self.subject = "Starting", ""
        #: The solver's last iteration; 0 while it calibrates.
        self.n_iter = 0
        #: The share of the work that is done, and the share that the image in hand is.
        self.done, self.in_hand = 0.0, 1.0
        #: How many tiles of that image are done, and how many it has.
        self.tiles = (0, 1)
        self.has_compiled = self.is_cancelled = False
        self.findings: list[str] = []
        self.warnings: list[str] = []
        #: What there is of the `value` so far, if the work shows that.
        self.draft: Any = None
        #: One of these is set when it has ended, unless it was cancelled.
        self.value: Any = None
        self.error: str | None = None
        #: The traceback of the `error`, for debugging. The widget never shows it.
        self.details = ""
        self._work = work
        self._thread = threading.Thread(target=self._run, name="skdeblur-napari")

    def start(self) -> "Job":
        self._thread.start()
        return self

    def cancel(self) -> None:
        self.is_cancelled = True

    def wait(self, seconds: float | None = None) -> "Job":
        self._thread.join(seconds)
        return self

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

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

    def _worded(self, text: str) -> str:
        return f"{self.subject}: {reworded(text)}" if self.subject else reworded(text)

    def _run(self) -> None:
        def announce() -> None:
            self.has_compiled = True

        try:
            watcher = Watcher(self.pulse, self.warn, self.count_tiles)
            with watched(watcher), on_first_compile(announce):
                self.value = self._work(self)
        except Cancelled:
            self.is_cancelled = True
        except Exception as error:
            self.error = self._worded(in_words(error, reworded))
            self.details = traceback.format_exc()


def condensed(sentences: list[str]) -> list[str]:
    """Without repeats. Of those that differ only in their figures, as frames do, the first."""
    alike: dict[tuple[str, str], list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        subject, _, rest = sentence.partition(": ")
        is_named = bool(rest) and len(subject) < len(rest)
        pattern = re.sub(r"\d[\d.,e+-]*", "#", rest if is_named else sentence)
        alike.setdefault((subject * is_named, pattern), []).append(sentence)
    return [
        first + " (Other images have other figures.)" * bool(more)
        for first, *more in alike.values()
    ]
