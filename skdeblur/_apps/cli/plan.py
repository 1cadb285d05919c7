"""What is to be done with one file, and in what type. What its header rules out is refused here."""

import math
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import float_dtype
from ..._limits import check_memory
from ..._messages import Message, coded, errors_coded, warn
from ..._typing import Array
from ...io import ImageInfo, read, read_info
from ...io._atomic import check_destination, check_space
from ...io._convert import choose_dtype, convert, highest, is_unit_range
from ...io._formats import FITS, TIFF, ZARR, holds_several, readable_format, writable_format
from ...io._geo import STORED_TYPE
from ...io._info import is_printed, length_along, stated
from ...io._read import check_readable, choose_images, label
from ...io._tiff import is_scientific
from ...io._write import check_holds, left_out, with_range
from ..arrangement import middle
from ..large import is_large
from ..settings import Settings, parse_assignments, read_settings
from .maps import Map, given_maps, maps_for
from .paths import check_figure_name

_SAMPLED = 2**22  # pixels that show the range of a streamed image
_PACKING = 8  # noisy floats never shrink further
_MOST_CLIPPED = 0.5
_DIM = 1 / 8  # of white: a picture that stays below it has fewer bits than its type
_BLACK = 8  # counts: nothing can be made out below them


class Choices:
    """What the flags ask of every file. Checking the settings is left out, as that is slow."""

    def __init__(self, args: Namespace, sources: list[Path]) -> None:
        self.args, self.sources, self.psfs = args, sources, args.psf or ["auto"]
        method, file = args.method, args.settings
        saved = Settings(method or "auto", {}) if file is None else read_settings(Path(file))
        if method not in (None, saved.method):
            raise ValueError(
                f"{file!r} holds settings for the method {saved.method}, which do not carry over "
                f"to {method}. Leave out --method, or tune again with it."
            )
        device = [] if args.device is None else [f"device={args.device.lower()}"]
        #: For a report or a settings file. The `settings` for the work have ``--mosaic`` too.
        self.stated = Settings(saved.method, saved.params | parse_assignments(args.set + device))
        self.settings = self.stated.with_mosaic(args.mosaic)
        self.maps = given_maps(args, self.settings.params)
        names = map(os.path.expanduser, filter(None, [*self.psfs, file]))
        others = [Path(name) for name in names if os.path.exists(name)]
        self._inputs = [*sources, *others, *(one.path for one in self.maps.values() if one)]
        check_figure_name(args.plot)

    def check_outputs(self, *paths: Path | None) -> None:
        for path in filter(None, paths):
            check_destination(path, self.args.overwrite, self._inputs)


@dataclass(frozen=True)
class Storage:
    dtype: np.dtype[Any]
    #: The result is multiplied by it, where the type has another white than the input.
    factor: float = 1
    #: The range that the result must keep to, in the input's units; None to leave it open.
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class PlannedImage:
    number: int
    name: str
    info: ImageInfo
    storage: Storage
    maps: list[Map]

    @property
    def stored(self) -> ImageInfo:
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
    chosen, companions = choose_images(source, choices.args.image)
    choices.check_outputs(target)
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
        dtype = images[0].storage.dtype
        notes.append(f"the values are multiplied by {factor:.4g}, to suit {dtype}")
    is_packed = form is ZARR or form.is_picture or target.suffix.lower() in (".gz", ".fz")
    check_space(target, [image.stored for image in images], _PACKING if is_packed else 1)
    lost = dict.fromkeys(what for image in images for what in left_out(target, image.stored))
    if lost:
        notes.append(f"not kept in {target.name}: {'; '.join(lost)}")
    return Plan(source, target, images, notes, list(lost))


def _planned(source: Path, target: Path, number: int, name: str, choices: Choices) -> PlannedImage:
    info = read_info(source, image=number)
    # All copies of the header share these lists, which the work adds to before it is written.
    info = replace(info, metadata=stated(name=name) | {"history": [], "errors": []} | info.metadata)
    check_readable(source, number, info, lazy := is_large(info))

    def some_pixels() -> Array:
        pixels, axis = read(source, lazy=lazy, image=number), info.channel_axis
        if not lazy:
            return pixels
        planes = pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)
        return np.asarray(planes[middle(planes, min(planes.ndim - 1, 2), _SAMPLED)])

    keeps_range = choices.settings.params.get("preserve_range", True)
    storage = choose_storage(target, info, choices.args.dtype, keeps_range, some_pixels)
    check_holds(target, replace(info, dtype=storage.dtype))
    if lazy and not hasattr(writable_format(target).load(), "create"):
        needed = 2 * math.prod(info.shape) * np.float32().itemsize
        check_memory("The result", needed, "Write a TIFF or a Zarr, which are streamed.")
    maps = maps_for(info, number, name, choices.maps)
    return PlannedImage(number, name, with_range(target, info, some_pixels), storage, maps)


