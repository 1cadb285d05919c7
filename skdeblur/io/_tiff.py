"""TIFF pixels: plain, ImageJ and OME, whole or a region at a time."""

import errno
import logging
import math
import os
import re
import shutil
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._typing import Array, Shape
from ._errors import CutOffError, captured_log
from ._info import ImageInfo
from ._raw import RawRegions
from ._tiff_segments import TiffSegments
from ._tiff_tags import describe, palette, write_options

REGULAR_CHUNKS = False
# tifffile logs these and goes on with fewer pages or with zeros.
_DAMAGE = re.compile(
    "corrupted (file|tag list)|invalid (page |value )?offset|are zeroed|missing data|"
    "failed to re(ad|shape)|series expected|incorrect Strip"
)


def read_info(path: Path) -> ImageInfo:
    with _first_series(path) as (tiff, series):
        _check_whole(tiff, series)
        return describe(tiff, series)


def read(path: Path) -> Array:
    with _first_series(path) as (tiff, series):
        _warn_of_others(path, tiff)
        colours = palette(tiff, series.keyframe)
        return series.asarray() if colours is None else colours[series.asarray().astype("u2")]


def open_regions(path: Path) -> RawRegions | TiffSegments | None:
    with _first_series(path) as (tiff, series):
        _warn_of_others(path, tiff)
        if palette(tiff, series.keyframe) is not None or series.is_multifile:
            return None
        if series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(tiff.byteorder)
            return RawRegions(path, series.dataoffset, series.shape, dtype)
        return TiffSegments(path, series) if TiffSegments.can_read(series) else None


def check(path: Path, info: ImageInfo) -> None:
    write_options(path, info)


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    create(path, info, info.shape)[tuple(slice(0, n) for n in info.shape)] = pixels


def create(path: Path, info: ImageInfo, chunks: Shape) -> RawRegions:
    """An uncompressed file with its pixels left blank, to be filled in any order."""
    if math.prod(info.shape) * info.dtype.itemsize > shutil.disk_usage(path.parent).free > 0:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    options = write_options(path, info)
    place: Any = tifffile.imwrite(
        path, shape=info.shape, dtype=info.dtype, returnoffset=True, **options
    )
    return RawRegions(path, place[0], info.shape, info.dtype)


@contextmanager
def _first_series(path: Path) -> Iterator[tuple[Any, Any]]:
    with captured_log(logging.getLogger("tifffile")) as log, tifffile.TiffFile(path) as tiff:
        try:
            if not tiff.series:
                raise CutOffError("it has no image")
            yield tiff, _joined(tiff)
        except ValueError as error:
            if re.search("cut off|not supported|requires", str(error)):
                raise
            raise CutOffError(error) from error
        for message in log:
            if damage := _DAMAGE.search(message):
                raise CutOffError(message[damage.start() :].rstrip("')"))


def _warn_of_others(path: Path, tiff: Any) -> None:
    if len(tiff.series) > 1 and not (
        tiff.series[1].keyframe.is_reduced or _is_appended_stack(tiff)
    ):
        message = f"{str(path)!r} holds {len(tiff.series)} images; only the first was read."
        warnings.warn(message, stacklevel=4)


def _joined(tiff: Any) -> Any:
    """The first series; pages that were appended one by one count as one stack."""
    first = tiff.series[0]
    if not _is_appended_stack(tiff):
        return first
    pages = [series.keyframe for series in tiff.series]
    return tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "Q" + first.axes)


def _is_appended_stack(tiff: Any) -> bool:
    first, *others = tiff.series
    alike = all((s.shape, s.dtype, len(s)) == (first.shape, first.dtype, 1) for s in tiff.series)
    return bool(others and alike and first.kind == "shaped" and first.shape == first.keyframe.shape)


def _check_whole(tiff: Any, series: Any) -> None:
    file = tiff.filehandle
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        pages = [page for page in series if page is not None and page.parent is tiff]
        ends = (np.add(page.dataoffsets, page.databytecounts, dtype=float) for page in pages)
        end = max((stops.max() for stops in ends), default=0)
        key = series.keyframe
        if len(key.dataoffsets) < math.prod(key.chunked):
            raise CutOffError
    # The chain of pages ends with a zero, unless tifffile gave up on it.
    file.seek(tiff.pages.next_page_offset)
    (following,) = struct.unpack(tiff.tiff.offsetformat, file.read(tiff.tiff.offsetsize))
    if end > file.size or following >= file.size:
        raise CutOffError
