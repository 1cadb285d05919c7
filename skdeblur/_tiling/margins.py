"""A boundary rule holds at an image's edges only, so masked margins keep it from a tile's cuts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._model.blur import Blur
from .._model.observation import Observation
from .._typing import Array, Shape
from .grid import Grid, psf_reach


def with_margins(
    work: Callable[[Observation], Array], tile: Observation, grid: Grid, position: Shape, blur: Blur
) -> Array:
    """What `work` makes of the tile at `position`, with its overlap."""
    if blur.boundary == "unknown":
        return work(tile)
    margins = _margins(grid, position, blur)
    good = np.ones(tile.pixels.shape, bool) if tile.mask is None else tile.mask
    padded = tile.apply(lambda layer: np.pad(layer, margins, "edge"))
    padded = replace(padded, mask=np.pad(good, margins))
    # A prior does not look round a periodic image's edge, so that must be the array's too.
    ends = [(i == len(n) - 1) - (i == 0) for i, n in zip(position, grid.sizes, strict=True)]
    shifts: Array = grid.wraps * (_widths(blur) + grid.overlap) * ends
    axes = tuple(range(-blur.ndim, 0))
    done = work(padded.apply(lambda layer: np.roll(layer, shifts, axes)))
    return without_margins(np.roll(done, -shifts, axes), grid, position, blur)


def without_margins(done: Array, grid: Grid, position: Shape, blur: Blur) -> Array:
    """The tile within what `with_margins` had worked on."""
    margins = _margins(grid, position, blur)
    return done[tuple(slice(before, -after or None) for before, after in margins)]


def _widths(blur: Blur) -> Array:
    return 2 * np.array(psf_reach(blur.psf)) * (blur.boundary != "unknown")


def _margins(grid: Grid, position: Shape, blur: Blur) -> list[tuple[int, int]]:
    return [(0, 0), *(np.array(grid.cuts(position)) * _widths(blur)[:, None]).tolist()]
