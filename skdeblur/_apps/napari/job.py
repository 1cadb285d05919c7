"""Work on a thread of its own, and what it says. The window looks at it, and is never called."""

import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from ..._backend.kernels.jit import on_first_compile
from ..._messages import Message
from ..._watching import Watcher, watched
from ..wording import ADVICE, Wording

_USUAL_ITERATIONS = 20
_SWAPPED, _A_MODEL = "Are the two layers swapped?", "Choose a model instead, and fill in the rest."
_ADVICE = {
    "mosaic_impossible": "Set mosaic to false.",
    "no_bright_spot": 'If it has no background, choose "a finished PSF".',
    "optics_missing": _A_MODEL,
    "psf_has_more_axes": _SWAPPED,
    "psf_is_a_picture": _SWAPPED,
    "psf_misfit": '"Estimate it" would estimate one.',
    "psf_off_centre": '"one bead, to be cleaned up" centres it.',
    "psf_sum_not_positive": "",
    "too_large_for_memory": 'Use "Save settings": the command that it gives writes the result to '
    "a file, tile by tile.",
    "unexplained_pixels": "Check the PSF, and that defects is auto.",
    "unknown_microscope": _A_MODEL,
}
_TERMS = {"psf": "PSF", "set": "set", "tau_off": "turn τ off", "on_cpu": "set device to none"}
_TERMS["region"] = "Region"
_NAMES = {"psf": "The PSF", "measured": "The PSF's layer", "image": "The PSF's layer"}
_NAMES |= {"region": "The region", "too_little_detail": "The image"}
reworded = Wording(ADVICE | _ADVICE, _TERMS, _NAMES)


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


def condensed(messages: Sequence[Message]) -> list[str]:
    """Without repeats. Of those that differ only in their figures, only the first is kept."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for said in dict.fromkeys(messages):
        kind = said if said.code == "note" else said.code
        key = (kind, said.values.get("subject"), said.values.get("axis"))
        alike.setdefault(key, []).append(said)
    note = " (Other images have other figures.)"
    return [first + note * bool(more) for first, *more in alike.values()]
