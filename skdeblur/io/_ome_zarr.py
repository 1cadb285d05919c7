"""The attributes of an OME-Zarr. Versions 0.1 to 0.6 are read, and 0.5 is written."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._info import (
    ImageInfo,
    Part,
    by_position,
    in_order,
    is_measured,
    length_along,
    seconds,
    stated,
    unit_ratio,
)

VERSION = "0.5"
_ORDER = "TCZYX"
_LETTERS = {"time": "T", "channel": "C", "band": "C", "sample": "S"}
_KINDS = {"T": "time", "C": "channel"}
_COLOURS = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}
_RGB = [{"name": name, "colour": colour} for name, colour in _COLOURS.items()]


def is_ome_zarr(path: Path) -> bool:
    return path.name.lower().endswith(".ome.zarr")


def letter(name: object) -> str:
    text = str(name).lower()
    return text.upper() if text in tuple("tzcyxsp") else _LETTERS.get(text, "Q")


def _letters(axes: list[dict[str, Any]]) -> str:
    """By the type, and else by the name. Axes of space with names of their own end in X."""
    letters = [_LETTERS.get(axis.get("type", "")) or letter(axis["name"]) for axis in axes]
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


def read(attributes: dict[str, Any]) -> tuple[str, dict[str, float], str | None, dict[str, Any]]:
    """The axes, the pixel size, its unit, and entries for `ImageInfo.metadata`."""
    axes, steps = _geometry(multiscale := attributes["multiscales"][0])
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
    return letters, sizes, unit, metadata


def _colour(channel: dict[str, Any]) -> tuple[int, ...] | None:
    try:
        return tuple(bytes.fromhex(channel["color"].lstrip("#"))[:3])
    except (KeyError, ValueError, AttributeError):
        return None


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """An image for each position, with its axes in the one order that the format allows."""
    axes = info.axes.replace("P", "").replace("S", "C")
    axes = axes.replace("Q", "Z", 1) if "Z" not in axes else axes
    if not {"X"} < set(axes) <= set(_ORDER) or len(set(axes)) < len(axes):
        raise ValueError(
            f"Cannot write {path.name!r}: OME-Zarr needs axes such as 'TCZYX', each once; got "
            f"{info.axes!r}. A plain .zarr holds any shape."
        )
    is_rgb = length_along(info, "S") - info.alpha == 3
    colours = {"channels": _RGB + [{"name": "alpha"}] * info.alpha} if is_rgb else {}
    info = replace(info, metadata=info.metadata | colours)
    return [in_order(part, axes, _ORDER) for part in by_position(info)]


def attributes_of(info: ImageInfo) -> dict[str, Any]:
    """For the group whose array "0" holds the image."""
    step, origin = info.metadata.get("time_step"), info.metadata.get("origin", {})
    ratio = unit_ratio(info.unit, "µm")
    sizes = {a: (ratio or 1) * size for a, size in info.pixel_size.items() if is_measured(info)}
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
    attributes: dict[str, Any] = {"version": VERSION, "multiscales": [multiscale]}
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
