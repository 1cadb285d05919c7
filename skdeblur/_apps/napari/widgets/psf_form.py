"""Where the PSF comes from. Its rows follow the choice, and the channels of the image."""

import re
from functools import partial
from typing import Any, NamedTuple

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QFileDialog, QLineEdit, QPushButton

from ...._watching import Watcher, watched
from ....io import read_info
from ....io._info import length_along
from .. import psfs
from ..psfs import FIELDS, MODELS, Measured, Model
from ..source import Source, channel_in_file, shape_of, source_of
from .image_form import ImageForm
from .parts import Choice, Form, Report, line, plain, shortened

_KINDS = {
    "estimate": "Estimate it",
    "model": "From a model",
    "layer": "From a layer",
    "metadata": "From the file's metadata",
}
_SHOWS = {
    "psf": "a finished PSF",
    "bead": "one bead, to be cleaned up",
    "beads": "many beads, to be averaged",
}
_GUESSES = {"auto": "any kind, if it is clear", "shake": "Camera shake", "moffat": "Moffat"}
_GUESSES |= {name: MODELS[name][0] for name in ("motion", "disk", "gaussian")}
_MOST_ROWS = 8  # more channels share their fields


class _Channel(NamedTuple):
    layer: Any
    #: Along the layer's own axis of channels.
    place: int
    #: Empty if there is only one.
    label: str
    #: Its number in the layer's file, if that is known.
    in_file: int | None


