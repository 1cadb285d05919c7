"""Zarr folders: an array, a group with one array, or the finest level of an OME-Zarr."""

import itertools
from pathlib import Path, PurePosixPath
from typing import Any

import zarr
from zarr.storage import LocalStore, MemoryStore

from .._typing import Array, Region, Shape
from ._info import ImageInfo, stated_sizes, unit_name, unit_ratio

REGULAR_CHUNKS = True
_LETTERS = {"time": "T", "channel": "C", "band": "C", "sample": "S"}
_OWN_ATTRIBUTE = "skdeblur"


def read_info(path: Path) -> ImageInfo:
    array, multiscale = _open(path)
    attributes = dict(array.attrs)
    own = attributes.pop(_OWN_ATTRIBUTE, {})
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    sizes, unit = own.get("pixel_size", {}), own.get("unit")
    if multiscale:
        names, sizes, unit = _ome_axes(multiscale)
    axes = "".join(_letter(name) for name in names or ())
    return ImageInfo(
        array.shape,
        array.dtype,
        axes if len(axes) == array.ndim and axes.strip("Q") else "",
        bool(own.get("alpha")),
        stated_sizes(sizes),
        unit_name(unit),
        {"zarr_attributes": attributes},
    )


def read(path: Path) -> Array:
    return _open(path)[0][...]


def open_regions(path: Path) -> Any:
    return _open(path)[0]


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    largest = {"X": 1024, "Y": 1024, "S": 4} if pixels.ndim > 1 else {info.axes: 2**20}
    if not largest.keys() & set(info.axes):
        largest = dict.fromkeys(info.axes, 64)
    chunks = tuple(min(n, largest.get(a, 1)) for a, n in zip(info.axes, info.shape, strict=True))
    target = create(path, info, chunks)
    cuts = [
        [slice(i, min(i + step, n)) for i in range(0, n, step)]
        for n, step in zip(info.shape, chunks, strict=True)
    ]
    for region in itertools.product(*cuts):
        target[region] = pixels[region]


def create(path: Path, info: ImageInfo, chunks: Shape) -> "_ChunkWriter":
    attributes = info.metadata.get("zarr_attributes", {}) | {
        _OWN_ATTRIBUTE: {"alpha": info.alpha, "pixel_size": info.pixel_size, "unit": info.unit}
    }
    target = _ChunkWriter(path, info, chunks)
    files: dict[str, Any] = {}
    names = [None if axis == "Q" else axis.lower() for axis in info.axes]
    target.in_memory(files, attributes=attributes, dimension_names=names)
    path.mkdir()
    target.save(files)
    return target


class _ChunkWriter:
    """Lets zarr encode in memory, and saves the files itself.

    Zarr's own store writes in the background and makes missing folders, so after a failure it
    would bring back the half-written folder that was just removed.
    """

    def __init__(self, path: Path, info: ImageInfo, chunks: Shape) -> None:
        self.path, self.shape, self.dtype, self.chunks = path, info.shape, info.dtype, chunks

    def __setitem__(self, region: Region, block: Array) -> None:
        files: dict[str, Any] = {}
        self.in_memory(files)[region] = block
        del files["zarr.json"]
        self.save(files)

    def in_memory(self, files: dict[str, Any], **options: Any) -> Any:
        layout: dict[str, Any] = {"shape": self.shape, "dtype": self.dtype, "chunks": self.chunks}
        return zarr.create_array(MemoryStore(files), zarr_format=3, **layout, **options)

    def save(self, files: dict[str, Any]) -> None:
        for key, content in files.items():
            for folder in reversed(PurePosixPath(key).parents[:-1]):
                (self.path / folder).mkdir(exist_ok=True)
            (self.path / key).write_bytes(content.to_bytes())


def _open(path: Path) -> tuple[Any, dict[str, Any]]:
    node: Any = zarr.open(LocalStore(path, read_only=True), mode="r")
    if isinstance(node, zarr.Array):
        return node, {}
    if multiscales := node.attrs.get("ome", node.attrs).get("multiscales"):
        return node[multiscales[0]["datasets"][0]["path"]], multiscales[0]
    names = sorted(node.keys())
    if len(names) == 1 and isinstance(node[names[0]], zarr.Array):
        return node[names[0]], {}
    example = f"; name one of them, such as {str(path / names[0])!r}" if names else ""
    raise ValueError(f"it is a group of {len(names)} members, and no array{example}")


def _letter(name: object) -> str:
    text = str(name).lower()
    return text.upper() if text in tuple("tzcyxs") else _LETTERS.get(text, "Q")


def _ome_axes(multiscale: dict[str, Any]) -> tuple[list[str], dict[str, float], str | None]:
    axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", [])]
    unit = axes[-1].get("unit") if axes else None
    sizes: dict[str, float] = {}
    for owner in (multiscale["datasets"][0], multiscale):
        for step in owner.get("coordinateTransformations", []):
            for axis, scale in zip(axes, step.get("scale", []), strict=False):
                letter = _letter(axis["name"])
                sizes[letter] = scale * sizes.get(letter, unit_ratio(axis.get("unit"), unit) or 0)
    return [axis["name"] for axis in axes], sizes, unit
