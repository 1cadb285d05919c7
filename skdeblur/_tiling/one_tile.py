"""What a tile needs that a whole image does not: it has cuts, and may have no good pixel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._calibration.transfer import linearized
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._typing import Array, Shape
from .grid import Grid, psf_reach


def restore_tile(
    restore: Callable[[Observation], Array],
    tile: Observation,
    grid: Grid,
    position: Shape,
    blur: Blur,
    calibration: Calibration,
) -> Array:
    """What `restore` makes of a corrected tile, with its overlap."""
    if not tile.good_share():
        means = np.reshape(calibration.noise.means, (-1, *[1] * blur.ndim))
        level = np.broadcast_to(means, tile.pixels.shape).astype(tile.dtype)
        if tile.padding is not None:
            return np.where(tile.padding, tile.pixels, level).astype(tile.dtype)
        tile = replace(tile, pixels=level, mask=None)
    if blur.boundary == "unknown":
        return restore(tile)
    margins = _margins(grid, position, blur)
    good = np.ones(tile.pixels.shape, bool) if tile.mask is None else tile.mask
    padded = tile.apply(lambda layer: np.pad(layer, margins, "edge"))
    padded = replace(padded, mask=np.pad(good, margins))
    # A prior does not look round a periodic image's edge, so that must be the array's too.
    ends = [(i == len(n) - 1) - (i == 0) for i, n in zip(position, grid.sizes, strict=True)]
    shifts: Array = grid.wraps * (_widths(blur) + grid.overlap) * ends
    axes = tuple(range(-blur.ndim, 0))
    restored = restore(padded.apply(lambda layer: np.roll(layer, shifts, axes)))
    return without_margins(np.roll(restored, -shifts, axes), grid, position, blur)


def linearized_tile(
    tile: Observation, grid: Grid, position: Shape, blur: Blur, known: Calibration
) -> Observation:
    """Beside a boundary of zeros the light falls off, and the curve bends that as it does edges."""
    if blur.boundary != "zero" or known.light is None or not tile.good_share():
        return linearized(tile, blur.for_parts(), known)
    pixels = restore_tile(
        lambda one: linearized(one, blur, known).pixels, tile, grid, position, blur, known
    )
    return replace(tile, pixels=pixels)


def without_margins(restored: Array, grid: Grid, position: Shape, blur: Blur) -> Array:
    """The tile within what `restore_tile` had restored."""
    margins = _margins(grid, position, blur)
    return restored[tuple(slice(before, -after or None) for before, after in margins)]


def _widths(blur: Blur) -> Array:
    """A boundary holds at the image's edges only. So many masked pixels keep it from the cuts."""
    return 2 * np.array(psf_reach(blur.psf)) * (blur.boundary != "unknown")


def _margins(grid: Grid, position: Shape, blur: Blur) -> list[tuple[int, int]]:
    return [(0, 0), *(np.array(grid.cuts(position)) * _widths(blur)[:, None]).tolist()]
