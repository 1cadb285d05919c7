"""The corrections that take many copies of an image, made tile by tile.

Each gives one corrected image, so that all stages then measure what they would without tiles.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .._calibration.defects.search import Defects
from .._calibration.defects.stage import defects_in, mended, without_defects
from .._calibration.transfer import linearized
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._typing import Array, Shape
from .cutting import Tiles, tiles_of
from .one_tile import linearized_tile

_MASKS = 0.75  # copies of the image: the padding, the bad pixels, and what is left


def linearized_in_tiles(image: Observation, blur: Blur, known: Calibration) -> Observation:
    if known.light is None or (tiles := tiles_of(image.pixels.shape, blur, 1 + _MASKS)) is None:
        return linearized(image, blur, known)

    def bend_of(tile: Observation, position: Shape) -> Array:
        straight = linearized_tile(tile, tiles.grid, position, tiles.blur, known).pixels
        good = True if (good := tile.good()) is None else good
        bend = np.zeros(straight.shape, tile.dtype)
        return np.subtract(tile.pixels, straight, out=bend, where=good, casting="unsafe")

    bend = np.empty(image.pixels.shape, image.dtype)
    for position, part in tiles.map(bend_of, image):
        tiles.blend(bend, position, part)
    return replace(image, pixels=np.subtract(image.pixels, bend, out=bend, casting="unsafe"))


def without_defects_in_tiles(image: Observation, blur: Blur, known: Calibration) -> Observation:
    if known.sensor is None or (tiles := tiles_of(image.pixels.shape, blur, _MASKS)) is None:
        return without_defects(image, blur, known)
    channels = [_Gathered(image.cut(i), tiles) for i in range(len(image.pixels))]
    searched = tiles.map(lambda tile, _: defects_in(tile, tiles.blur, known), image)
    for position, found in searched:
        for gathered, one in zip(channels, found, strict=True):
            gathered.add(position, one)
    return mended(image, [gathered.defects() for gathered in channels], known.sensor)


class _Gathered:
    """What the tiles of one channel have shown."""

    def __init__(self, channel: Observation, tiles: Tiles) -> None:
        self.channel, self.plane, self.tiles = channel, channel.pixels, tiles
        self.marks: dict[str, Array] = {}
        self.lines: dict[int, list[Array]] = defaultdict(list)
        self.stripes: dict[int, dict[Shape, Array]] = defaultdict(dict)

    def add(self, position: Shape, found: Defects) -> None:
        grid, extent = self.tiles.grid, self.tiles.region(position)[1:]
        for name in ("padding", "bad"):
            if (marks := getattr(found, name)) is not None and marks[grid.core(position)].any():
                if name not in self.marks:
                    self.marks[name] = np.zeros(self.plane.shape, bool)
                self.marks[name][grid.place(position)] = marks[grid.core(position)]
        for axis, lines in found.lines.items():
            self.lines[axis].append(lines + extent[axis].start)
        for axis, offsets in found.stripes.items():
            self.stripes[axis][position] = offsets

    def defects(self) -> Defects:
        found = Defects(self.marks.get("padding"), self.marks.get("bad"))
        if found.padding is not None:
            self._fill_in_blank_tiles(found.padding)
        if found.bad is not None:
            found.lines = self._whole_lines(found.bad)
            for axis, lines in found.lines.items():
                np.moveaxis(found.bad, axis, 0)[lines] = True
            if found.padding is not None:
                found.bad &= ~found.padding
        for axis, seen in self.stripes.items():
            if 2 * len(seen) >= self.tiles.grid.count:  # fewer have seen lines of the scene
                found.stripes[axis] = self._mean_offsets(seen)
        return found

    def _fill_in_blank_tiles(self, padding: Array) -> None:
        """A tile that lies wholly in the padding has no edge to tell that by."""
        places = list(map(self.tiles.grid.place, self.tiles.grid.positions))
        padded = (at for at in places if padding[at].any())
        values = {float(self.plane[at].flat[padding[at].argmax()]) for at in padded}
        for at in places:
            if (tile := self.channel.cut(at)).only_value() in values:
                padding[at] = True if (good := tile.good()) is None else good

    def _whole_lines(self, bad: Array) -> dict[int, Array]:
        """Of the lines that are bad throughout a tile, those that are so in most of the image."""
        whole = {}
        for axis, seen in self.lines.items():
            lines = np.unique(np.concatenate(seen))
            shares = np.moveaxis(bad, axis, 0)[lines].reshape(len(lines), -1).mean(axis=1)
            if (shares > 0.5).any():
                whole[axis] = lines[shares > 0.5]
        return whole

    def _mean_offsets(self, seen: dict[Shape, Array]) -> Array:
        """Of each line, over the tiles along it."""
        grid, varies = self.tiles.grid, np.greater(next(iter(seen.values())).shape, 1)
        total, count = np.zeros((2, *np.where(varies, self.plane.shape, 1)))
        for position, offsets in seen.items():
            place, core = (
                tuple(
                    part if own else slice(None) for part, own in zip(region, varies, strict=True)
                )
                for region in (grid.place(position), grid.core(position))
            )
            total[place] += offsets[core]
            count[place] += 1
        return (total / np.maximum(count, 1)).astype(offsets.dtype)
