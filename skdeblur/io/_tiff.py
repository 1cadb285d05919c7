"""TIFF and the formats that are built on it, whole or a region at a time."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tifffile
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from .._typing import Array, Shape
from . import _exif, _ome
from ._info import ImageInfo, Part, ascii_history, by_position, in_order
from ._raw import RawRegions
from ._tiff_header import describe
from ._tiff_options import PLACEHOLDERS, flavour, is_big, kept, series_options
from ._tiff_segments import TiffSegments
from ._tiff_series import check_whole, image_in, images_of, opened
from ._tiff_values import ShownRegions, can_stream, shown

__all__ = ["kept", "opened"]


def names(path: Path) -> dict[int, str]:
    with opened(path) as tiff:
        return {number: image.series.name for number, image in enumerate(images_of(tiff))}


def read_info(path: Path, number: int) -> ImageInfo:
    with opened(path) as tiff:
        check_whole((image := image_in(tiff, number)).series)
        return describe(image, path)


def read(path: Path, number: int) -> Array:
    with opened(path) as tiff:
        return shown(image_in(tiff, number))


def open_regions(path: Path, number: int) -> ShownRegions | None:
    with opened(path) as tiff:
        image = image_in(tiff, number)
        stored, mask = (_regions(one) for one in (image.series, image.mask))
        if stored is None or not can_stream(image) or (mask is None) != (image.mask is None):
            return None
        return ShownRegions(image, stored, mask)


def _regions(series: Any) -> RawRegions | TiffSegments | None:
    if series is None or series.is_multifile:
        return None
    tiff = series.keyframe.parent  # in a set of files, it may be another than was asked for
    path = Path(tiff.filehandle.path)
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return RawRegions(path, series.dataoffset, series.shape, dtype)
    return TiffSegments(path, series) if TiffSegments.can_read(series) else None


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """OME has no axis for positions, and its planes lie in Y and X."""
    if flavour(path, [info]) != "ome":
        return []
    if (axes := info.axes.replace("P", "")).endswith(("YX", "YXS")):
        return by_position(info)
    return [in_order(part, axes, "TCQZYX") for part in by_position(info)]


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
    return lambda index, chunks: targets[index]


def finish(path: Path, infos: list[ImageInfo]) -> None:
    """Add what tifffile does not write, and what is known only once the pixels are there."""
    with tifffile.TiffFile(path, mode="r+") as tiff:
        order, firsts = tiff.byteorder, [series.keyframe.tags for series in tiff.series]
        if flavour(path, infos) == "ome":  # first, as it grows in place at the file's end
            firsts[0]["ImageDescription"].overwrite(_ome.completed(str(tiff.ome_metadata), infos))
        for tags, info in zip(firsts, infos, strict=True):
            if history := ascii_history(info):
                tags["Software"].overwrite("\n".join(history))
    if is_big(infos):
        return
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
