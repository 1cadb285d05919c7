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
SMALLEST_TILE = 2**16  # smaller tiles would be mostly overlap
_SHARE_WITHIN_REACH = 0.99  # of the light: more widens the overlap, less shows seams
# Undoing a PSF with a sharp edge rings far. This is for low noise, where it rings furthest.
_NOISE_OVER_DETAIL = 0.03
_MOST_REACHES = 8  # of the PSF, that ringing is followed for; more is too faint to pay
_PRIOR_REACH = 8  # pixels: a block of the denoiser
# Under a wide PSF, time is given up for memory, to keep a tile with its overlap to these pixels.
_SIDE_IN_OVERLAPS = (4, 3, 2)
_ROOMIEST = 2**25
# At this size the overlap costs little, and a thread's copies of its tile take little memory.
_GOOD_TILE = 2**20
_GOOD_SIDE_IN_OVERLAPS = 16


def _profiles(psf: Array) -> list[Array]:
    return [
        np.moveaxis(psf, axis, 0).reshape(n, -1).sum(axis=1) for axis, n in enumerate(psf.shape)
    ]


def _reach(line: Array) -> int:
    """The distance from the centre within which nearly all of `line` lies."""
    within = np.cumsum(np.bincount(np.abs(np.arange(len(line)) - len(line) // 2), np.abs(line)))
    return int(np.searchsorted(within, _SHARE_WITHIN_REACH * within[-1]))


def psf_reach(psf: Array) -> Shape:
    return tuple(map(_reach, _profiles(psf)))


def _overlap(profile: Array) -> int:
    """How far a cut disturbs: as far as the blur, its Wiener inverse and a prior reach in turn."""
    size = 8 * _MOST_REACHES * len(profile)
    transfer = np.abs(np.fft.rfft(profile, size))
    roughness = 2 * _NOISE_OVER_DETAIL * np.sin(np.pi * np.fft.rfftfreq(size))
    inverse = np.fft.fftshift(np.fft.irfft(transfer / (transfer**2 + roughness**2)))
    reach = _reach(profile)
    return reach + min(_reach(inverse**2), _MOST_REACHES * reach) + _PRIOR_REACH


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


def good_chunks(space: Shape, psf: Array) -> Shape:
    """Chunks for an image that has none of its own."""
    if math.prod(space) <= LARGEST_TILE:
        return space
    pixels = math.prod(_GOOD_SIDE_IN_OVERLAPS * _overlap(line) for line in _profiles(psf))
    return block_shape(space, min(max(pixels, _GOOD_TILE), LARGEST_TILE))


def plan(
    space: Shape, chunks: Shape, psf: Array, boundary: str, smallest: int, step: int = 1
) -> Grid:
    """Keep `chunks` where they make good tiles; merge those under `smallest` pixels, split huge.

    The overlap is a multiple of `step`.
    """
    overlap = [-(-_overlap(line) // step) * step for line in _profiles(psf)]
    for times in _SIDE_IN_OVERLAPS:
        least = np.maximum(block_shape(space, smallest), times * np.array(overlap))
        if np.prod(np.minimum(least + 2 * np.array(overlap), space), dtype=float) <= _ROOMIEST:
            break
    merged = -(-least // chunks) * chunks
    # Whole chunks are merged, unless that makes a tile far larger than either needs to be.
    sides = np.minimum(np.where(merged > 1.5 * np.maximum(least, chunks), least, merged), space)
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
