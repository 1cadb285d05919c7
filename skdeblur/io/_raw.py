"""Regions of an uncompressed array in a file.

These are plain reads and writes. A memory map would count every page that it touched as
resident, and would end the process with a bus error when the disk is full.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array, Region, Shape
from ._errors import CutOffError


class RawRegions:
    """An array in C order that starts at `offset`, sliced by one plain slice an axis."""

    def __init__(self, path: Path, offset: int, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.path, self.offset, self.shape, self.dtype = path, offset, shape, dtype
        self.chunks = (1,) * len(shape)

    def checked(self) -> "RawRegions":
        if self.offset + math.prod(self.shape) * self.dtype.itemsize > self.path.stat().st_size:
            raise CutOffError(f"it is too short for the shape {self.shape}")
        return self

    def __getitem__(self, region: Region) -> Array:
        block = np.empty([part.stop - part.start for part in region], self.dtype)
        with self.path.open("rb") as file:
            for position, run in self._runs(region, block):
                file.seek(position)
                if file.readinto(run.data) != run.size:
                    raise CutOffError
        return block

    def __setitem__(self, region: Region, block: Array) -> None:
        with self.path.open("r+b") as file:
            for position, run in self._runs(region, np.ascontiguousarray(block, self.dtype)):
                file.seek(position)
                file.write(run.data)

    def _runs(self, region: Region, block: Array) -> Iterator[tuple[int, Array]]:
        """Each stretch of the block's bytes that is unbroken in the file, with its position."""
        cut = [axis for axis, n in enumerate(block.shape) if n != self.shape[axis]]
        split = max(cut, default=0)
        starts = [np.arange(part.start, part.stop) for part in region[:split]]
        starts += [np.array([part.start]) for part in region[split:]]
        firsts = np.ravel_multi_index(np.ix_(*starts), self.shape).ravel()
        runs = block.reshape(len(firsts), math.prod(block.shape[split:])).view(np.uint8)
        return zip((self.offset + firsts * self.dtype.itemsize).tolist(), runs, strict=True)
