"""Zarr: an array, a group with one array, or the finest level of each OME-Zarr image.

OME-Zarr is read in the versions 0.1 to 0.6, and written in 0.5.
"""

import itertools
import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from .._typing import Array, Shape
from . import _info
from ._errors import CutOffError
from ._info import ImageInfo, Part, is_ome_zarr, length_along, positive, stated, unit_ratio

_OWN_ATTRIBUTE = "skdeblur"
_COLLECTION = "bioformats2raw.layout"  # marks a group of the images "0", "1" and so on
# Chunks that hold only the fill value need no file. But a vast array with hardly any is no image.
_VAST, _FEWEST_STORED, _ENOUGH_FILES = 2**32, 1e-3, 10_000
_VERSION = "0.5"
_ORDER = "TCZYX"
_LETTERS = {"time": "T", "channel": "C", "band": "C", "sample": "S"}
_KINDS = {"T": "time", "C": "channel"}
_COLOURS = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}
_RGB = [{"name": name, "colour": colour} for name, colour in _COLOURS.items()]


def names(path: Path) -> dict[int, str]:
    images = (_ome(node).get("multiscales", [{}])[0] for node in _images(path))
    return {number: image.get("name", "") for number, image in enumerate(images)}


def read_info(path: Path, number: int) -> ImageInfo:
    array, ome = _open(path, number)
    attributes = dict(array.attrs)
    own = attributes.pop(_OWN_ATTRIBUTE, {})
    labels = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    sizes, unit = own.get("pixel_size", {}), own.get("unit")
    metadata = stated(time_step=positive(own.get("time_step")))
    if ome:
        labels, sizes, unit, metadata = _from_ome(ome)
        attributes.pop("_ARRAY_DIMENSIONS", None)
    axes = "".join(map(_letter, labels or ()))
    axes = axes if len(axes) == array.ndim and axes.strip("Q") else ""
    sizes, unit = _info.stated_sizes(sizes), _info.unit_name(unit)
    metadata |= {"zarr_attributes": attributes} | stated(history=own.get("history"))
    return ImageInfo(array.shape, array.dtype, axes, bool(own.get("alpha")), sizes, unit, metadata)


def read(path: Path, number: int) -> Array:
    return _open(path, number)[0][...]


