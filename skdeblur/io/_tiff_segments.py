"""Where a TIFF's pixels lie: the pages that make an image, and their strips or tiles."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .._typing import Array, Region
from ._errors import CutOffError, captured_log
from ._ome import joined_layout
from ._raw import RawRegions

# tifffile logs these and goes on with fewer pages or with zeros.
_DAMAGE = re.compile(
    "corrupted (file|tag list)|invalid (page |value )?offset|are zeroed|missing data|"
    "failed to re(ad|shape)|series expected|incorrect Strip"
)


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
            with captured_log("tifffile"), tifffile.TiffFile(self.path) as tiff:
                self._decode(tiff, region, block)
        return block

    def _copy_planes(self, region: Region, block: Array) -> None:
        split = len(self.shape) - len(self.page_shape)
        offsets = self.offsets.reshape(self.shape[:split])[region[:split]]
        for index, offset in np.ndenumerate(offsets):
            page = RawRegions(self.path, int(offset), self.page_shape, self.stored)
            block[index] = page[region[split:]]

    def _decode(self, tiff: Any, region: Region, block: Array) -> None:
        key, steps = tiff.pages[self.key_index], np.array(self.chunks)
        tables = {"jpegtables": key.jpegtables, "jpegheader": key.jpegheader}
        low, high = np.transpose([(part.start, part.stop) for part in region])
        for cell in itertools.product(*map(range, low // steps, -(-high // steps))):
            number = int(np.ravel_multi_index(cell, -(-np.array(self.shape) // steps)))
            start, stop = np.maximum(corner := cell * steps, low), np.minimum(corner + steps, high)
            target = tuple(map(slice, start - low, stop - low))
            if not (self.offsets[number] and self.sizes[number]):  # left out of a sparse file
                block[target] = key.nodata
                continue
            tiff.filehandle.seek(int(self.offsets[number]))
            encoded = tiff.filehandle.read(int(self.sizes[number]))
            segment = key.decode(encoded, number % len(key.dataoffsets), **tables)[0]
            segment = segment.reshape(((1,) * self.y_axis + segment.shape[1:])[: len(self.shape)])
            block[target] = segment[tuple(map(slice, start - corner, stop - corner))]


def _is_unbroken(page: Any) -> bool:
    return np.array_equal(np.diff(page.dataoffsets), page.databytecounts[:-1])


@dataclass(frozen=True)
class TiffImage:
    tiff: Any
    series: Any
    #: The OME header, and the images in it that `series` is made of.
    ome: ElementTree.Element | None
    ome_numbers: list[int]

    @property
    def page(self) -> Any:
        return self.series.keyframe

    @property
    def mask(self) -> Any:
        """The series that marks a GeoTIFF's good pixels, or None."""
        size = (self.page.imagelength, self.page.imagewidth)
        masks = (one for one in self.tiff.series if one.keyframe.is_mask and one.shape == size)
        return next(masks, None) if self.series.shape == self.page.shape else None


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    with captured_log("tifffile") as log, _whole_set(path) as tiff:
        try:
            yield tiff
        except ValueError as error:
            # Only tifffile's words tell a missing feature or codec from damage.
            if isinstance(error, CutOffError) or re.search("not supported|requires", str(error)):
                raise
            raise CutOffError(error) from error
        for message in log:
            if damage := _DAMAGE.search(message):
                raise CutOffError(message[damage.start() :].rstrip("')"))


def _whole_set(path: Path) -> Any:
    """A part of an OME-TIFF may hold only the name of the file that describes all the parts."""
    with tifffile.TiffFile(path) as tiff:
        xml = tiff.ome_metadata or ""
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    if link is None:
        return tifffile.TiffFile(path)
    companion = path.parent / link.get("MetadataFile", "")
    if not companion.is_file():
        raise ValueError(f"it is part of a set, and its companion {companion.name!r} is missing")
    if companion.suffix.lower() not in (".ome", ".xml"):
        return tifffile.TiffFile(companion)
    xml = ElementTree.tostring(ElementTree.parse(companion).getroot(), "unicode")
    return tifffile.TiffFile(path, omexml=xml)


def images_of(tiff: Any) -> list[TiffImage]:
    """Without previews and masks. Pages that were appended one by one count as one stack."""
    if not tiff.series:
        raise CutOffError("it has no image")
    first, *others = tiff.series
    is_ome = first.kind in ("ome", "mmstack") and tiff.is_ome
    ome = ElementTree.fromstring(tiff.ome_metadata) if is_ome else None
    everyone = [] if ome is None else list(range(len(ome.findall("{*}Image"))))
    if first.kind == "mmstack":  # one series, with an axis for the positions
        return [TiffImage(tiff, first, ome if everyone else None, everyone)]
    alike = bool(others) and all((s.shape, s.dtype) == (first.shape, first.dtype) for s in others)
    if alike and first.kind == "shaped" and all(s.shape == s.keyframe.shape for s in tiff.series):
        stack = _joined(tiff, "Q" + first.axes, (len(tiff.series), *first.shape), "Q")
        return [TiffImage(tiff, stack, None, [])]
    layout = joined_layout(ome) if alike and ome is not None else None
    if layout and math.prod(layout["shape"]) == len(tiff.series) * first.size:  # else it was edited
        return [TiffImage(tiff, _joined(tiff, layout["axes"], layout["shape"], "P"), ome, everyone)]
    return [
        TiffImage(tiff, series, ome, [number if len(everyone) == len(tiff.series) else 0])
        for number, series in enumerate(tiff.series)
        if not number or not _is_preview(series)
    ]


def image_in(tiff: Any, number: int) -> TiffImage:
    image = images_of(tiff)[number]
    # Of an image that lies in another file of a set, tifffile would take the bytes from this one.
    image.series.parent = image.page.parent
    image.page.parent.filehandle.open()
    return image


def _is_preview(series: Any) -> bool:
    is_named = series.name.lower().removesuffix(" image") in ("thumbnail", "label", "macro")
    return series.keyframe.is_reduced or series.keyframe.is_mask or is_named


def _joined(tiff: Any, axes: str, shape: Any, letter: str) -> Any:
    """All series as one, in which the axes called `letter` count them."""
    lead = range(len(shape) - tiff.series[0].keyframe.ndim)
    counting = [axis for axis in lead if axes[axis] == letter]
    stored = counting + [axis for axis in lead if axis not in counting]
    pages = [page for series in tiff.series for page in series]
    order = np.arange(len(pages)).reshape([shape[a] for a in stored]).transpose(np.argsort(stored))
    ordered = [pages[index] for index in order.ravel()]
    return tifffile.TiffPageSeries(ordered, shape, tiff.series[0].dtype, axes)


def check_whole(series: Any) -> None:
    tiff, file = series.parent, series.parent.filehandle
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
