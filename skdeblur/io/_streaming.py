"""Dask arrays from files and to files. Every task opens the file itself, so tasks can travel."""

import math
import uuid
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from .._typing import Array, Region
from ._convert import convert
from ._errors import reading
from ._info import ImageInfo

_CHUNK_PIXELS = 2**22  # larger chunks take memory, smaller ones Dask's time
_MAX_CHUNKS = 2**20  # beyond this the task graph alone fills the memory


def as_dask(source: Any, path: Path, info: ImageInfo, chunks: Any) -> Any:
    """Wrap a source that has `shape`, `chunks` (what it decodes at once) and slicing."""
    if chunks is None:  # whole strips or tiles, and a picture's channels together
        is_whole = [i == info.channel_axis and n <= 4 for i, n in enumerate(info.shape)]
        chunks = tuple(-1 if whole else "auto" for whole in is_whole)
    pixels = max(_CHUNK_PIXELS, math.prod(info.shape) // _MAX_CHUNKS, math.prod(source.chunks))
    limit = pixels * info.dtype.itemsize
    return da.from_array(
        _Source(source, path, info),
        normalize_chunks(chunks, info.shape, limit, info.dtype, source.chunks),
        name=f"read-{uuid.uuid4().hex}",
        getitem=_Source.read,
        asarray=False,
        fancy=False,
        meta=np.empty((0,) * len(info.shape), info.dtype),
    )


def store(image: Any, target: Any, dtype: np.dtype[Any], factor: float) -> Array:
    """Compute each chunk once and write it where it is made. Returns the counts of `convert`."""
    blocks = zip(image.to_delayed().ravel(), slices_from_chunks(image.chunks), strict=True)
    put = dask.delayed(_put)
    tasks = [put(target, block, region, dtype, factor) for block, region in blocks]
    return np.sum(dask.compute(*tasks), axis=0)


class _Source:
    def __init__(self, source: Any, path: Path, info: ImageInfo) -> None:
        self.source, self.path = source, path
        self.shape, self.dtype, self.ndim = info.shape, info.dtype, len(info.shape)

    def read(self, region: Region) -> Array:
        with reading(self.path):
            return np.asarray(self.source[region], self.dtype)


def _put(target: Any, block: Array, region: Region, dtype: np.dtype[Any], factor: float) -> Array:
    shape = tuple(part.stop - part.start for part in region)
    if np.shape(block) != shape:
        raise ValueError(f"A chunk of the image has shape {np.shape(block)}, not {shape}.")
    pixels, counts = convert(np.asarray(block), dtype, factor)
    target[region] = pixels
    return counts