def open_regions(path: Path, number: int) -> Any:
    array = _open(path, number)[0]
    if math.prod(array.shape) > _VAST:
        units = zip(array.shape, array.shards or array.chunks, strict=True)
        claimed = math.prod(-(-n // step) for n, step in units)
        wanted = min(math.ceil(_FEWEST_STORED * claimed), _ENOUGH_FILES)
        files = (name for *_, found in os.walk(path / array.path) for name in found)
        chunks = (name for name in files if name[0].isdigit() or name[:2] == "c.")
        if (count := len(list(itertools.islice(chunks, wanted)))) < wanted:
            stored = f"only {count:,} of {claimed:,} chunks are stored"
            raise CutOffError(f"its header claims the shape {array.shape}, but {stored}")
    return array


def kept(path: Path, info: ImageInfo) -> set[str]:
    names = {"pixel_size", "resolution", "time_step", "zarr_attributes"}
    return names | ({"channels"} if is_ome_zarr(path) else set())


def create(path: Path, infos: list[ImageInfo]) -> Callable[[int, Shape | None], Any]:
    if infos[1:]:
        collection = {"version": _VERSION, _COLLECTION: 3}
        zarr.create_group(path, attributes={"ome": collection}, zarr_format=3)

    def target(index: int, chunks: Shape | None) -> Any:
        info, place = infos[index], path / str(index) if infos[1:] else path
        attributes = dict(info.metadata.get("zarr_attributes", {}))
        own = {"alpha": info.alpha, "pixel_size": info.pixel_size, "unit": info.unit}
        record = stated(history=info.metadata.get("history"))
        attributes[_OWN_ATTRIBUTE] = own | stated(time_step=info.metadata.get("time_step")) | record
        if is_ome_zarr(path):
            of_group = {"ome": _ome_attributes(info)} | stated(skdeblur=record)
            zarr.create_group(place, attributes=of_group, zarr_format=3)
            attributes.pop("_ARRAY_DIMENSIONS", None)  # their order may have changed
            place /= "0"
        chunks = chunks or _plane_chunks(info)
        layout: Any = {"shape": info.shape, "dtype": info.dtype, "chunks": chunks}
        layout["dimension_names"] = [None if axis == "Q" else axis.lower() for axis in info.axes]
        return zarr.create_array(_Draft(place), attributes=attributes, zarr_format=3, **layout)

    return target


def _plane_chunks(info: ImageInfo) -> Shape:
    largest = {"X": 1024, "Y": 1024, "S": 4} if len(info.shape) > 1 else {info.axes: 2**20}
    if not largest.keys() & set(info.axes):
        largest = dict.fromkeys(info.axes, 64)
    return tuple(min(n, largest.get(a, 1)) for a, n in zip(info.axes, info.shape, strict=True))


class _Draft(LocalStore):
    """Its base would make the root anew, and so bring back a draft that a failure has removed."""

    async def set(self, key: str, value: Any) -> None:
        for folder in reversed(PurePosixPath(key).parents[:-1]):
            (self.root / folder).mkdir(exist_ok=True)
        (self.root / key).write_bytes(value.to_bytes())


def _ome(node: Any) -> dict[str, Any]:
    return {} if isinstance(node, zarr.Array) else dict(node.attrs.get("ome", node.attrs))


def _images(path: Path) -> list[Any]:
    root: Any = zarr.open(LocalStore(path, read_only=True), mode="r")
    ome = _ome(root)
    if wells := ome.get("plate", {}).get("wells"):
        fields = ((well["path"], _ome(root[well["path"]])["well"]["images"]) for well in wells)
        return [root[f"{well}/{image['path']}"] for well, images in fields for image in images]
    if _COLLECTION in ome:
        numbers = map(str, itertools.count())
        return [root[name] for name in itertools.takewhile(root.__contains__, numbers)]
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


def _letter(name: object) -> str:
    text = str(name).lower()
    return text.upper() if text in tuple("tzcyxsp") else _LETTERS.get(text, "Q")


def _letters(axes: list[dict[str, Any]]) -> str:
    """By the type, and else by the name. Axes of space with names of their own end in X."""
    letters = [_LETTERS.get(axis.get("type", "")) or _letter(axis["name"]) for axis in axes]
    free = [name for name in "ZYX" if name not in letters]
    for i in reversed(range(len(axes))):
        if axes[i].get("type") == "space" and letters[i] not in "ZYX":
            letters[i] = free.pop() if free else "Q"
    return "".join(letters)


def _geometry(multiscale: dict[str, Any]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The finest level's axes, and the steps from its indices to their units."""
    steps = multiscale["datasets"][0].get("coordinateTransformations", [])
    if systems := multiscale.get("coordinateSystems"):  # from 0.6 on; other steps lead elsewhere
        goal = steps[0].get("output")
        used = [one for one in systems if goal in (one["name"], {"name": one["name"]})]
        return (used or systems)[0]["axes"], steps[0].get("transformations", steps)
    axes = multiscale.get("axes", "tczyx")  # up to 0.2 there were always these five
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    return axes, steps + multiscale.get("coordinateTransformations", [])


def _from_ome(ome: dict[str, Any]) -> tuple[str, dict[str, float], str | None, dict[str, Any]]:
    """The axes, the pixel size, its unit, and entries for `ImageInfo.metadata`."""
    axes, steps = _geometry(multiscale := ome["multiscales"][0])
    letters, unit = _letters(axes), axes[-1].get("unit")
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        factors = step.get("scale", np.nan if step.get("type") == "scale" else 1)  # or in a file
        scale, shift = scale * factors, np.nan_to_num(shift * factors) + step.get("translation", 0)
    space = [name in "ZYX" for name in letters]
    if not steps or (unit is None and (scale[space] == 1).all()):
        scale[space] = 0  # the format demands ones where no size is known
    ratios = [unit_ratio(axis.get("unit"), unit) or 0 for axis in axes]
    sizes, origin = (dict(zip(letters, (v * ratios).tolist(), strict=True)) for v in (scale, shift))
    time = letters.index("T") if "T" in letters else None
    metadata = stated(
        name=multiscale.get("name"),
        time_step=time is not None and _info.seconds(scale[time], axes[time].get("unit")),
        origin={axis: place for axis, place in origin.items() if axis in "ZYX" and place},
        channels=list(map(_channel, ome.get("omero", {}).get("channels", []))),
    )
    return letters, sizes, unit, metadata


def _channel(shown: dict[str, Any]) -> dict[str, Any]:
    colour = None
    with suppress(KeyError, ValueError, AttributeError):
        colour = tuple(bytes.fromhex(shown["color"].lstrip("#"))[:3])
    return stated(name=shown.get("label"), colour=colour, window=shown.get("window"))


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """An image for each position, with its axes in the one order that the format allows."""
    if not is_ome_zarr(path):
        return []
    axes = info.axes.replace("P", "").replace("S", "C")
    axes = axes.replace("Q", "Z", 1) if "Z" not in axes else axes
    if not {"X"} < set(axes) <= set(_ORDER) or len(set(axes)) < len(axes):
        fact = f"OME-Zarr needs axes such as 'TCZYX', each once; got {info.axes!r}."
        raise ValueError(f"{fact} A plain .zarr holds any shape.")
    is_rgb = length_along(info, "S") - info.alpha == 3
    colours = {"channels": _RGB + [{"name": "alpha"}] * info.alpha} if is_rgb else {}
    info = replace(info, metadata=info.metadata | colours)
    return [_info.in_order(part, axes, _ORDER) for part in _info.by_position(info)]


def _ome_attributes(info: ImageInfo) -> dict[str, Any]:
    """For the group whose array "0" holds the image."""
    step, origin = info.metadata.get("time_step"), info.metadata.get("origin", {})
    ratio = unit_ratio(info.unit, "µm")
    measured = info.pixel_size if _info.is_measured(info) else {}
    sizes = {axis: (ratio or 1) * size for axis, size in measured.items()}
    units = stated(T=step and "second") | dict.fromkeys(sizes if ratio else (), "micrometer")
    axes = [
        {"name": a.lower(), "type": _KINDS.get(a, "space")} | stated(unit=units.get(a))
        for a in info.axes
    ]
    vectors = {"scale": [float((sizes | {"T": step}).get(a) or 1) for a in info.axes]}
    if origin:
        vectors["translation"] = [(ratio or 1) * origin.get(a, 0.0) for a in info.axes]
    steps = [{"type": kind, kind: vector} for kind, vector in vectors.items()]
    level = {"path": "0", "coordinateTransformations": steps}
    multiscale = {"axes": axes, "datasets": [level]} | stated(name=info.metadata.get("name"))
    attributes: dict[str, Any] = {"version": _VERSION, "multiscales": [multiscale]}
    if len(channels := info.metadata.get("channels", [])) == length_along(info, "C"):
        attributes["omero"] = {"channels": [_shown(channel, info) for channel in channels]}
    return attributes


def _shown(channel: dict[str, Any], info: ImageInfo) -> dict[str, Any]:
    # The format demands a range to show, and the pixels may not be computed yet.
    white = 1 if info.dtype.kind == "f" else np.iinfo(info.dtype).max
    low, high = info.metadata.get("value_range") or (0, white)
    window = {"min": low, "max": high, "start": low, "end": high} | channel.get("window", {})
    colour = bytes(channel.get("colour", (255, 255, 255))).hex().upper()
    return {"color": colour, "window": window, "active": True} | stated(label=channel.get("name"))
