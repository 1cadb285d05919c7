"""Zeiss CZI. Each scene is an image, and its tiles are laid together by czifile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import czifile
import numpy as np

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, axes_from, positive, stated, stated_sizes
from ._optics import IMMERSIONS, airy_units, channel_optics

_OLD_CODECS = (0, 1, 4)  # none, JPEG and JPEG XR


class _OldScene:
    """A scene as czifile has it from 2026 on, which needs Python 3.12, on the czifile of 2019."""

    def __init__(self, czi: Any, entries: list[Any]) -> None:
        if any(entry.compression not in _OLD_CODECS for entry in entries):
            raise ValueError("its compression needs czifile 2026 or newer, on Python 3.12 or newer")
        czi.filtered_subblock_directory = entries
        self.czi, self.shape, self.dtype = czi, czi.shape, czi.dtype
        self.dims = czi.axes.replace("0", "S")

    def asarray(self) -> Array:
        return self.czi.asarray(max_workers=1)  # threads would swallow its errors


def _old_entries(czi: Any) -> list[list[Any]]:
    scenes: dict[int, list[Any]] = {}
    for entry in sorted(czi.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
        if not entry.pyramid_type:
            scene = dict(zip(entry.axes, entry.start, strict=True)).get("S", 0)
            scenes.setdefault(scene, []).append(entry)
    return [scenes[scene] for scene in sorted(scenes)]


@contextmanager
def _scene(path: Path, number: int) -> Iterator[tuple[Any, Element]]:
    with czifile.CziFile(path) as czi:
        if hasattr(czi, "scenes"):
            scene = list(czi.scenes.values())[number]
        else:
            scene = _OldScene(czi, _old_entries(czi)[number])
        if max(entry.file_position for entry in czi.subblock_directory) >= path.stat().st_size:
            raise CutOffError
        yield scene, ElementTree.fromstring(czi.metadata() or "<ImageDocument/>")


def names(path: Path) -> dict[int, str]:
    with czifile.CziFile(path) as czi:
        count = len(czi.scenes if hasattr(czi, "scenes") else _old_entries(czi))
        root = ElementTree.fromstring(czi.metadata() or "<ImageDocument/>")
    named = [one.get("Name", "") for one in root.findall(".//Dimensions/S/Scenes/Scene")]
    return dict(enumerate(named if len(named) == count else [""] * count))


def read_info(path: Path, number: int) -> ImageInfo:
    with _scene(path, number) as (scene, root):
        shape, axes = axes_from(zip(scene.dims, scene.shape, strict=True))
        dtype = scene.dtype
    steps = {
        one.get("Id", ""): one.findtext("Value")
        for one in root.findall(".//Scaling/Items/Distance")
    }
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    metadata = stated(
        name=names(path)[number],
        channels=[
            stated(name=one.get("Name"), dye=one.findtext("Fluor"), colour=_colour(one))
            for one in channels
        ],
        optics=[_optics(root, channel) for channel in channels],
        time_step=positive(root.findtext(".//Image/Dimensions/T/Positions/Interval/Increment")),
    )
    sizes = stated_sizes({axis: positive(metres, 1e6) for axis, metres in steps.items()})
    alpha = axes.endswith("S") and shape[-1] == 4
    return ImageInfo(shape, np.dtype(dtype), axes, alpha, sizes, "µm" if sizes else None, metadata)


def read(path: Path, number: int) -> Array:
    with _scene(path, number) as (scene, _):
        return scene.asarray()


def _colour(channel: Element) -> tuple[int, ...] | None:
    text = channel.findtext("Color") or ""
    return tuple(bytes.fromhex(text[-6:])) if re.fullmatch("#[0-9A-Fa-f]{6,8}", text) else None


def _optics(root: Element, channel: Element) -> dict[str, Any]:
    used, known = (
        root.find(".//Image/ObjectiveSettings/ObjectiveRef"),
        root.findall(".//Instrument/Objectives/Objective"),
    )
    named = [one for one in known if used is not None and one.get("Id") == used.get("Id")]
    lens = (named or (known if len(known) == 1 else []) or [Element("Objective")])[0]
    na, power = lens.findtext("LensNA"), lens.findtext("NominalMagnification")
    media = [
        lens.findtext("ImmersionRefractiveIndex"),
        IMMERSIONS.get(lens.findtext("Immersion", "")),
    ]
    emission, excitation = (
        positive(channel.findtext(f"{n}Wavelength"), 1e-3) for n in ("Emission", "Excitation")
    )
    pinhole = positive(channel.findtext("PinholeSizeAiry"))
    pinhole = pinhole or airy_units(channel.findtext("PinholeSize"), power, na, emission)
    return channel_optics(
        na, media, emission, excitation, pinhole, channel.findtext("AcquisitionMode"), power
    )
