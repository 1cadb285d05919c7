"""The small widgets that the dock is made of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import escape
from typing import Any

from qtpy import QtWidgets as qt
from qtpy.QtCore import QSignalBlocker, Qt, Signal

from ..job import Job, condensed, reworded

_LABEL_WIDTH = 16  # letters
# They can be read on the dark theme and on the light one.
_RED, _AMBER = "#e8575a", "#cf8a1d"
_COMPILING = "The first use on this machine compiles some code, so it takes longer."


class Choice(qt.QComboBox):
    """A drop-down with a text for each of any values. Qt would copy them, or convert them."""

    def __init__(
        self, texts: dict[Any, str], on_change: Callable[[Any], object], start: Any = None
    ) -> None:
        super().__init__()
        self._values: list[Any] = []
        # A long name of a layer must not widen the dock.
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(4)
        self.offer(texts, start)
        self.currentIndexChanged.connect(lambda _: on_change(self.value))

    def offer(self, texts: dict[Any, str], otherwise: Any = None) -> None:
        """Silently keep the value if it is still there, or take `otherwise`, or the first."""
        kept, self._values = self.value, list(texts)
        with QSignalBlocker(self):
            self.clear()
            self.addItems(list(texts.values()))
            self.choose(otherwise)
            self.choose(kept)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self.currentIndex() >= 0 else None

    def choose(self, value: Any) -> None:
        if value is not None and value in self._values:
            self.setCurrentIndex(self._values.index(value))

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # scrolling through the dock must not change what passes under the mouse


class Form(qt.QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.rows = qt.QFormLayout(self, verticalSpacing=4)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setFieldGrowthPolicy(qt.QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add_rows(self, fields: dict[str, Any]) -> None:
        """With labels of the same width in every form, so that their fields line up."""
        for text, field in fields.items():
            label = plain(text)
            label.setMinimumWidth(label.fontMetrics().horizontalAdvance("x" * _LABEL_WIDTH))
            self.rows.addRow(label, field)

    def keep_rows(self, count: int) -> None:
        while self.rows.rowCount() > count:
            self.rows.removeRow(count)

    def notify(self, *_: object) -> None:
        self.changed.emit()


def filled(layout: qt.QBoxLayout, *widgets: qt.QWidget) -> qt.QBoxLayout:
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def plain(text: str = "", wraps: bool = False) -> qt.QLabel:
    """A label that shows a name as it is, though that may look like HTML."""
    return qt.QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wraps)


def line(text: str, hint: str, on_change: Callable[[str], object]) -> qt.QLineEdit:
    edit = qt.QLineEdit(text, placeholderText=hint)
    edit.setMinimumWidth(40)
    edit.textChanged.connect(on_change)
    return edit


def shortened(name: str, most: int = 18) -> str:
    """The end tells channels apart."""
    return name if len(name) <= most else f"…{name[1 - most :]}"


class Connections(ExitStack):
    """Connections to napari's events, which would outlive the widget unless they are closed."""

    def add(self, events: Any, names: Iterable[str], callback: Callable[..., object]) -> None:
        for name in names:
            getattr(events, name).connect(callback)
            self.callback(getattr(events, name).disconnect, callback)


class Report(qt.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.bar = qt.QProgressBar(textVisible=False, value=0)
        self.bar.setFixedHeight(8)
        self.status = plain(wraps=True)
        self.text = qt.QTextBrowser()
        self.text.setPlaceholderText("Findings and errors appear here.")
        self.text.setMinimumHeight(90)
        self._job: Job | None = None
        layout = filled(qt.QVBoxLayout(self), self.bar, self.status, self.text)
        layout.setSpacing(4)
        layout.setContentsMargins(0, 0, 0, 0)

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
        self, status: str, warnings: Sequence[str] = (), error: str | None = None, html: str = ""
    ) -> None:
        self.set_idle(status)
        parts = [_paragraph(error, "Error", _RED)] if error else []
        parts += [_paragraph(text, "Warning", _AMBER) for text in warnings]
        self.text.setHtml("".join(parts) + html)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Show an error here, as napari would show its traceback."""
        try:
            yield
        except Exception as error:
            self.say("", error=reworded(error))

    def conclude(self, job: Job, status: str = "That did not work.", code: str = "") -> None:
        findings = [said for said in job.findings if not job.error and said not in job.warnings]
        html = "".join(map(_paragraph, condensed(findings)))
        html += f'<pre style="white-space: pre-wrap">{escape(code)}</pre>' * bool(code)
        self.say(status, condensed(job.warnings), job.error, html)


def _paragraph(text: str, lead: str = "", colour: str = "") -> str:
    lead = lead and f'<b style="color: {colour}">{lead}:</b> '
    return f'<p style="margin: 0 0 4px 0">{lead}{escape(text)}</p>'
