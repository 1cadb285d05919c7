"""How far the work has got, and what came of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape

from qtpy.QtWidgets import QProgressBar, QTextBrowser, QVBoxLayout, QWidget

from ..job import Job
from ..messages import condensed, reworded
from .parts import filled, plain

# They can be read on the dark theme and on the light one.
_RED, _AMBER = "#e8575a", "#cf8a1d"
_COMPILING = "The first use on this machine compiles some code, so it takes longer."


class Report(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.bar, self.status, self.text = QProgressBar(), plain(wraps=True), QTextBrowser()
        self._job: Job | None = None
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(8)
        self.text.setMinimumHeight(90)
        self.text.setPlaceholderText("Findings and errors appear here.")
        layout = filled(QVBoxLayout(self), self.bar, self.status, self.text)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        self.set_idle("")

    def follow(self, job: Job) -> None:
        # Not Qt's endless bar: where OpenGL is done in software, drawing that takes a whole core.
        self.bar.setValue(max(round(100 * job.share), self.bar.value() * (job is self._job), 2))
        self._job = job
        self.status.setText(f"{job.status}… {_COMPILING * job.has_compiled}".strip())

    def set_idle(self, status: str) -> None:
        self._job = None
        self.bar.setValue(0)
        self.status.setText(status)

    def say(
        self,
        status: str,
        findings: Sequence[str] = (),
        warnings: Sequence[str] = (),
        error: str | None = None,
        code: str = "",
    ) -> None:
        def paragraph(text: str, lead: str = "", colour: str = "") -> str:
            lead = lead and f'<b style="color: {colour}">{lead}:</b> '
            return f'<p style="margin: 0 0 4px 0">{lead}{escape(text)}</p>'

        self.set_idle(status)
        parts = [paragraph(error, "Error", _RED)] if error else []
        parts += [paragraph(text, "Warning", _AMBER) for text in warnings]
        parts += map(paragraph, findings)
        parts += [f'<pre style="white-space: pre-wrap">{escape(code)}</pre>'] * bool(code)
        self.text.setHtml("".join(parts))

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Show an error here, as napari would show its traceback."""
        try:
            yield
        except Exception as error:
            self.say("", error=reworded(error))

    def conclude(self, job: Job, status: str, code: str = "") -> None:
        warnings = condensed(job.warnings)
        if job.error is None:
            findings = condensed([said for said in job.findings if said not in job.warnings])
            self.say(status, findings, warnings, code=code)
        else:
            self.say("That did not work.", warnings=warnings, error=job.error)
