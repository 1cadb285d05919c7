"""Keeps the preview's layers in step with the settings and the view."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget

from ...._typing import Region
from ..job import Job
from ..preview import SOLVING, Patch, covers, preview
from ..source import MARK
from ..task import Memo, Task
from ..viewing import LOOKS, like, place_of, set_contrast, view_of
from .parts import Connections, Report

DELAY_MS = 300  # of quiet, before a change counts
POLL_MS = 100
#: Gives the layers and their tasks, or None after saying what is wrong.
Ask = Callable[[], tuple[list[Any], list[Task]] | None]


class Request(NamedTuple):
    layers: list[Any]
    tasks: list[Task]
    views: list[Region]


def _serves(done: Request, job: Job, request: Request) -> bool:
    """Whether the `job` that has answered one request shows all that another asks for."""
    seen = zip(job.value, done.views, request.views, strict=True)
    return done[:2] == request[:2] and all(a == b or covers(one.region, b) for one, a, b in seen)


class Previewer(QObject):
    """One job runs at a time, and only the answer to the newest request is shown."""

    def __init__(self, parent: QObject, viewer: Any, ask: Ask, report: Report) -> None:
        super().__init__(parent)
        self._viewer, self._ask, self._report = viewer, ask, report
        self.memo, self.is_on = Memo(), False
        #: The layer of the preview over each source.
        self.layers: dict[Any, Any] = {}
        self._wanted: Request | None = None
        self._running: tuple[Request, Job] | None = None
        self._shown: tuple[Request, Job] | None = None
        self._following = Connections()
        self._canvas: Any = None
        self._is_fitted = False
        self._delay, self._poll = QTimer(self, singleShot=True), QTimer(self)
        self._delay.timeout.connect(self._request)
        self._poll.timeout.connect(self._look)

    @property
    def is_busy(self) -> bool:
        return self._delay.isActive() or self._poll.isActive()

    def switch(self, is_on: bool) -> None:
        self.is_on = is_on
        if is_on:
            self.schedule()
        else:
            self._delay.stop()
            self._drop()

    def schedule(self, *_: object) -> None:
        if self.is_on:
            self._delay.start(DELAY_MS)

    def fit_contrast(self, is_on: bool) -> None:
        self._is_fitted = is_on
        for source, layer in self.layers.items():
            layer.contrast_limits = source.contrast_limits
            set_contrast(layer, source, layer.data, is_on)

    def forget(self) -> None:
        """Pixels have changed, maybe within the same array."""
        self.cancel()
        self.memo, self._shown = Memo(), None

    def cancel(self) -> None:
        self._wanted = None
        if self._running is not None:
            self._running[1].cancel()

    def _drop(self) -> None:
        self.cancel()
        self._remove_layers()

    def _remove_layers(self) -> None:
        self._following.close()
        layers, self.layers, self._shown = self.layers, {}, None
        for layer in layers.values():
            if layer in self._viewer.layers:
                # napari now sends its waiting OpenGL commands to whichever context is current.
                # After a button has been drawn that is not the canvas's, and the driver may crash.
                if self._canvas is not None and self._canvas.isValid():
                    self._canvas.makeCurrent()
                self._viewer.layers.remove(layer)

    def _request(self) -> None:
        if (asked := self._ask()) is None:
            self._drop()
            return
        views = [view for layer in asked[0] if (view := view_of(self._viewer, layer))]
        if len(views) < len(asked[0]):
            self._drop()
            self._report.set_idle("The image is out of view.")
            return
        request = Request(*asked, views)
        if self._shown is not None and _serves(*self._shown, request):
            self.cancel()
            self._show(request, self._shown[1])
            return
        if list(self.layers) != request.layers:
            self._remove_layers()
        self._wanted = request
        self._poll.start(POLL_MS)
        self._look()

    def _look(self) -> None:
        wanted = self._wanted
        if self._running is not None:
            request, job = self._running
            if job.is_alive():
                if request != wanted and not self._is_of_use(request, job):
                    job.cancel()
                if wanted is not None:
                    self._report.follow(job)
                if request == wanted and not job.is_cancelled and job.draft is not None:
                    draft, job.draft, self._shown = job.draft, None, None
                    self._draw(request, draft)
                return
            if self._delay.isActive():  # a change is on its way, and may make this one stale
                return
            self._running = None
            if request == wanted and not job.is_cancelled:
                wanted = self._wanted = None
                if job.error is None:
                    self._show(request, job)
                else:
                    self._drop()
                    self._report.conclude(job)
        if wanted is None:
            self._poll.stop()
        else:
            job = Job(partial(preview, wanted.tasks, wanted.views, self.memo))
            self._running = wanted, job
            job.start()

    def _is_of_use(self, request: Request, job: Job) -> bool:
        """Whether `job` measures what the next request needs too, so a pan need not cancel it."""
        if self._wanted is None or job.phase == SOLVING:
            return False
        return [t.but_for_tau for t in request.tasks] == [t.but_for_tau for t in self._wanted.tasks]

    def _show(self, request: Request, job: Job) -> None:
        self._draw(request, job.value)
        self._shown = request, job
        is_cut = not all(map(covers, (patch.region for patch in job.value), request.views))
        status = "Preview of the middle of the view." if is_cut else "Preview of what is in view."
        self._report.conclude(job, status)

    def _draw(self, request: Request, patches: list[Patch]) -> None:
        pairs = list(zip(request.layers, patches, strict=True))
        ranks = {source: layer.data.ndim for source, layer in self.layers.items()}
        if any(ranks.get(source) != patch.image.ndim for source, patch in pairs):
            self._remove_layers()
            self._add_layers(pairs)
        for source, patch in pairs:
            layer = self.layers[source]
            if layer.data is not patch.image:
                layer.data = patch.image
            set_contrast(layer, source, patch.image, self._is_fitted)
            for name, value in place_of(source, patch.region).items():
                if not np.array_equal(place_of(layer)[name], value):
                    setattr(layer, name, value)

    def _add_layers(self, pairs: list[tuple[Any, Patch]]) -> None:
        window: Any = self
        while window.parent() is not None:  # past the dock, which may be a window of its own
            window = window.parent()
        self._canvas = window.findChild(QOpenGLWidget)
        layers = self._viewer.layers
        selected = list(layers.selection)
        top = max(i for i, layer in enumerate(layers) if isinstance(layer, Image))
        for number, (source, patch) in enumerate(pairs):
            # The first covers the blurred picture, and further channels add to it.
            blending = "additive" if number else "translucent_no_depth"
            options = like(source, patch.region) | {"blending": blending, "opacity": 1}
            layer = Image(patch.image, name=f"{source.name} preview", **options)
            self.layers[source] = layer
            layer.metadata[MARK] = {"preview": layer.unique_id}
            layers.insert(top + 1 + number, layer)
            self._following.add(source.events, LOOKS, self._follow_looks)
        layers.selection = selected

    def _follow_looks(self, event: Any) -> None:
        if (layer := self.layers.get(event.source)) is not None:
            setattr(layer, event.type, getattr(event.source, event.type))
