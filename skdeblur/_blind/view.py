"""A grey part of a picture, as an estimate sees it."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Region, Shape
from ..noise._sampling import block_means

_TOUCHED = 0.25  # a smaller pixel is bad or clipped if this much of it is
BLOCK = 8  # pixels; regions are placed to this precision


@dataclass(frozen=True)
class View:
    """Float32 values of about unit contrast. Bad pixels hold a smooth guess."""

    values: Array
    good: Array
    #: True where the light may have been more than the value says.
    clipped: Array

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def cut(self, region: Region) -> "View":
        return View(self.values[region], self.good[region], self.clipped[region])

    def shrunk(self, factor: float) -> "View":
        if factor == 1:
            return self
        from PIL import Image  # most calls can do without its import

        size = int(self.shape[1] / factor), int(self.shape[0] / factor)
        box = (0, 0, size[0] * factor, size[1] * factor)

        def resized(array: Array, how: Image.Resampling) -> Array:
            return np.asarray(Image.fromarray(np.asarray(array, np.float32)).resize(size, how, box))

        def touched(mask: Array) -> Array:
            if not mask.any():
                return np.zeros(size[::-1], bool)
            return resized(mask, Image.Resampling.BOX) > _TOUCHED

        values = resized(self.values, Image.Resampling.LANCZOS)
        return View(values, ~touched(~self.good), touched(self.clipped))

    def busiest(self, shape: Shape) -> "View":
        """The part of at most `shape` that has the strongest edges."""
        if np.less_equal(self.shape, shape).all():
            return self
        strength = edge_strength(self.values, self.good & ~self.clipped)
        return self.cut(strongest_regions(strength, self.shape, shape, 1)[0])


def edge_strength(values: Array, usable: Array) -> Array:
    """For each block, the size of the steps within it. Noise and single pixels count little."""
    coarse = block_means(np.where(usable, values, np.float32(np.nan)), 2)
    squares = sum(
        np.diff(coarse, axis=axis, append=coarse.take([-1], axis)) ** 2
        for axis in range(coarse.ndim)
    )
    return block_means(np.nan_to_num(squares), BLOCK // 2) ** 0.75


def strongest_regions(strength: Array, whole: Shape, shape: Shape, count: int) -> list[Region]:
    """Up to `count` regions of `shape` with the most `edge_strength`, each most of it new."""
    shape = tuple(np.minimum(shape, whole).tolist())
    blocks, left = [max(size // BLOCK, 1) for size in shape], strength.astype(float)
    regions: list[Region] = []
    most = 0.0
    while len(regions) < count:
        sums = left
        for axis, size in enumerate(blocks):
            running = np.cumsum(np.insert(sums, 0, 0, axis), axis).swapaxes(0, axis)
            sums = (running[size:] - running[:-size]).swapaxes(0, axis)
        most = max(most, sums.max())
        if regions and sums.max() <= _TOUCHED * most:
            break
        # Of places that hold about as much, the middle one keeps the edges off the rim.
        good = np.argwhere(sums >= 0.98 * sums.max())
        corner = good[np.argmin(np.sum((good - good.mean(axis=0)) ** 2, axis=1))]
        left[tuple(map(slice, corner, corner + blocks))] = 0
        starts = np.minimum(corner * BLOCK, np.subtract(whole, shape))
        regions.append(tuple(map(slice, starts.tolist(), (starts + shape).tolist())))
    return regions
