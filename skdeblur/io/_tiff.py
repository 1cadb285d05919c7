"""TIFF and the formats that are built on it, whole or a region at a time."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tifffile
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from .._typing import Array, Shape
from . import _exif, _ome
from ._info import ImageInfo, Part, by_position
from ._raw import RawRegions
from ._tiff_header import describe
from ._tiff_options import PLACEHOLDERS, flavour, is_big, kept, series_options
from ._tiff_segments import TiffSegments
from ._tiff_series import check_whole, images_of, opened
from ._tiff_values import ShownRegions, can_stream, shown

__all__ = ["kept", "opened"]

REGULAR_CHUNKS = False


def names(path: Path) -> dict[int, str]:
    with opened(path) as tiff:
        return {number: image.series.name for number, image in enumerate(images_of(tiff))}


def read_info(path: Path, number: int) -> ImageInfo:
    with opened(path) as tiff:
        image = images_of(tiff)[number]
        check_whole(tiff, image.series)
        return describe(image, path)


def read(path: Path, number: int) -> Array:
    with opened(path) as tiff:
        return shown(images_of(tiff)[number], path)


def open_regions(path: Path, number: int) -> ShownRegions | None:
    with opened(path) as tiff:
        image = images_of(tiff)[number]
        stored, mask = (_regions(path, tiff, one) for one in (image.series, image.mask))
        if stored is None or not can_stream(image) or (mask is None) != (image.mask is None):
            return None
        return ShownRegions(image, stored, mask)


def _regions(path: Path, tiff: Any, series: Any) -> RawRegions | TiffSegments | None:
    if series is None or series.is_multifile:
        return None
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return RawRegions(path, series.dataoffset, series.shape, dtype)
    return TiffSegments(path, series) if TiffSegments.can_read(series) else None


def holds_several(path: Path) -> bool:
    return True


def check(path: Path, info: ImageInfo) -> None:
    flavour(path, [info])


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """OME has no axis for positions."""
    return by_position(info) if flavour(path, [info]) == "ome" else [(info, lambda image: image)]


def create(path: Path, infos: list[ImageInfo]) -> Callable[[int, Shape | None], RawRegions]:
    """An uncompressed file with its pixels left blank, to be filled in any order."""
    kind, big, targets = flavour(path, infos), is_big(infos), []
    with tifffile.TiffWriter(path, bigtiff=big, imagej=kind == "imagej", ome=kind == "ome") as file:
        for info in infos:
            options = series_options(path, info, kind, big)
            place: Any = file.write(
                shape=info.shape, dtype=info.dtype, returnoffset=True, **options
            )
            targets.append(RawRegions(path, place[0], info.shape, info.dtype))
    if kind == "ome":
        tifffile.tiffcomment(path, _ome.completed(str(tifffile.tiffcomment(path)), infos))
    if not big and any("exif" in info.metadata for info in infos):
        _append_exif(path, infos)
    return lambda index, chunks: targets[index]


def _append_exif(path: Path, infos: list[ImageInfo]) -> None:
    with tifffile.TiffFile(path) as tiff:
        order, firsts = tiff.byteorder, [series.keyframe.tags for series in tiff.series]
    with path.open("r+b") as file:
        for tags, info in zip(firsts, infos, strict=True):
            for code, entries in _exif.directories(_exif.parsed(info.metadata.get("exif"))).items():
                start = file.seek(file.seek(0, 2) % 2, 2)
                directory = ImageFileDirectory_v2(
                    prefix=b"II" if order == "<" else b"MM", group=code
                )
                directory.update(entries)
                file.write(directory.tobytes(start))
                file.seek(tags[PLACEHOLDERS[code]].offset)
                file.write(struct.pack(f"{order}HHII", code, tifffile.DATATYPE.LONG, 1, start))