def _is_picture(info: ImageInfo, dtype: np.dtype[Any]) -> bool:
    """Whether it is a picture or pages to be looked at, which viewers would not show as floats."""
    axes, colours = info.axes.removeprefix("Q"), length_along(info, "S") - info.alpha
    if axes in ("YXS", "SYX") and colours == 3:
        is_plain = not (info.metadata.get("tiff_tags") or is_scientific(info))
        return dtype == np.uint8 or (dtype == np.uint16 and is_plain and axes == info.axes)
    is_page = axes == info.axes or is_printed(info) or dtype.kind == "b"
    is_grey = axes in ("YX", "YXS") and colours == 1 and is_page
    is_measured = is_scientific(info) or info.metadata.get("tiff_tags")
    return is_grey and dtype in (np.uint8, bool) and not is_measured


@errors_coded("cannot_store")
def choose_storage(
    target: Path, info: ImageInfo, asked: str | None, keeps_range: bool, some: Callable[[], Array]
) -> Storage:
    """`some` reads pixels of the input, where the types alone do not tell whether they fit."""
    form, given = writable_format(target), info.metadata.get(STORED_TYPE, info.dtype)
    source = readable_format(info.path) if info.path else TIFF
    may_be_picture = source.is_picture or source is TIFF or source.instead != ""
    is_picture = may_be_picture and _is_picture(info, given)
    floats = float_dtype(info.dtype)
    if asked is not None and asked not in form.dtypes.split():
        held = form.dtypes.replace(" ", ", ")
        raise ValueError(f"--dtype must be one of {held} for {form.name}; got {asked!r}.")
    if asked is None and form is TIFF and is_picture and keeps_range:
        asked = "uint16" if given == np.uint16 else "uint8"
    if asked is None and not form.is_picture:
        asked = floats.name if floats.name in form.dtypes else "float32"
    if asked is not None and np.dtype(asked).kind == "f":
        return Storage(np.dtype(asked))
    if info.metadata.get("signals", {}).get("positions"):
        raise ValueError(
            f"Cannot write {target.name!r} in integers: that would change the table's positions."
        )
    if given.kind == "b" or (given.kind in "iu" and not keeps_range):  # the result runs from 0 to 1
        whole = np.dtype(asked or "uint8")
        return Storage(whole, np.iinfo(whole).max, (0, 1) if given.kind != "i" else None)
    dtype = np.dtype(asked or given) if asked or given.name in form.dtypes.split() else None
    if dtype is not None and np.can_cast(given, dtype):
        if is_picture and dtype != given:
            fact = (
                f"The values keep their range of {given}, so as {dtype} a viewer shows them black."
            )
            warn(Message("looks_black", fact, given=given.name, stored=dtype.name))
        return Storage(dtype, 1, _range(dtype, given))
    return _by_values(target, some(), dtype, given, is_picture or source.is_picture)


def _range(dtype: np.dtype, given: np.dtype, factor: float = 1) -> tuple[float, float] | None:
    """Signed values keep the default, which finds out whether they may be negative."""
    return (0, np.iinfo(dtype).max / factor) if given.kind == "u" else None


def _by_values(
    target: Path, pixels: Array, dtype: np.dtype | None, given: np.dtype, is_picture: bool
) -> Storage:
    form = writable_format(target)
    if dtype is None:
        dtype = choose_dtype(pixels, None, form, ImageInfo(pixels.shape, given))[0]
    white = np.iinfo(dtype).max
    peak = highest(pixels)
    if given.kind == "f" and is_unit_range(pixels):
        if peak * white < _BLACK:
            raise ValueError(
                f"Cannot write {target.name!r}: the values end at {peak:.3g}, and as {dtype} "
                "all would be black. A TIFF of floats keeps every value."
            )
        return Storage(dtype, white)
    if is_picture and given.kind == "u" and peak > white:
        top = np.iinfo(given).max
        factor = white / (top if peak > _DIM * top else 2 ** int(peak).bit_length() - 1)
        return Storage(dtype, factor, _range(dtype, given, factor))
    clipped, missing, _ = convert(pixels, dtype)[1]
    if (share := clipped / max(pixels.size - missing, 1)) > _MOST_CLIPPED:
        tiff = f"A TIFF, such as {target.with_suffix('.tif').name!r},"
        instead = "--dtype float32" if "float32" in form.dtypes else tiff
        raise ValueError(
            f"Cannot write {target.name!r}: the values run from {np.nanmin(pixels):.5g} to "
            f"{np.nanmax(pixels):.5g}, and {form.name} as {dtype} would clip {share:.0%} of them. "
            f"{instead} keeps every value."
        )
    return Storage(dtype, 1, None if clipped else _range(dtype, given))
