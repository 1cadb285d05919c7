"""An image in memory as tiles: whether it is cut, how many are at work, and how they are joined."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._backend.kernels.threads import thread_count, thread_map
from .._model import Blur, Observation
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
