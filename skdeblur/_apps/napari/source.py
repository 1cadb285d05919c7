"""What is known of a layer: its axes, from itself and its file's header, or the region it marks."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skimage.draw import polygon2mask

from ..._inputs.batch import has_lazy
from ..._typing import Array, Shape
from ..._watching import Watcher, watched
from ...io import ImageInfo, read_info
from ...io._info import length_along, seconds, spacing_of, unit_ratio

#: The key in `Layer.metadata` of the layers that the plugin makes.
MARK = "skdeblur"
_FINEST_IN_NM = 20  # without a unit, a pixel this wide is likelier in nanometres
NAMES = {"T": "time", "C": "channel", "Z": "z", "Y": "y", "X": "x", "P": "other"}
UNKNOWN = "Q"
_LABELS = {
    "T": "t|time|times|timepoints?|frames?",
    "C": "c|ch|channels?|bands?|wavelengths?",
    "Z": "z|depth|planes?|slices?",
    "Y": "y|rows?|height",
    "X": "x|cols?|columns?|width",
    "P": "p|positions?|scenes?|series|tiles?|views?|wells?",
}
_MOST_CHANNELS = 4  # a longer axis may well be depth
_ROUND = np.exp(2j * np.pi * np.arange(32) / 32)[:, None]  # the corners that stand for an ellipse


class Pixels:
    """Equal to another if it wraps the very same array, so that it can be part of a key."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape: Shape = tuple(array.shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype))  # TensorStore's

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pixels) and other.array is self.array

    def __hash__(self) -> int:
        return id(self.array)

    def __getitem__(self, region: Any) -> Array:
        return np.asarray(self.array[region])

    def lazy(self) -> Any:
        import dask.array as da  # napari brings it

        if has_lazy(self.array):
            return self.array
        # Given the array itself, Dask would copy all of it.
        return da.from_array(self, name=False, meta=np.empty((0,) * self.ndim, self.dtype))


@dataclass(frozen=True)
class Source:
    """A layer as the worker threads see it. They never touch the layer itself."""

    pixels: Pixels
    #: As in `ImageInfo`; it ends in "S" for RGB.
    axes: str
    #: Pairs of a letter and micrometres, where that is known.
    voxel: tuple[tuple[str, float], ...] = ()
    name: str = ""
    is_multiscale: bool = False
    path: Path | None = None

    @property
    def info(self) -> ImageInfo:
        shape = self.pixels.shape
        alpha = self.axes.endswith("S") and shape[-1] == 4
        return ImageInfo(shape, self.pixels.dtype, self.axes, alpha, dict(self.voxel), "µm")

    @property
    def channels(self) -> int:
        """How many may have a PSF of their own. The colours of RGB share one."""
        return 1 if "S" in self.axes else length_along(self.info, "C")

    @property
    def code(self) -> str:
        """Python for the layer's data."""
        return f"viewer.layers[{self.name!r}].data{'[0]' * self.is_multiscale}"


def pixels_of(layer: Any) -> Pixels:
    return Pixels(layer.data[0] if layer.multiscale else layer.data)


def shape_of(layer: Any) -> tuple[int, ...]:
    """Without the colours of RGB."""
    return pixels_of(layer).shape[: layer.ndim]


def path_of(layer: Any) -> Path | None:
    """The file that the layer, or the one that it was made from, was read from."""
    stated = layer.source.path
    if not stated and layer.source.parent and (parent := layer.source.parent()) is not None:
        return path_of(parent)
    return Path(stated) if stated and "://" not in str(stated) else None


def header_of(path: Path | None) -> ImageInfo | None:
    """None for a file that is gone, or that only another plugin can read."""
    with suppress(Exception), watched(Watcher()):
        return None if path is None else read_info(path)
    return None


def axes_of(layer: Any, header: ImageInfo | None) -> str:
    """The best guess, without the "S" of RGB."""
    shape, scale = shape_of(layer), [abs(float(step)) for step in layer.scale]
    hints = [
        from_labels(layer.axis_labels),
        "".join("T" if seconds(1, unit) else UNKNOWN for unit in layer.units),
        (header and from_file(header, shape)) or "",
    ]
    return guess_axes(shape, hints, [step != 1 for step in scale], layer.rgb)


