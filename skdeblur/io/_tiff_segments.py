"""Regions of a TIFF whose pixels are compressed, tiled or scattered over the file."""

import itertools
import logging
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._typing import Array, Region
from ._errors import captured_log
from ._raw import RawRegions


class TiffSegments:
    """Decodes only the strips or tiles that a region touches."""

    def __init__(self, path: Path, series: Any) -> None:
        key = series.keyframe
        self.path, self.key_index = path, key.index
        self.shape, self.dtype = series.shape, series.dtype
        # Looked up once: walking the chain of pages for every chunk would be slow.
        self.offsets = np.array([page.dataoffsets for page in series]).ravel()
        self.sizes = np.array([page.databytecounts for page in series]).ravel()
        height = key.tilelength if key.is_tiled else min(key.rowsperstrip, key.imagelength)
        sides = {"Y": height, "X": key.tilewidth if key.is_tiled else key.imagewidth}
        if key.axes.endswith("S"):
            sides["S"] = key.samplesperpixel
        self.chunks = tuple(sides.get(axis, 1) for axis in series.axes)
        self.y_axis = series.axes.index("Y")
        # Plain strips are cut anywhere, so that a page in a single strip needs little memory.
        self.plain = key.is_final and not key.is_tiled
        if self.plain:
            self.offsets = np.array([page.dataoffsets[0] for page in series])
            self.page_shape, self.chunks = key.shape, (1,) * len(self.shape)
            self.stored = self.dtype.newbyteorder(key.parent.byteorder)

    @staticmethod
    def can_read(series: Any) -> bool:
        key = series.keyframe
        return (
            key.imagedepth == 1
            and series.axes.endswith(key.axes)
            and series.shape[-key.ndim :] == key.shape
            and len(series) * key.size == series.size
            and all(page is not None and page.keyframe.hash == key.hash for page in series)
            and (not key.is_final or all(_is_unbroken(page) for page in series))
        )

    def __getitem__(self, region: Region) -> Array:
        block = np.zeros([part.stop - part.start for part in region], self.dtype)
        if self.plain:
            self._copy_planes(region, block)
        else:
            with captured_log(logging.getLogger("tifffile")), tifffile.TiffFile(self.path) as tiff:
                self._decode(tiff, region, block)
        return block

    def _copy_planes(self, region: Region, block: Array) -> None:
        split = len(self.shape) - len(self.page_shape)
        offsets = self.offsets.reshape(self.shape[:split])[region[:split]]
        for index, offset in np.ndenumerate(offsets):
            page = RawRegions(self.path, int(offset), self.page_shape, self.stored)
            block[index] = page[region[split:]]

    def _decode(self, tiff: Any, region: Region, block: Array) -> None:
        key = tiff.pages[self.key_index]
        grid = [-(-n // step) for n, step in zip(self.shape, self.chunks, strict=True)]
        touched = [
            range(part.start // step, -(-part.stop // step))
            for part, step in zip(region, self.chunks, strict=True)
        ]
        for cell in itertools.product(*touched):
            number = int(np.ravel_multi_index(cell, grid))
            corner = np.multiply(cell, self.chunks)
            start = np.maximum(corner, [part.start for part in region])
            stop = np.minimum(corner + self.chunks, [part.stop for part in region])
            origin = [part.start for part in region]
            target = tuple(map(slice, start - origin, stop - origin))
            if not (self.offsets[number] and self.sizes[number]):  # left out of a sparse file
                block[target] = key.nodata
                continue
            tiff.filehandle.seek(int(self.offsets[number]))
            encoded = tiff.filehandle.read(int(self.sizes[number]))
            segment = key.decode(
                encoded,
                number % len(key.dataoffsets),
                jpegtables=key.jpegtables,
                jpegheader=key.jpegheader,
            )[0]
            shape = (1,) * self.y_axis + segment.shape[1:]
            segment = segment.reshape(shape[: len(self.shape)])
            block[target] = segment[tuple(map(slice, start - corner, stop - corner))]


def _is_unbroken(page: Any) -> bool:
    return np.array_equal(np.diff(page.dataoffsets), page.databytecounts[:-1])
