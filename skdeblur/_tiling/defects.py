"""Joining the defects that were found tile by tile into those of the whole image."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from .._backend.kernels.threads import thread_count
from .._model import Defects, Observation
from .._typing import Array, Shape
from .grid import Grid, Place
from .in_memory import Tiles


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