def voxel_of(layer: Any, axes: str, header: ImageInfo | None) -> tuple[dict[str, float], str]:
    """Micrometres along the axes where they are known, and a sentence on how they are known.

    A scale of 1 without a unit is what napari fills in, and says nothing.
    """
    steps = {a: abs(float(step)) for a, step in zip(axes, layer.scale, strict=True) if a in "ZYX"}
    units = {a: unit_ratio(str(unit), "µm") for a, unit in zip(axes, layer.units, strict=True)}
    sizes = {a: step * factor for a, step in steps.items() if (factor := units[a])}
    said = "From the layer's scale."
    in_file = spacing_of(header, 3) if header and from_file(header, shape_of(layer)) else {}
    stated = {a: size for a, size in in_file.items() if a in steps}
    # With pixels of 1 by 1, a step in depth is only a ratio.
    if not sizes and any(steps.get(a, 1) != 1 for a in "YX"):
        # Readers copy the file's sizes to the scale, in whichever unit, and often leave that out.
        unit = "nm" if steps.get("X", 1) >= _FINEST_IN_NM else "µm"
        factor = 1e-3 if unit == "nm" else 1
        sizes = {a: step * factor for a, step in steps.items() if step != 1}
        if not all(math.isclose(sizes[a], stated.get(a, 0), rel_tol=1e-3) for a in sizes):
            said = f"The layer's scale has no unit, and was read as {unit}."
    if not sizes:
        said = "From the file, as the layer has no scale." if stated else "The layer has no scale."
    return stated | sizes, said


def source_of(layer: Any, axes: str = "", voxel: dict[str, float] | None = None) -> Source:
    """Without `axes` and a `voxel` size, both are guessed."""
    path = path_of(layer)
    if voxel is None:
        axes = axes_of(layer, header := header_of(path))
        voxel, _ = voxel_of(layer, axes, header)
    sizes = tuple(sorted(voxel.items()))
    axes += "S" * layer.rgb
    return Source(pixels_of(layer), axes, sizes, layer.name, layer.multiscale, path)


def is_preview(layer: Any) -> bool:
    """A duplicate has the same metadata, but is the user's own layer."""
    return bool(layer.metadata.get(MARK, {}).get("preview") == layer.unique_id)


def are_channels(one: Any, other: Any) -> bool:
    """Whether two layers look like channels of the same picture."""

    def looks(layer: Any) -> tuple[Any, ...]:
        return shape_of(layer), tuple(layer.scale), tuple(layer.translate), MARK in layer.metadata

    return not (one.rgb or other.rgb) and looks(one) == looks(other)


def channel_in_file(layer: Any, header: ImageInfo, family: list[Any]) -> int | None:
    """Which channel of its file a layer is, where a reader has made a layer of each."""
    count = length_along(header, "C")
    names = [channel.get("name") for channel in header.metadata.get("channels", [])]
    named = [i for i, name in enumerate(names) if name and name in layer.name]
    if named:
        return max(named, key=lambda i: len(names[i]))
    if count == 1:
        return 0
    return family.index(layer) if len(family) == count else None


def from_labels(labels: Sequence[str]) -> str:
    def letter(label: str) -> str:
        word = re.split(r"[\s(\[]", label.strip().lower())[0]
        return next((a for a, words in _LABELS.items() if re.fullmatch(words, word)), UNKNOWN)

    return "".join(map(letter, labels))


def from_file(info: ImageInfo, shape: Shape) -> str | None:
    """The letters of a layer that shows this file, or one channel of it. None if it does not."""
    long = [(axis, n) for axis, n in zip(info.axes, info.shape, strict=True) if n > 1]
    for left_out in ("", "S", "C", "CS"):
        kept = [(axis, n) for axis, n in long if axis not in left_out]
        if [n for _, n in kept] == [n for n in shape if n > 1]:
            letters = (axis.replace("S", "C") for axis, _ in kept)
            return "".join(next(letters) if n > 1 else UNKNOWN for n in shape)
    return None


