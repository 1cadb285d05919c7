"""How an image is cut: the size of its tiles, their overlap, and the margins at their cuts."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._model import Blur, Observation
from .._typing import Array, Region, Shape
from ..noise._sampling import block_shape
from ..operators._fourier import fast_shape
from ..operators._space_variant import part_of

#: Pixels of a tile without its overlap, unless the PSF needs more.
LARGEST_TILE = 2**22
SMALLEST_TILE = 2**16  # smaller tiles would be mostly overlap
_SHARE_WITHIN_REACH = 0.99  # of the light: more widens the overlap, less shows seams
# Undoing a PSF with a sharp edge rings far. This is for low noise, where it rings furthest.
_NOISE_OVER_DETAIL = 0.03
_MOST_REACHES = 8  # of the PSF, that ringing is followed for; more is too faint to pay
PRIOR_REACH = 8  # pixels: a block of the denoiser
# Under a wide PSF, time is given up for memory, to keep a tile with its overlap to these pixels.
_SIDE_IN_OVERLAPS = (4, 3, 2)
_ROOMIEST = 2**25
# At this size the overlap costs little, and a thread's copies of its tile take little memory.
_GOOD_TILE = 2**20
_GOOD_SIDE_IN_OVERLAPS = 16
_FADED_OVERLAP = 0.65  # tiles that fade into each other need only this share of the overlap
_FREE_RIM = 8  # pixels that the solvers add to a scene before they transform it
# The time for a pixel grows by this power of a tile's size, once the cache no longer holds it.
_SLOWING, _CACHED = 0.03, 2**18
_MOST_ALONG_AN_AXIS = 256  # more tiles would make the plan slow to find
_ALONE = 1.1  # a tile takes so many times as long if there is no room for another beside it
_MOST_WORK = 2  # tiles may take so many times the work of the whole image, to save memory


def _profiles(psf: Array) -> list[Array]:
    return [psf.swapaxes(0, axis).reshape(n, -1).sum(axis=1) for axis, n in enumerate(psf.shape)]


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
    return reach + min(_reach(inverse**2), _MOST_REACHES * reach) + PRIOR_REACH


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

    @property
    def positions(self) -> list[Shape]:
        return list(np.ndindex(*map(len, self.sizes)))

    def place(self, position: Shape, margins: Shape | None = None) -> Region:
        """Where the core of a tile lies in the image, widened at its cuts. It must not wrap."""
        ends = []
        for axis, (before, after) in enumerate(self.cuts(position)):
            sizes, i, margin = self.sizes[axis], position[axis], margins[axis] if margins else 0
            ends.append((sum(sizes[:i]) - before * margin, sum(sizes[: i + 1]) + after * margin))
        return tuple(itertools.starmap(slice, ends))

    def cuts(self, position: Shape) -> list[tuple[bool, bool]]:
        """For each axis, whether a tile has a neighbour before it, and one after it."""
        counts = list(map(len, self.sizes))
        if self.wraps:
            return [(count > 1, count > 1) for count in counts]
        return [(i > 0, i < count - 1) for i, count in zip(position, counts, strict=True)]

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


def scene_shape(space: Shape, psf: Array) -> Shape:
    """What a solver works on, for an image or a tile of shape `space`."""
    return fast_shape(tuple(n + k - 1 + _FREE_RIM for n, k in zip(space, psf.shape, strict=True)))


def quickest_plan(space: Shape, psf: Array, most: float, cached: float = _CACHED) -> Grid:
    """The quickest tiles whose scenes have at `most` so many pixels.

    If the PSF is so wide that those would take far longer than the whole, the smallest that do not.
    They are to fade into each other.
    """
    lines = _profiles(psf)
    overlap = [math.ceil(_FADED_OVERLAP * _overlap(line)) for line in lines]
    whole, ranks = math.prod(scene_shape(space, psf)), {}
    most_work = _MOST_WORK * whole * max(whole, cached) ** _SLOWING
    for cuts in itertools.product(*map(_cuts, space, lines, overlap)):
        sizes, scene = zip(*cuts, strict=True)
        pixels = math.prod(scene)
        work = math.prod(map(len, sizes)) * pixels * max(pixels, cached) ** _SLOWING
        if work <= most_work:
            ranks[sizes] = max(pixels, most), work * (_ALONE if 2 * pixels > most else 1)
    sizes = min(ranks, key=lambda sizes: ranks[sizes])
    kept = tuple(n if len(cut) > 1 else 0 for n, cut in zip(overlap, sizes, strict=True))
    return Grid(sizes, kept, wraps=False)


def _cuts(length: int, profile: Array, overlap: int) -> list[tuple[Shape, int]]:
    """Ways to cut an axis into tiles of one length with their overlap: sizes, and scene length."""
    cuts: list[tuple[Shape, int]] = [((length,), scene_shape((length,), profile)[0])]
    inner, count = length - 2 * overlap, 2
    while inner // count >= overlap and count <= _MOST_ALONG_AN_AXIS:
        ends = [0, *(overlap + inner * i // count for i in range(1, count)), length]
        (scene,) = scene_shape((-(-inner // count) + 2 * overlap,), profile)
        if scene < cuts[-1][1]:
            cuts.append((tuple(np.diff(ends).tolist()), scene))
        count += 1 + count // 32
    return cuts


class Place:
    """Where a tile lies in a grid, under the `blur` of the whole image.

    It is solved within masked margins, which keep the image's boundary rule from the cuts.
    """

    def __init__(self, grid: Grid, position: Shape, blur: Blur) -> None:
        self.grid, self.position, self.blur = grid, position, blur
        #: With the overlap. It must not wrap.
        self.region = grid.place(position, grid.overlap)
        widths = 2 * np.array(psf_reach(blur.for_parts().psf)) * (blur.boundary != "unknown")
        self._reach = widths + grid.overlap
        self._margins = [(0, 0), *(np.array(grid.cuts(position)) * widths[:, None]).tolist()]

    def with_margins(self, work: Callable[[Observation, Blur], Array], tile: Observation) -> Array:
        """What `work` makes of the tile and its blur: a new one, since threads cannot share it."""
        grid, psf, boundary = self.grid, self.blur.psf, self.blur.boundary
        if self.blur.operator is not None:
            psf = part_of(psf, grid.place(self.position, (*self._reach,)), boundary)
        blur = Blur(psf, boundary, self.blur.estimate)
        if boundary == "unknown":
            return work(tile, blur)
        good = np.ones(tile.pixels.shape, bool) if tile.mask is None else tile.mask
        padded = tile.apply(lambda layer: np.pad(layer, self._margins, "edge"))
        padded = replace(padded, mask=np.pad(good, self._margins))
        # A prior does not look round a periodic image's edge, so that must be the array's too.
        ends = [(i == len(grid.sizes[axis]) - 1) - (i == 0) for axis, i in enumerate(self.position)]
        shifts, axes = grid.wraps * self._reach * ends, tuple(range(-blur.ndim, 0))
        done = work(padded.apply(lambda layer: np.roll(layer, shifts, axes)), blur)
        return self.without_margins(np.roll(done, -shifts, axes))

    def without_margins(self, done: Array) -> Array:
        return done[tuple(slice(before, -after or None) for before, after in self._margins)]
