"""Zarr folders: an array, a group with one array, or the finest level of each OME-Zarr image."""

import itertools
import json
import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import zarr
from zarr.storage import LocalStore, MemoryStore

from .._typing import Array, Region, Shape
from . import _ome_zarr
from ._errors import CutOffError
from ._info import ImageInfo, Part, positive, stated, stated_sizes, unit_name
from ._ome_zarr import is_ome_zarr

_OWN_ATTRIBUTE = "skdeblur"
_COLLECTION = "bioformats2raw.layout"  # marks a group of the images "0", "1" and so on
# Chunks that hold only the fill value need no file. But a vast array with hardly any is no image.
_VAST, _FEWEST_STORED, _ENOUGH_FILES = 2**32, 1e-3, 10_000


def names(path: Path) -> dict[int, str]:
    return {
        number: _ome(node).get("multiscales", [{}])[0].get("name", "")
        for number, node in enumerate(_images(path))
    }


def read_info(path: Path, number: int) -> ImageInfo:
    array, ome = _open(path, number)
    attributes = dict(array.attrs)
    own = attributes.pop(_OWN_ATTRIBUTE, {})
    labels = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    sizes, unit = own.get("pixel_size", {}), own.get("unit")
    metadata = stated(time_step=positive(own.get("time_step")))
    if ome:
        labels, sizes, unit, metadata = _ome_zarr.read(ome)
        attributes.pop("_ARRAY_DIMENSIONS", None)
    axes = "".join(map(_ome_zarr.letter, labels or ()))
    return ImageInfo(
        array.shape,
        array.dtype,
        axes if len(axes) == array.ndim and axes.strip("Q") else "",
        bool(own.get("alpha")),
        stated_sizes(sizes),
        unit_name(unit),
        metadata | {"zarr_attributes": attributes} | stated(history=own.get("history")),
    )


def read(path: Path, number: int) -> Array:
    return _open(path, number)[0][...]


def open_regions(path: Path, number: int) -> Any:
    array = _open(path, number)[0]
    if math.prod(array.shape) > _VAST:
        units = zip(array.shape, array.shards or array.chunks, strict=True)
        claimed = math.prod(-(-n // step) for n, step in units)
        wanted = min(math.ceil(_FEWEST_STORED * claimed), _ENOUGH_FILES)
        files = (
            name
            for *_, found in os.walk(path / array.path)
            for name in found
            if name[0].isdigit() or name[:2] == "c."
        )
        if (count := len(list(itertools.islice(files, wanted)))) < wanted:
            raise CutOffError(
                f"its header claims the shape {array.shape}, "
                f"but only {count:,} of {claimed:,} chunks are stored"
            )
    return array


def parts(path: Path, info: ImageInfo) -> list[Part]:
    return _ome_zarr.parts(path, info) if is_ome_zarr(path) else []


def kept(path: Path, info: ImageInfo) -> set[str]:
    names = {"pixel_size", "resolution", "time_step", "zarr_attributes"}
    return names | ({"channels"} if is_ome_zarr(path) else set())


def create(path: Path, infos: list[ImageInfo]) -> Callable[[int, Shape | None], "_ChunkWriter"]:
    if infos[1:]:
        _write_group(path, {"ome": {"version": _ome_zarr.VERSION, _COLLECTION: 3}})

    def target(index: int, chunks: Shape | None) -> _ChunkWriter:
        info, place = infos[index], path / str(index) if infos[1:] else path
        attributes = dict(info.metadata.get("zarr_attributes", {}))
        own = {"alpha": info.alpha, "pixel_size": info.pixel_size, "unit": info.unit}
        record = stated(history=info.metadata.get("history"))
        attributes[_OWN_ATTRIBUTE] = own | stated(time_step=info.metadata.get("time_step")) | record
        if is_ome_zarr(path):
            _write_group(place, {"ome": _ome_zarr.attributes_of(info)} | stated(skdeblur=record))
            attributes.pop("_ARRAY_DIMENSIONS", None)  # their order may have changed
            place /= "0"
        writer, files = _ChunkWriter(place, info, chunks or _plane_chunks(info)), dict[str, Any]()
        labels = [None if axis == "Q" else axis.lower() for axis in info.axes]
        writer.in_memory(files, attributes=attributes, dimension_names=labels)
        place.mkdir()
        writer.save(files)
        return writer

    return target


def _write_group(path: Path, attributes: dict[str, Any]) -> None:
    path.mkdir()
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (path / "zarr.json").write_text(json.dumps(group, indent=2))


def _plane_chunks(info: ImageInfo) -> Shape:
    largest = {"X": 1024, "Y": 1024, "S": 4} if len(info.shape) > 1 else {info.axes: 2**20}
    if not largest.keys() & set(info.axes):
        largest = dict.fromkeys(info.axes, 64)
    return tuple(min(n, largest.get(a, 1)) for a, n in zip(info.axes, info.shape, strict=True))


class _ChunkWriter:
    """Lets zarr encode in memory, and saves the files itself.

    Zarr's own store writes in the background and makes missing folders, so after a failure it
    would bring back the half-written folder that was just removed.
    """

    def __init__(self, path: Path, info: ImageInfo, chunks: Shape) -> None:
        self.path, self.shape, self.dtype, self.chunks = path, info.shape, info.dtype, chunks

    def __setitem__(self, region: Region, block: Array) -> None:
        """`region` is made of whole chunks. They are encoded one at a time."""
        cuts = [
            [slice(i, min(i + step, n)) for i in range(0, n, step)]
            for n, step in zip(block.shape, self.chunks, strict=True)
        ]
        for cut in itertools.product(*cuts):
            files: dict[str, Any] = {}
            place = (
                slice(a.start + b.start, a.start + b.stop) for a, b in zip(region, cut, strict=True)
            )
            self.in_memory(files)[tuple(place)] = block[cut]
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


def _ome(node: Any) -> dict[str, Any]:
    return {} if isinstance(node, zarr.Array) else dict(node.attrs.get("ome", node.attrs))


def _images(path: Path) -> list[Any]:
    root: Any = zarr.open(LocalStore(path, read_only=True), mode="r")
    ome = _ome(root)
    if wells := ome.get("plate", {}).get("wells"):
        fields = ((well["path"], _ome(root[well["path"]])["well"]["images"]) for well in wells)
        return [root[f"{well}/{image['path']}"] for well, images in fields for image in images]
    if _COLLECTION in ome:
        return [
            root[n] for n in itertools.takewhile(root.__contains__, map(str, itertools.count()))
        ]
    return [root]


def _open(path: Path, number: int) -> tuple[Any, dict[str, Any]]:
    node = _images(path)[number]
    if isinstance(node, zarr.Array):
        return node, {}
    if multiscales := _ome(node).get("multiscales"):
        array = node[multiscales[0]["datasets"][0]["path"]]
        # Version 0.2 put chunks in folders before Zarr had a key to say so. All would be missed.
        if array.metadata.zarr_format == 2 and any((path / array.path).glob("[0-9]*/")):
            nested = replace(array.metadata, dimension_separator="/")
            array = zarr.Array(zarr.AsyncArray(nested, array.store_path))
        return array, _ome(node)
    members = sorted(node.keys())
    if len(members) == 1 and isinstance(node[members[0]], zarr.Array):
        return node[members[0]], {}
    example = f"; name one of them, such as {str(path / members[0])!r}" if members else ""
    raise ValueError(f"it is a group of {len(members)} members, and no array{example}")
