"""An image in memory as tiles: whether it is cut, how many are at work, and how they are joined."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._backend.kernels.threads import thread_count, thread_map
from .._model import Blur, Defects, Observation
from .._typing import Array, Region, Shape
from .grid import Grid, Place, quickest_plan, scene_shape

Value = TypeVar("Value")

#: An image with so many values, over all its channels, is restored in tiles.
FEWEST_VALUES = 2**24
_MOST_COPIES = 4.6  # of the image, that a call may take: five, less some for what is not counted
#: Copies of its scene that the work on a tile takes, as a rule.
TILE_COPIES = 18
_FOR_A_GRID = 8  # more under a grid of PSFs: for their spectra, and conjugate gradients
_LEAST_ROOM = 0.5  # copies of the image that tiles get, however many are held


@dataclass(frozen=True)
class Tiles:
    grid: Grid
    #: Of the whole image, as from `Blur.for_tiles`.
    blur: Blur
    #: How many tiles fit in memory at once.
    side_by_side: int = 1

    @property
    def shape(self) -> Shape:
        """That of the first tile with its overlap. Others differ by a pixel at most."""
        return tuple(span.stop for span in self.region((0,) * self.blur.ndim)[1:])

    @property
    def scene_pixels(self) -> int:
        return math.prod(scene_shape(self.shape, self.blur.for_parts().psf))

    def region(self, position: Shape) -> Region:
        """Where a tile with its overlap lies in an array of (channels, *space)."""
        return (slice(None), *self.grid.place(position, self.grid.overlap))

    def map(
        self, work: Callable[[Observation, Place], Value], image: Observation, at_once: int = 0
    ) -> Iterator[tuple[Shape, Value]]:
        """Each position, in order, and what `work` makes of the tile there.

        Unless told how many to take `at_once`, it takes as many as there are threads and room for.
        """

        def work_at(at: Shape) -> tuple[Shape, Value]:
            return at, work(image.cut(self.region(at)), Place(self.grid, at, self.blur))

        positions = self.grid.positions
        at_once = at_once or max(min(thread_count(), self.side_by_side), 1)
        for first in range(0, len(positions), at_once):
            yield from thread_map(work_at, positions[first : first + at_once])

    def blend(self, image: Array, position: Shape, tile: Array) -> None:
        """Write a `tile` into `image`, which has all before it. They fade across the cuts."""
        halves = tuple(n // 2 for n in self.grid.overlap)
        places, extent = self.grid.place(position, halves), self.region(position)[1:]
        pairs = zip(places, extent, strict=True)
        new = tile[:, *(slice(p.start - e.start, p.stop - e.start) for p, e in pairs)]
        own = so_far = np.ones((), image.dtype)
        for axis, (before, after) in reversed(list(enumerate(self.grid.cuts(position)))):
            steps = np.arange(new.shape[1 + axis], dtype=image.dtype) + 0.5
            fall = np.maximum(1 - steps / max(2 * halves[axis], 0.5), 0)  # of a neighbour's weight
            fall = fall.reshape(-1, *[1] * (len(places) - 1 - axis))
            weight = 1 - before * fall - after * fall[::-1]
            own, so_far = weight * own, before * fall + weight * so_far
        # A running mean, since that leaves a bound or padding exact.
        old = image[:, *places]
        np.copyto(old, new, where=own == so_far)
        old += (new - old) * (own / so_far)


def tiles_of(
    shape: Shape,
    blur: Blur,
    held: float = 1,
    tile_copies: float = TILE_COPIES,
    on_device: float = math.inf,
) -> Tiles | None:
    """For an image of (channels, *space). None if it is small, or if tiles cannot serve.

    So many copies of the image are `held` while they are at work. A device with memory of its own
    takes the largest tiles that fit: scenes of so many pixels.
    """
    is_small = math.prod(shape) < FEWEST_VALUES and on_device == math.inf
    if is_small or not blur.can_be_cut:
        return None
    if blur.operator:
        blur.on(shape)  # it refuses another shape
    blur, psf = blur.for_tiles(), blur.for_parts().psf
    if blur.boundary == "periodic":
        return None
    if on_device < math.inf:
        if math.prod(scene_shape(shape[1:], psf)) <= on_device:
            return None
        return Tiles(quickest_plan(shape[1:], psf, on_device, on_device), blur)
    tile_copies += _FOR_A_GRID * (blur.operator is not None)
    room = max(_MOST_COPIES - held, _LEAST_ROOM) / tile_copies * math.prod(shape[1:])
    tiles = Tiles(quickest_plan(shape[1:], psf, room), blur)
    side_by_side = int(room // tiles.scene_pixels)
    return replace(tiles, side_by_side=side_by_side) if tiles.grid.count > 1 else None


def defects_by_tiles(
    search: Callable[[Observation, Place], list[Defects]], image: Observation, tiles: Tiles
) -> list[Defects]:
    """For each channel, from what `search` finds in the channels of each tile."""
    channels = [_Gathered(image.cut(i), tiles.grid) for i in range(len(image.pixels))]
    # An image that is solved on a device leaves the host's memory to all threads.
    for position, found in tiles.map(search, image, thread_count() if image.device else 0):
        for gathered, one in zip(channels, found, strict=True):
            gathered.add(position, one)
    return [gathered.defects() for gathered in channels]


class _Gathered:
    """What the tiles of one channel have shown."""

    def __init__(self, channel: Observation, grid: Grid) -> None:
        self.channel, self.grid = channel, grid
        self.marks: dict[str, Array] = defaultdict(lambda: np.zeros(channel.pixels.shape, bool))
        self.lines: dict[int, set[int]] = defaultdict(set)
        self.stripes: dict[int, dict[Shape, Array]] = defaultdict(dict)

    def add(self, position: Shape, found: Defects) -> None:
        grid, core = self.grid, self.grid.core(position)
        for name, marks in (("padding", found.padding), ("bad", found.bad)):
            if marks is not None and marks[core].any():
                self.marks[name][grid.place(position)] = marks[core]
        for axis, lines in found.lines.items():
            self.lines[axis].update(lines + grid.place(position, grid.overlap)[axis].start)
        for axis, offsets in found.stripes.items():
            self.stripes[axis][position] = offsets

    def defects(self) -> Defects:
        found = Defects(self.marks.get("padding"), self.marks.get("bad"))
        if found.padding is not None:
            self._fill_in_blank_tiles(found.padding)
        if found.bad is not None:
            for axis, seen in self.lines.items():  # those that are bad in most of the image
                lines = np.moveaxis(found.bad, axis, 0)
                if whole := [index for index in sorted(seen) if lines[index].mean() > 0.5]:
                    found.lines[axis] = np.array(whole)
                    lines[whole] = True
            if found.padding is not None:
                found.bad &= ~found.padding
        for axis, offsets in self.stripes.items():
            if 2 * len(offsets) >= self.grid.count:  # fewer have seen lines of the scene
                found.stripes[axis] = self._mean_offsets(offsets)
        return found

    def _fill_in_blank_tiles(self, padding: Array) -> None:
        """A tile that lies wholly in the padding has no edge to tell that by."""
        places = list(map(self.grid.place, self.grid.positions))
        padded = (at for at in places if padding[at].any())
        values = {float(self.channel.pixels[at].flat[padding[at].argmax()]) for at in padded}
        for at in places:
            if (tile := self.channel.cut(at)).only_value() in values:
                padding[at] = tile.where_good()

    def _mean_offsets(self, seen: dict[Shape, Array]) -> Array:
        """Each line's offset, averaged over the tiles along that line."""
        varies = np.greater(next(iter(seen.values())).shape, 1)
        total, count = np.zeros((2, *np.where(varies, self.channel.pixels.shape, 1)))
        for position, offsets in seen.items():
            place, core = (
                tuple(span if varies[axis] else slice(None) for axis, span in enumerate(region))
                for region in (self.grid.place(position), self.grid.core(position))
            )
            total[place] += offsets[core]
            count[place] += 1
        return (total / np.maximum(count, 1)).astype(offsets.dtype)
