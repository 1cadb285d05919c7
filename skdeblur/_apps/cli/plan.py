"""What is to be done with one file. What its header rules out is refused here, at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ... import io
from ..._limits import check_memory
from ..._messages import Message, coded
from ..._typing import Array
from ..._warn import warn
from ...io._atomic import check_destination, check_space
from ...io._formats import FITS, ZARR, holds_several, writable_format
from ...io._info import stated
from ...io._kept import left_out
from ...io._read import check_readable, choose_images, label
from ...io._write import check_holds, with_range
from ..arrangement import middle
from ..large import is_large
from ..settings import Settings
from .maps import Map, maps_for
from .storage import Storage, choose_storage

_SAMPLED = 2**22  # pixels that show the range of a streamed image
_PACKING = 8  # noisy floats never shrink further


@dataclass(frozen=True)
class Choices:
    """What the flags ask of every file."""

    settings: Settings
    image: int | str | None
    dtype: str | None
    overwrite: bool
    #: Every file that is read.
    inputs: Sequence[Path]
    maps: dict[str, Map | None]


@dataclass(frozen=True)
class PlannedImage:
    number: int
    name: str
    info: io.ImageInfo
    storage: Storage
    maps: list[Map]

    @property
    def stored(self) -> io.ImageInfo:
        return replace(self.info, dtype=self.storage.dtype)


@dataclass(frozen=True)
class Plan:
    source: Path
    target: Path
    images: list[PlannedImage]
    #: What the user should know, and what the result will not have of the file's metadata.
    notes: list[str]
    left_out: list[str]


def _listed(images: dict[int, str]) -> str:
    return ", ".join(label(*pair) for pair in images.items())


def plan_for(source: Path, target: Path, choices: Choices) -> Plan:
    chosen, companions = choose_images(source, choices.image)
    check_destination(target, choices.overwrite, choices.inputs)
    form, notes = writable_format(target), []
    if len(chosen) > 1 and not holds_several(target):
        fact = f"{str(source)!r} holds {len(chosen)} images; only the first is restored."
        advice = "A TIFF, FITS or .ome.zarr result takes them all, and --image chooses one."
        warn(Message("first_image_restored", fact, advice, path=str(source), count=len(chosen)))
        chosen = dict([next(iter(chosen.items()))])
    elif len(chosen) > 1:
        notes.append(f"restoring {len(chosen)} images, each on its own: {_listed(chosen)}")
    if companions:
        fate = "copied as they are" if form is FITS else "left out of the result"
        notes.append(f"the maps of errors, weights or flags are {fate}: {_listed(companions)}")
    images = [_planned(source, target, *pair, choices) for pair in chosen.items()]
    if len({image.storage.factor for image in images}) > 1:
        fact = f"The images of {str(source)!r} have different ranges, and no one --dtype suits"
        advice = "Pass --dtype float32, or choose one with --image."
        raise coded(ValueError, "ranges_differ", f"{fact} them all.", advice, path=str(source))
    if (factor := images[0].storage.factor) != 1 and images[0].info.dtype != bool:
        notes.append(
            f"the values are multiplied by {factor:.4g}, to suit {images[0].storage.dtype}"
        )
    is_packed = form is ZARR or form.is_picture or target.suffix.lower() in (".gz", ".fz")
    check_space(target, [image.stored for image in images], _PACKING if is_packed else 1)
    lost = dict.fromkeys(what for image in images for what in left_out(target, image.stored))
    if lost:
        notes.append(f"not kept in {target.name}: {'; '.join(lost)}")
    return Plan(source, target, images, notes, list(lost))


def _planned(source: Path, target: Path, number: int, name: str, choices: Choices) -> PlannedImage:
    info = io.read_info(source, image=number)
    # All copies of the header share this list, so that the work can add to it before it is written.
    info = replace(info, metadata=stated(name=name) | {"history": []} | info.metadata)
    check_readable(source, number, info, lazy := is_large(info))

    def some_pixels() -> Array:
        pixels, axis = io.read(source, lazy=lazy, image=number), info.channel_axis
        if not lazy:
            return pixels
        planes = pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)
        return np.asarray(planes[middle(planes, min(planes.ndim - 1, 2), _SAMPLED)])

    keeps_range = choices.settings.params.get("preserve_range", True)
    storage = choose_storage(target, info, choices.dtype, keeps_range, some_pixels)
    check_holds(target, replace(info, dtype=storage.dtype))
    if lazy and not hasattr(writable_format(target).load(), "create"):
        needed = 2 * math.prod(info.shape) * np.float32().itemsize
        check_memory("The result", needed, "Write a TIFF or a Zarr, which are streamed.")
    maps = maps_for(info, number, name, choices.maps)
    return PlannedImage(number, name, with_range(target, info, some_pixels), storage, maps)
