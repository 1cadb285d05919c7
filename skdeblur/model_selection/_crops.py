"""A few crops that stand for large images, or for many."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._model import Observation
from .._typing import Array, Region, Shape
from ..noise._sampling import block_shape, spread_regions

_FEWEST_CROPS = 4  # fewer would miss either the plain or the busy parts
# A crop spans this many PSFs, or its unknown surroundings would weigh more than they do in all.
_PSFS_ACROSS = 4
_MOST_INSPECTED = 256  # crops whose detail is measured before a few are chosen


@dataclass(frozen=True)
class Crop:
    """A region of image number `index`, and the share of all pixels that it stands for."""

    index: int
    region: Region
    weight: float

    def of(self, image: Observation) -> Observation:
        return image.cut((slice(None), *self.region))


def _inspect(image: Observation) -> tuple[int, float]:
    """The number of good pixels, and the energy of the differences between them."""
    good = image.good()
    values = np.where(True if good is None else good, image.pixels.astype(float), np.nan)
    energy = sum(np.nansum(np.diff(values, axis=axis) ** 2) for axis in range(1, values.ndim))
    return (values.size if good is None else int(good.sum())), float(energy)


def _sample(sizes: Array, detail: Array, count: int) -> dict[int, float]:
    """Choose tiles from plain to busy, each with a weight that undoes its chance of being chosen.

    Half of the chance goes by detail, so that the few stars on an empty sky are among the chosen.
    """
    share = sizes / sizes.sum()
    chance = (share + (detail / detail.sum() if detail.any() else share)) / 2
    order = np.argsort(detail / np.maximum(sizes, 1), kind="stable")
    hits = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)]
    tiles, times = np.unique(hits, return_counts=True)
    weights = times * share[tiles] / chance[tiles]
    return dict(zip(tiles.tolist(), (weights / weights.sum()).tolist(), strict=True))


def choose_crops(
    images: Sequence[Observation], psf_shape: Shape | None, max_pixels: int | None
) -> list[Crop]:
    """About `max_pixels` pixels of `images`. Without a `psf_shape` no image is cut."""
    spaces = [image.space for image in images]
    total = sum(map(math.prod, spaces))
    whole = [Crop(index, (), math.prod(space) / total) for index, space in enumerate(spaces)]
    if max_pixels is None or total <= max_pixels:
        return whole
    tiles = whole
    if psf_shape is not None:
        tiles, pixels = [], max(max_pixels // _FEWEST_CROPS, 1)
        for index, space in enumerate(spaces):
            shape = np.maximum(block_shape(space, pixels), _PSFS_ACROSS * np.array(psf_shape))
            tiles += [Crop(index, region, 1.0) for region in spread_regions(space, tuple(shape))]
    # A random choice cannot fall into step with the rows of tiles, as a stride can.
    tiles = [tiles[i] for i in np.random.default_rng(0).permutation(len(tiles))]
    parts = [tile.of(images[tile.index]) for tile in tiles]
    pixels = max(part.pixels[0].size for part in parts)
    count = max(max_pixels // pixels, _FEWEST_CROPS)
    if count * pixels >= total:
        return whole
    found = ((*_inspect(part), tile) for part, tile in zip(parts, tiles, strict=True))
    usable = list(itertools.islice((row for row in found if row[0]), max(_MOST_INSPECTED, count)))
    if not usable:
        return whole
    sizes, detail, inspected = zip(*usable, strict=True)
    weights = _sample(np.array(sizes), np.array(detail), count)
    return [replace(inspected[i], weight=weight) for i, weight in weights.items()]
