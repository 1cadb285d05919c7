"""The dock widget. It gathers the forms' answers, starts the jobs, and shows what comes of them."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels, Shapes
from qtpy import QtWidgets as qt
from qtpy.QtCore import QEvent, QSize, QTimer

from ...settings import read_settings
from ..job import Job
from ..restoring import Restored, restore
from ..saving import save, script_for
from ..source import MARK, is_preview, outline_of, pixels_of
from ..task import Memo, Plan, Task, plans_for
from ..viewing import PLACE, like, pyramid, set_contrast
from .image_form import ImageForm
from .method_form import MethodForm
from .parts import Connections, Report, filled
from .previewer import POLL_MS, Previewer
from .psf_form import PsfForm

_SETTINGS_FILES = "Settings (*.json)"
_NO_IMAGE = "Open an image to begin."
_COVERING = ("translucent", "translucent_no_depth", "opaque")


class DeblurWidget(qt.QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari's proxy would wrap each layer anew, and layers are told apart by identity here.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.image, self.method, self.report = ImageForm(), MethodForm(), Report()
        self.psf = PsfForm(self.image, self.report)
        self.previewer = Previewer(self, viewer, self._asked, self.report)
        self.preview, self.fit = qt.QCheckBox("Preview"), qt.QCheckBox("Fit contrast")
        self.preview.setChecked(True)
        self.fit.setToolTip("Give the preview and the result limits that suit their higher peaks.")
        self.run, self.cancel = qt.QPushButton("Run"), qt.QPushButton("Cancel")
        self.copy, self.save = qt.QPushButton("Copy as Python"), qt.QPushButton("Save settings…")
        self._lay_out()

        #: The run, or the copying or saving, that is under way, and what takes its value.
        self.job: Job | None = None
        self._finish: Callable[[Job], None] | None = None
        # A preview would cover the result, or the report, so it waits for the next change.
        self._is_preview_paused = False
        self._last_asked: object = None
        self._poll = QTimer(self)
        self._poll.timeout.connect(self._look)
        self._of_viewer, self._of_layers = Connections(), Connections()
        self.psf.changed.connect(self._on_change)  # it passes on the image's changes
        self.method.changed.connect(self._on_change)
        self.method.load.clicked.connect(self._ask_to_load)
        self.preview.toggled.connect(self._on_preview)
        self.fit.toggled.connect(self.previewer.fit_contrast)
        self.run.clicked.connect(self._run)
        self.cancel.clicked.connect(self._cancel)
        self.copy.clicked.connect(self._copy)
        self.save.clicked.connect(self._ask_to_save)
        self.destroyed.connect(lambda: self._let_go())  # Qt calls no method of a deleted widget
        self._attach()
        if not self.image.images:
            self.report.say(_NO_IMAGE)

    def _lay_out(self) -> None:
        forms, scroll = qt.QWidget(), qt.QScrollArea(widgetResizable=True)
        column = filled(qt.QVBoxLayout(forms), self.image, self.psf, self.method)
        column.setContentsMargins(0, 0, 4, 0)
        column.setSpacing(14)
        column.addStretch()
        scroll.setFrameShape(qt.QFrame.Shape.NoFrame)
        scroll.setWidget(forms)
        layout = qt.QVBoxLayout(self)
        layout.addWidget(scroll, 3)
        layout.addLayout(filled(qt.QHBoxLayout(), self.preview, self.fit, self.run, self.cancel))
        layout.addWidget(self.report, 1)
        layout.addLayout(filled(qt.QHBoxLayout(), self.copy, self.save))
        self.setMinimumWidth(380)

    def sizeHint(self) -> QSize:
        return QSize(400, 900)  # napari gives a dock no more height than it asks for

    @property
    def is_busy(self) -> bool:
        return self.job is not None or self.previewer.is_busy

    def tasks(self) -> list[Task]:
        """One for each layer. Raises if the forms are not filled in properly."""
        sources, settings = self.image.sources(), self.method.settings().checked()
        layer, marks = self.image.layer.value, self.image.region.value
        outline = None if marks is None else outline_of(marks, layer, self.image.axes)
        rest = settings.method, tuple(settings.params.items()), self.psf.guess.value, outline
        pairs = zip(sources, self.psf.psfs_for(sources), strict=True)
        return [Task(source, psfs, self.psf.in_depth, *rest) for source, psfs in pairs]

    def _asked(self) -> tuple[list[Any], list[Task]] | None:
        """The layers and their tasks, or None after saying what is wrong."""
        if self.image.layer.value is None:
            self.report.say(_NO_IMAGE)
            return None
        with self.report.catching():
            return self.image.layers, self.tasks()
        return None

    # Following the viewer

    def _attach(self) -> None:
        viewer, schedule = self._viewer, self.previewer.schedule
        self._of_viewer.close()
        self._of_viewer.add(viewer.layers.events, ["inserted", "removed", "moved"], self._on_layers)
        self._of_viewer.add(viewer.dims.events, ["point", "order", "ndisplay"], schedule)
        self._of_viewer.add(viewer.scene.camera.events, ["center", "zoom"], schedule)
        self._of_viewer.add(viewer.canvas.events, ["size"], schedule)
        self._on_layers()

    def _on_layers(self, event: Any = None) -> None:
        layer = getattr(event, "value", None)
        if layer is not None and is_preview(layer):
            if event.type == "removed" and layer in self.previewer.layers.values():
                self.preview.setChecked(False)  # the user has deleted it
            return
        if layer is not None and event.type == "removed":
            self.previewer.memo = Memo()  # it would keep the layer's pixels in memory
        layers = self._viewer.layers
        images = [one for one in layers if isinstance(one, Image) and not is_preview(one)]
        self._of_layers.close()
        regions = [one for one in layers if isinstance(one, Labels | Shapes)]
        for one in (*images, *regions):
            names = ["name", "data", *PLACE, *["paint"] * isinstance(one, Labels)]
            self._of_layers.add(one.events, names, self._on_layer)
        self._layers = images, regions
        self.image.offer(*self._layers, layers.selection.active)

    def _on_layer(self, event: Any) -> None:
        is_used = isinstance(event.source, Image) or event.source is self.image.region.value
        if event.type in ("data", "paint") and is_used:
            self.previewer.forget()
        self.image.offer(*self._layers, None)

    def _on_change(self) -> None:
        try:
            asked: object = [replace(x, image=replace(x.image, name="")) for x in self.tasks()]
        except Exception as error:
            asked = str(error)
        if asked != self._last_asked and self.job is None:
            self._is_preview_paused = False
        self._last_asked = asked
        self._update()

    def _on_preview(self, is_on: bool) -> None:
        self._is_preview_paused = False
        if not is_on and self.job is None:
            self.report.set_idle("")
        self._update()

    def _update(self) -> None:
        self._enable_buttons()
        is_wanted = self.preview.isChecked() and self.isVisible() and not self._is_preview_paused
        self.previewer.switch(is_wanted and self.job is None)

    def _enable_buttons(self) -> None:
        is_idle, has_image = self.job is None, self.image.layer.value is not None
        for button in (self.run, self.copy, self.save):
            button.setEnabled(is_idle and has_image)
        self.cancel.setEnabled(not is_idle)

    def event(self, event: QEvent) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.Show, QEvent.Type.Hide) and not event.spontaneous():
            self._update()
        elif kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not self.parent()):
            self._cancel()  # napari closes a dock by taking its widget out
            self.previewer.switch(False)
            self._let_go()
        elif kind == QEvent.Type.ParentChange:
            self._attach()
        return super().event(event)

    def _let_go(self) -> None:
        """It touches nothing of Qt's, which may be gone."""
        self._of_viewer.close()
        self._of_layers.close()
        self.previewer.cancel()
        if self.job is not None:
            self.job.cancel()

    # Jobs

    def _start(self, work: Callable[[Job], Any], finish: Callable[[Job], None]) -> None:
        self.job, self._finish = Job(work), finish
        self._enable_buttons()
        if self.previewer.is_busy:  # one that is finished may stay
            self.previewer.switch(False)
        self.report.say("")
        self.report.follow(self.job)
        self.job.start()
        self._poll.start(POLL_MS)

    def _look(self) -> None:
        assert self.job is not None
        assert self._finish is not None
        if self.job.is_alive():
            self.report.follow(self.job)
            return
        finish = self._finish if self.job.error is None else self.report.conclude
        with self.report.catching():
            finish(self.job)
        self._stop()

    def _stop(self) -> None:
        self._poll.stop()
        self.job = self._finish = None
        self._is_preview_paused = not self.previewer.is_on
        self._enable_buttons()

    def _cancel(self) -> None:
        """The thread ends at its next chance, and nobody waits for that."""
        if self.job is not None:
            self.job.cancel()
            self._stop()
            self.report.say("Cancelled.")

    def _run(self) -> None:
        if (asked := self._asked()) is None:
            return
        (layers, tasks), start = asked, time.monotonic()
        likes = list(map(like, layers))

        def finish(job: Job) -> None:
            names = ", ".join(map(self._add_result, layers, tasks, likes, job.value))
            self.report.conclude(job, f"Added {names} after {time.monotonic() - start:.1f} s.")

        self.previewer.switch(False)
        # Afresh, as pixels may have been changed in place without the viewer's knowing.
        memo = self.previewer.memo = Memo()
        self._start(partial(restore, tasks, memo), finish)

    def _add_result(self, layer: Any, task: Task, options: dict, result: Restored) -> str:
        """The `options` are the layer's at the start. Returns the new layer's name, in quotes."""
        data: Any = result.image
        if pixels_of(layer) == task.image.pixels:  # else it has become another picture
            options = like(layer)
            data = pyramid(data, layer.data.shapes) if layer.multiscale else data
            if layer.blending not in _COVERING or layer.opacity < 1:
                layer.visible = False  # the blur would show through
        facts = {MARK: {"python": result.python, "findings": result.findings}}
        options |= {"name": f"{layer.name} restored", "multiscale": isinstance(data, list)}
        added = self._viewer.add_image(data, metadata=facts, **options)
        set_contrast(added, layer, result.image, self.fit.isChecked())
        return f'"{added.name}"'

    def _copy(self) -> None:
        self._to_clipboard(lambda plans, _: script_for(plans), "The Python is on the clipboard.")

    def _ask_to_save(self) -> None:
        if (asked := self._asked()) is None:
            return
        start = str((asked[1][0].image.path or Path.cwd() / "image").with_name("settings.json"))
        if name := qt.QFileDialog.getSaveFileName(self, "Save settings", start, _SETTINGS_FILES)[0]:
            status = "Saved. The command is on the clipboard."
            self._to_clipboard(lambda plans, job: save(plans, Path(name), job), status)

    def _to_clipboard(self, make: Callable[[list[Plan], Job], str], status: str) -> None:
        def finish(job: Job) -> None:
            qt.QApplication.clipboard().setText(job.value)
            self.report.conclude(job, status, job.value)

        if (asked := self._asked()) is not None:
            tasks, memo = asked[1], self.previewer.memo
            self._start(lambda job: make(plans_for(tasks, memo, job), job), finish)

    def load_settings(self, path: Path) -> None:
        with self.report.catching():
            left_out = self.method.show_settings(read_settings(path))
            warnings = [f"The widget has no place for {', '.join(left_out)}."] * bool(left_out)
            if warnings:
                self._is_preview_paused = True
                self._update()
            self.report.say(f"Loaded {path.name}.", warnings=warnings)

    def _ask_to_load(self) -> None:
        if name := qt.QFileDialog.getOpenFileName(self, "Load settings", "", _SETTINGS_FILES)[0]:
            self.load_settings(Path(name))
