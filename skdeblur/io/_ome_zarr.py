"""The attributes of an OME-Zarr. Any version is read, and 0.5 is written."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._info import (
    ImageInfo,
    Part,
    by_position,
    length_along,
    seconds,
    stated,
    unit_name,
    unit_ratio,
)

VERSION = "0.5"
_ORDER = "TCZYX"
_LETTERS = {"time": "T", "channel": "C", "band": "C", "sample": "S"}
_KINDS = {"T": "time", "C": "channel"}
_RGB = [
    {"name": name, "colour": tuple(255 * (i == j) for j in range(3))}
    for i, name in enumerate(["red", "green", "blue"])
]


def letter(name: object) -> str:
    text = str(name).lower()
    return text.upper() if text in tuple("tzcyxsp") else _LETTERS.get(text, "Q")


def read(
    attributes: dict[str, Any],
) -> tuple[list[str], dict[str, float], str | None, dict[str, Any]]:
    """The axes' names, the pixel size, its unit, and entries for `ImageInfo.metadata`."""
    multiscale = attributes["multiscales"][0]
    axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", [])]
    letters, unit = [letter(axis["name"]) for axis in axes], axes[-1].get("unit") if axes else None
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (multiscale["datasets"][0], multiscale):
        for step in owner.get("coordinateTransformations", []):
            factors = step.get("scale", 1)
            scale, shift = scale * factors, shift * factors + step.get("translation", 0)
    ratios = [unit_ratio(axis.get("unit"), unit) or 0 for axis in axes]
    sizes, origin = (dict(zip(letters, (v * ratios).tolist(), strict=True)) for v in (scale, shift))
    time = letters.index("T") if "T" in letters else None
    shown = attributes.get("omero", {}).get("channels", [])
    metadata = stated(
        name=multiscale.get("name"),
        time_step=time is not None and seconds(scale[time], axes[time].get("unit")),
        origin={axis: place for axis, place in origin.items() if axis in "ZYX" and place},
        channels=[
            stated(name=one.get("label"), colour=_colour(one), window=one.get("window"))
            for one in shown
        ],
    )
    return [axis["name"] for axis in axes], sizes, unit, metadata


def _colour(channel: dict[str, Any]) -> tuple[int, ...] | None:
    try:
        return tuple(bytes.fromhex(channel["color"].lstrip("#"))[:3])
    except (KeyError, ValueError, AttributeError):
        return None


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """An image for each position, with its axes in the one order that the format allows."""
    axes = info.axes.replace("P", "").replace("S", "C")
    axes = axes.replace("Q", "Z", 1) if "Z" not in axes else axes
    if not {"Y", "X"} <= set(axes) <= set(_ORDER) or len(set(axes)) < len(axes):
        raise ValueError(
            f"Cannot write {path.name!r}: OME-Zarr needs axes such as 'TCZYX', each once; got "
            f"{info.axes!r}. A plain .zarr holds any shape."
        )
    order = sorted(range(len(axes)), key=lambda axis: _ORDER.index(axes[axis]))
    is_rgb = length_along(info, "S") - info.alpha == 3
    colours = {"channels": _RGB + [{"name": "alpha"}] * info.alpha} if is_rgb else {}

    def ordered(part: ImageInfo, take: Any) -> Part:
        shape, letters = tuple(part.shape[i] for i in order), "".join(axes[i] for i in order)
        part = replace(part, shape=shape, axes=letters, metadata=part.metadata | colours)
        return part, lambda image: take(image).transpose(order)

    return [ordered(*part) for part in by_position(info)]


def attributes_of(info: ImageInfo) -> dict[str, Any]:
    """For the group whose array "0" holds the image."""
    step, origin = info.metadata.get("time_step"), info.metadata.get("origin", {})
    ratio = unit_ratio(info.unit, "µm") if unit_name(info.unit) != "inch" else None
    sizes = {
        axis: (ratio or 1) * size
        for axis, size in info.pixel_size.items()
        if unit_name(info.unit) != "inch"
    }
    units = stated(T=step and "second") | dict.fromkeys(sizes if ratio else (), "micrometer")
    axes = [
        {"name": a.lower(), "type": _KINDS.get(a, "space")} | stated(unit=units.get(a))
        for a in info.axes
    ]
    steps = [
        {"type": "scale", "scale": [float((sizes | {"T": step}).get(a) or 1) for a in info.axes]}
    ]
    if origin:
        steps.append(
            {
                "type": "translation",
                "translation": [(ratio or 1) * origin.get(a, 0.0) for a in info.axes],
            }
        )
    level = {"path": "0", "coordinateTransformations": steps}
    multiscale = {"axes": axes, "datasets": [level]} | stated(name=info.metadata.get("name"))
    attributes: dict[str, Any] = {"version": VERSION, "multiscales": [multiscale]}
    if len(channels := info.metadata.get("channels", [])) == length_along(info, "C"):
        attributes["omero"] = {"channels": [_shown(channel, info) for channel in channels]}
    return attributes


def _shown(channel: dict[str, Any], info: ImageInfo) -> dict[str, Any]:
    # The format demands a range to show, and the pixels may not be computed yet.
    low, high = info.metadata.get("value_range") or (
        0,
        1 if info.dtype.kind == "f" else np.iinfo(info.dtype).max,
    )
    window = {"min": low, "max": high, "start": low, "end": high} | channel.get("window", {})
    colour = bytes(channel.get("colour", (255, 255, 255))).hex().upper()
    return {"color": colour, "window": window, "active": True} | stated(label=channel.get("name"))