class PsfForm(Form):
    def __init__(self, image: ImageForm, report: Report) -> None:
        super().__init__()
        self._image, self._report = image, report
        self.kind = Choice(_KINDS, self._on_choice)
        self.model = Choice({name: text for name, (text, _) in MODELS.items()}, self._on_choice)
        self.guess, self.shows = Choice(_GUESSES, self.notify), Choice(_SHOWS, self.notify)
        self.volume = Choice({True: "in 3-D", False: "each plane on its own"}, self._on_choice)
        self.file = QPushButton()
        self.file.clicked.connect(self._ask_for_file)
        self.file.setToolTip("The file whose header states the optics. Click to choose another.")
        #: For each name, the editor of each row.
        self.editors: dict[str, list[Any]] = {}
        # What was entered, by name and channel. It outlasts the rows.
        self._entered: dict[tuple[Any, ...], Any] = {}
        self._is_chosen = False
        self.add_rows({"PSF": self.kind, "Restore": self.volume, "Model": self.model})
        self.add_rows({"Blur": self.guess, "It shows": self.shows, "File": self.file})
        self._fixed_rows = self.rows.rowCount()
        image.changed.connect(self._on_image)

    @property
    def in_depth(self) -> bool:
        return self.volume.value and self._length("Z") > 1

    @property
    def _header(self) -> Any:
        return None if self._image.layer.value is None else self._image.entered.header

    def _length(self, axis: str) -> int:
        axes, layer = self._image.axes, self._image.layer.value
        return shape_of(layer)[axes.index(axis)] if axis in axes else 1

    def _channels(self) -> list[_Channel]:
        layers, count, header = self._image.layers, self._length("C"), self._header
        stated = header.metadata.get("channels", []) if header else []
        names = [one.get("name") for one in stated] if len(stated) == count else [None] * count

        def channel(layer: Any, place: int) -> _Channel:
            words = [layer.name] * (len(layers) > 1)
            words += [names[place] or f"channel {place}"] * (count > 1)
            in_file = None
            if header is not None and count == length_along(header, "C"):
                in_file = place
            elif header is not None and count == 1:
                in_file = channel_in_file(layer, header, self._image.family)
            return _Channel(layer, place, shortened(", ".join(words)), in_file)

        return [channel(layer, place) for layer in layers for place in range(count)]

    def psfs_for(self, sources: list[Source]) -> list[tuple[Model | Measured, ...]]:
        """For each of the layers, one for each of its channels."""
        if self.kind.value == "estimate":
            return [()] * len(sources)
        channels, each = self._channels(), sources[0].channels
        made = [self._psf(i, channels, sources[i // each]) for i in range(len(channels))]
        return [tuple(made[start : start + each]) for start in range(0, len(made), each)]

    def _psf(self, number: int, channels: list[_Channel], image: Source) -> Model | Measured:
        editors = {name: row[number if row[1:] else 0] for name, row in self.editors.items()}
        if self.kind.value == "model":
            texts = {name: editor.text() for name, editor in editors.items()}
            return psfs.model_from(self.model.value, texts, image, self.in_depth)
        if self.kind.value == "layer":
            layers = {one.unique_id: one for one in self._image.images}
            if (layer := layers.get(editors["layer"].value)) is None:
                raise ValueError("Choose the layer that holds the PSF.")
            source = source_of(layer)
            has_each = source.channels == len(channels) > 1
            return Measured(source, self.shows.value, number if has_each else None)
        if self._header is None:
            raise ValueError(
                "The layer has no file that skdeblur can read. Choose the microscope's file, or "
                "take the PSF from a model."
            )
        place = editors["channel"].value if editors else channels[number].in_file
        if place is None:
            raise ValueError("Choose which channel of the file the layer is.")
        return psfs.from_header(self._header, place, image, self.in_depth)

    def _ask_for_file(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "The file that states the optics")[0]:
            with self._report.catching(), watched(Watcher()):
                self._image.entered.header = read_info(name)
                self._image.refresh()

    def _on_choice(self, *_: object) -> None:
        self._is_chosen = True
        self._on_image()

    def _on_image(self) -> None:
        channels, header = self._channels(), self._header
        if not self._is_chosen:
            optics = [psfs.optics_of(header, channel.in_file) for channel in channels] or [{}]
            is_stated = all({"na", "wavelength"} <= one.keys() for one in optics)
            with QSignalBlocker(self.kind), QSignalBlocker(self.model):
                self.kind.choose("metadata" if is_stated else "estimate")
                self.model.choose(optics[0].get("mode", "widefield"))
        kind, path = self.kind.value, header and header.path
        self.file.setText(shortened(path.name, 28) if path else "Choose…")
        self.file.setEnabled(bool(channels))
        rows = {"model": self.model, "layer": self.shows, "metadata": self.file}
        for its_kind, widget in (rows | {"estimate": self.guess}).items():
            self.rows.setRowVisible(widget, kind == its_kind)
        self.rows.setRowVisible(self.volume, self._length("Z") > 1)
        self.keep_rows(self._fixed_rows)
        self.editors = {}
        if kind == "model":
            for name in MODELS[self.model.value][1]:
                if name != "sigma_z" or self.in_depth:
                    self._add(name, FIELDS[name].label, channels, self._field)
        elif kind == "layer":
            self._add("layer", "Layer", channels, self._layer)
        elif kind == "metadata" and path and length_along(header, "C") > 1 == self._length("C"):
            self._add("channel", "Its channel", channels, self._channel)
        self.notify()

    def _add(self, name: str, label: str, channels: list[_Channel], make: Any) -> None:
        is_each = name not in FIELDS or FIELDS[name].is_per_channel
        is_each = is_each and (len(channels) <= _MOST_ROWS or name == "channel")
        rows, self.editors[name] = channels if is_each else channels[:1], []
        if rows[1:]:
            self.rows.addRow(plain(label))
        for one in rows:
            editor = make(one, (name, one.layer.unique_id, one.place) if is_each else (name,))
            self.editors[name].append(editor)
            self.add_rows({f"    {one.label}" if rows[1:] else label: editor})

    def _enter(self, key: Any, value: Any) -> None:
        self._entered[key] = value
        self.notify()

    def _field(self, channel: _Channel, key: Any) -> QLineEdit:
        start = psfs.text_for(name := key[0], psfs.optics_of(self._header, channel.in_file))
        return line(self._entered.get(key, start), FIELDS[name].hint, partial(self._enter, key))

    def _layer(self, channel: _Channel, key: Any) -> Choice:
        names = {one.unique_id: one.name for one in self._image.images}
        others = names.keys() - {one.unique_id for one in self._image.layers}
        likely = [one for one in others if re.search("(?i)psf|bead", names[one])]
        start = self._entered.get(key, likely[0] if len(likely) == 1 else None)
        return Choice({None: "Choose…"} | names, partial(self._enter, key), start)

    def _channel(self, channel: _Channel, key: Any) -> Choice:
        stated = dict(enumerate(self._header.metadata.get("channels", [])))
        places = range(length_along(self._header, "C"))
        names = {i: f"{i} {stated.get(i, {}).get('name') or ''}".strip() for i in places}
        start = self._entered.get(key, channel.in_file)
        return Choice({None: "Choose…"} | names, partial(self._enter, key), start)
