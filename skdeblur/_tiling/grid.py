"""How an image is cut: the size of its tiles, and how far they overlap."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from .._typing import Array, Region, Shape
from ..noise._sampling import block_shape

#: Pixels of a tile without its overlap, unless the PSF needs more.
LARGEST_TILE = 2**22
SMALLEST_TILE = 2**16
# A tile's edge disturbs the result for a few times the PSF's reach, plus that of the priors.
_LIGHT_WITHIN_REACH = 0.99
_REACHES = 3
_PRIOR_REACH = 8
_SIDE_IN_OVERLAPS = 4


def psf_reach(psf: Array) -> Shape:
    """For each axis, the distance from the centre within which nearly all light stays."""
    reach = []
    for axis, size in enumerate(psf.shape):
        light = np.abs(np.moveaxis(psf, axis, 0)).reshape(size, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(size) - size // 2), light))
        reach.append(int(np.searchsorted(within, _LIGHT_WITHIN_REACH * within[-1])))
    return tuple(reach)


@dataclass(frozen=True)
class Grid:
    """The tiles of one image. All fields have an entry for each spatial axis."""

    sizes: tuple[Shape, ...]
    #: Zero along an axis that is not cut.
    overlap: Shape
    #: Whether the tiles at one end overlap those at the other.
    wraps: bool

    @property
    def count(self) -> int:
        return math.prod(map(len, self.sizes))

    def spread(self, array: Any) -> Any:
        """Add the overlap to each chunk of a Dask array that is cut into these tiles."""
        depth = dict(enumerate(self.overlap, array.ndim - len(self.overlap)))
        rule = {axis: "periodic" if self.wraps and n else "none" for axis, n in depth.items()}
        return da.overlap.overlap(array, depth, rule, allow_rechunk=False)

    def cuts(self, position: Shape) -> list[tuple[bool, bool]]:
        """For each axis, whether a tile has a neighbour before it, and one after it."""
        return [
            (len(sizes) > 1 and (self.wraps or i > 0), len(sizes) > 1 and (self.wraps or i < last))
            for i, sizes in zip(position, self.sizes, strict=True)
            for last in [len(sizes) - 1]
        ]

    def core(self, position: Shape) -> Region:
        """The part of a tile that is kept."""
        return tuple(
            slice(before * n, -n if after else None)
            for (before, after), n in zip(self.cuts(position), self.overlap, strict=True)
        )


def plan(space: Shape, chunks: Shape, psf: Array, boundary: str, smallest: int) -> Grid:
    """Keep `chunks` where they make good tiles; merge those under `smallest` pixels, split huge."""
    overlap = [_REACHES * reach + _PRIOR_REACH for reach in psf_reach(psf)]
    least = np.maximum(block_shape(space, smallest), _SIDE_IN_OVERLAPS * np.array(overlap))
    sides = np.minimum(-(-least // chunks) * chunks, space)
    while math.prod(sides.tolist()) > LARGEST_TILE and (sides >= 2 * least).any():
        axis = np.argmax(sides / least)
        sides[axis] = -(-sides[axis] // 2)
    sizes = tuple(map(_sizes, space, sides.tolist(), overlap))
    kept = tuple(n if len(cut) > 1 else 0 for n, cut in zip(overlap, sizes, strict=True))
    return Grid(sizes, kept, boundary == "periodic")


def _sizes(length: int, side: int, overlap: int) -> Shape:
    """Equal sizes and a smaller last one, as Zarr stores them. None is less than the overlap."""
    while 0 < length % side < overlap:
        side += 1
    return (side,) * (length // side) + ((length % side,) if length % side else ())