def guess_axes(shape: Shape, hints: Sequence[str], is_spaced: Sequence[bool], rgb: bool) -> str:
    """`hints` have a letter for each axis, and the first wins. `is_spaced` axes have a scale."""
    axes = [UNKNOWN] * len(shape)

    def name(letter: str, candidates: Sequence[int]) -> None:
        """Give the letter to the last candidate that has none yet."""
        free = [i for i in candidates if axes[i] == UNKNOWN]
        if free and (letter == "P" or letter not in axes) and not (rgb and letter == "C"):
            axes[free[-1]] = letter

    for hint in hints:
        for i, letter in enumerate(hint):
            if letter in NAMES:
                name(letter, [i])
    every = range(len(shape))
    if len(shape) > 2 and shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1]):
        name("C", every[-1:])
    name("X", every)
    name("Y", every)
    long = [i for i in every if shape[i] > 1]
    short = [i for i in long if shape[i] <= _MOST_CHANNELS and not is_spaced[i]]
    name("C", sorted(short, key=lambda i: -shape[i]))
    name("Z", [i for i in long if is_spaced[i]])
    name("Z", long)
    name("T", long)
    guess = "".join(axes).replace(UNKNOWN, "P")
    if "X" in guess and "Y" in guess:
        return guess
    return guess[:-2].replace("X", "P").replace("Y", "P") + "YX"  # as in a kymograph


def check_axes(axes: str) -> None:
    for letter, name in NAMES.items():
        if letter != "P" and axes.count(letter) > 1:
            raise ValueError(f"Only one axis can be {name}. Correct that under Axes.")
    if missing := [NAMES[letter] for letter in "YX" if letter not in axes]:
        raise ValueError(f"One axis must be {missing[0]}. Correct that under Axes.")


@dataclass(frozen=True)
class Outline:
    #: The image's, with a 1 for each axis along which the region is the same.
    shape: Shape
    labels: Source | None = None
    #: Each has its corners in the image's pixels, and holds in all planes.
    polygons: tuple[tuple[tuple[float, float], ...], ...] = ()

    def marks(self) -> tuple[Array, str]:
        """The region, and Python that makes it too."""
        if self.labels is not None:
            marked, code = np.asarray(self.labels.pixels.array), f"np.asarray({self.labels.code})"
        else:
            plane = tuple(n for n in self.shape if n > 1)
            marked = sum((polygon2mask(plane, one) for one in self.polygons), np.zeros(plane, int))
            code = f"sum(polygon2mask({plane}, one) for one in {self.polygons})"
        return marked.reshape(self.shape) != 0, f"({code}.reshape({self.shape}) != 0)"


def outline_of(layer: Any, image: Any, axes: str) -> Outline:
    """`axes` are those of the `image` layer."""
    shape, colours = shape_of(image), (1,) * image.rgb
    if not hasattr(layer, "shape_type"):
        if (own := shape_of(layer)) != shape[-len(own) :]:
            raise ValueError(f"The region {layer.name!r} must have the shape {shape}; got {own}.")
        labels = Source(pixels_of(layer), "", name=layer.name, is_multiscale=layer.multiscale)
        return Outline((1,) * (len(shape) - len(own)) + own + colours, labels)
    polygons, plane = [], [i for i, axis in enumerate(axes) if axis in "YX"]
    for corners, kind in zip(layer.data, layer.shape_type, strict=True):
        world = (np.r_[np.zeros(image.ndim), layer.data_to_world(one)] for one in corners)
        points = np.array([image.world_to_data(one[-image.ndim :]) for one in world])[:, plane]
        if kind == "ellipse":
            a, b = (points[[1, 3]] - points[0]) / 2
            points = points.mean(axis=0) + _ROUND.real * a + _ROUND.imag * b
        polygons += [tuple(map(tuple, points.round(1).tolist()))] * (kind not in ("line", "path"))
    sizes = tuple(n if i in plane else 1 for i, n in enumerate(shape))
    return Outline(sizes + colours, None, tuple(polygons))
