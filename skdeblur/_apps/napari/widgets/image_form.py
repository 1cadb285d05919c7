"""Which layers to restore, what their axes mean, how large their voxels are, and where."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from qtpy import QtWidgets as qt
from qtpy.QtCore import QSignalBlocker

from ....io import ImageInfo
from .. import source
from ..psfs import number_in
from .parts import Choice, Form, filled, line, plain, shortened

_AXES_IN_A_ROW = 2


@dataclass
class _Entered:
    """What the user has entered for one layer. It wins over every guess."""

    header: ImageInfo | None
    axes: str = ""
    voxel: dict[str, str] = field(default_factory=dict)
    others: set[Any] = field(default_factory=set)


class ImageForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.images: list[Any] = []
        self._entered: WeakKeyDictionary[Any, _Entered] = WeakKeyDictionary()
        self.layer, self.region = Choice({}, self.refresh), Choice({}, self.notify)
        self.layer.setToolTip("The image to restore.")
        self.region.setToolTip("A shapes or labels layer that marks the blur. The rest is kept.")
        self.other_boxes: dict[str, qt.QCheckBox] = {}
        self.axis_boxes: list[Choice] = []
        self.voxel = {axis: line("", "?", partial(self._on_voxel, axis)) for axis in "ZYX"}
        self.note = plain(wraps=True)
        self._others = qt.QWidget(toolTip="Layers that are further channels of the same picture.")
        self._axes = qt.QWidget(toolTip="What each axis of the layer means, after its length.")
        self._voxel = qt.QWidget()
        self._voxel_labels = {axis: plain(axis.lower()) for axis in "ZYX"}
        self._other_rows = qt.QVBoxLayout(self._others)
        self._axis_cells, sizes = qt.QGridLayout(self._axes), qt.QHBoxLayout(self._voxel)
        for axis, label in self._voxel_labels.items():
            filled(sizes, label, self.voxel[axis])
        for layout in (self._other_rows, self._axis_cells, sizes):
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(3)
        self.add_rows({"Image": self.layer, "Also": self._others, "Axes": self._axes})
        self.add_rows({"Voxel (µm)": self._voxel})
        self.rows.addRow(self.note)
        self.add_rows({"Region": self.region})

    def offer(self, images: list[Any], regions: list[Any], active: Any) -> None:
        self.images = images
        self.layer.offer({layer: layer.name for layer in images}, active)
        self.region.offer({None: "everywhere"} | {layer: layer.name for layer in regions})
        self.refresh()

    @property
    def entered(self) -> _Entered:
        if (layer := self.layer.value) not in self._entered:
            self._entered[layer] = _Entered(source.header_of(source.path_of(layer)))
        return self._entered[layer]

    @property
    def axes(self) -> str:
        return "".join(box.value for box in self.axis_boxes)

    @property
    def family(self) -> list[Any]:
        """The layer and all that could be its other channels, in the viewer's order."""
        layer = self.layer.value
        return [one for one in self.images if one is layer or source.are_channels(layer, one)]

    @property
    def layers(self) -> list[Any]:
        layer = self.layer.value
        return [one for one in self.family if one is layer or one.unique_id in self.entered.others]

    def sources(self) -> list[source.Source]:
        source.check_axes(self.axes)
        voxel = {}
        for axis in set(self.axes) & set("ZYX"):
            if (size := number_in(self.voxel[axis].text(), "Voxel")) is not None:
                if size <= 0:
                    raise ValueError(f"The voxel size must be above 0; got {size:g}.")
                voxel[axis] = size
        return [source.source_of(layer, self.axes, voxel) for layer in self.layers]

    def refresh(self, *_: object) -> None:
        for box in (*self._others.findChildren(qt.QCheckBox), *self.axis_boxes):
            box.hide()
            box.deleteLater()
        self.other_boxes, self.axis_boxes = {}, []
        if (layer := self.layer.value) is not None:
            self._show_others(layer)
            self._show_axes(layer)
            self._show_voxel()
        self.rows.setRowVisible(self._others, bool(self.other_boxes))
        for row in (self._axes, self._voxel, self.note):
            self.rows.setRowVisible(row, layer is not None)
        self.notify()

    def _show_others(self, layer: Any) -> None:
        for other in [one for one in self.family if one is not layer]:
            box = self.other_boxes[other.name] = qt.QCheckBox(shortened(other.name, 28))
            box.setChecked(other.unique_id in self.entered.others)
            box.toggled.connect(partial(self._on_other, other.unique_id))
            self._other_rows.addWidget(box)

    def _show_axes(self, layer: Any) -> None:
        axes = self.entered.axes
        axes = axes if len(axes) == layer.ndim else source.axes_of(layer, self.entered.header)
        names = {a: name for a, name in source.NAMES.items() if not (layer.rgb and a == "C")}
        for i, (letter, length) in enumerate(zip(axes, source.shape_of(layer), strict=True)):
            box = Choice({a: f"{length}: {names[a]}" for a in names}, self._on_axis, letter)
            self.axis_boxes.append(box)
            self._axis_cells.addWidget(box, *divmod(i, _AXES_IN_A_ROW))

    def _show_voxel(self) -> None:
        sizes, note = source.voxel_of(self.layer.value, self.axes, self.entered.header)
        for axis, edit in self.voxel.items():
            guess = f"{sizes[axis]:.6g}" if axis in sizes else ""
            with QSignalBlocker(edit):
                edit.setText(self.entered.voxel.get(axis, guess))
            edit.setCursorPosition(0)
            for widget in (edit, self._voxel_labels[axis]):
                widget.setVisible(axis in self.axes)
        self.note.setText("As entered." if self.entered.voxel else note)

    def _on_other(self, key: Any, _: bool) -> None:
        self.entered.others ^= {key}
        self.notify()

    def _on_axis(self, *_: object) -> None:
        self.entered.axes = self.axes
        self._show_voxel()
        self.notify()

    def _on_voxel(self, axis: str, text: str) -> None:
        self.entered.voxel[axis] = text
        self.note.setText("As entered.")
        self.notify()
