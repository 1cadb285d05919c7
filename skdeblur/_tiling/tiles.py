"""The task graph of a restoration, and what each task does."""

import math
import threading
import uuid
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from .._checks import float_dtype
from .._engine import Blur, Calibration, Observation, Settings, correct
from .._engine.calibration import Estimate
from .._kernels.threads import thread_count, thread_limit
from .._typing import Array, Shape
from ..noise._saturation import find_saturation
from .grid import LARGEST_TILE, SMALLEST_TILE, Grid, plan, psf_reach
from .recipe import Recipe, stops_early, trial_recipe
from .samples import SAMPLED_PIXELS, calibrate_on, sample

_ALIGNED_LEVELS = 4  # coarser ones would widen the overlap, and hardly show in the result
# The user's own functions are never called from two threads at once.
_FOREIGN_CODE = threading.Lock()


def restore_lazily(
    images: Observation, blur: Blur, calibration: Calibration | None, settings: Settings
) -> tuple[Any, list[str]]:
    """Restore (*leading, channels, *space); without a `calibration`, each image with its own.

    With the result come the findings in the samples of those images that are cut.
    """
    values, ndim = images.pixels, blur.ndim
    leading, space = values.shape[: -ndim - 1], values.shape[-ndim:]
    # Early stopping agrees less well in small tiles, so it gets the largest.
    smallest = LARGEST_TILE if stops_early(settings) else SMALLEST_TILE
    # A tile's coarse grids should lie on those of the whole image.
    step = 2 ** (min(settings.own.get("levels", 1), _ALIGNED_LEVELS) - 1)
    grid = plan(space, values.chunksize[-ndim:], blur.psf, blur.boundary, smallest, step)
    if grid.count == 1:
        recipes = [Recipe(settings, calibration)]
    else:
        recipes = [
            _recipe(images.cut(index), blur, calibration, settings) for index in np.ndindex(leading)
        ]
    together = 1 if grid.count > 1 else max(LARGEST_TILE // math.prod(values.shape[-ndim - 1 :]), 1)
    batch = _batch_shape(values.chunksize[: len(leading)], together)
    tiles = images.apply(lambda layer: layer.rechunk((*batch, -1, *grid.sizes)))
    job = _Job(
        np.array(recipes).reshape(leading if grid.count > 1 else ()),
        grid,
        blur.psf,
        blur.boundary,
        threads=max(thread_count() // tiles.pixels.npartitions, 1),
        sampled_in_part=grid.count > 1 and math.prod(space) > SAMPLED_PIXELS,
        facts=images.apply(lambda _: None),
        estimate=blur.estimate,
    )
    restored = da.map_blocks(
        job.run,
        *(tiles.apply(grid.spread) if grid.count > 1 else tiles).arrays,
        chunks=tiles.pixels.chunks,
        meta=np.empty((0,) * values.ndim, float_dtype(values.dtype)),
        name=f"deblur-{uuid.uuid4().hex}",
    )
    return restored, [sentence for recipe in recipes for sentence in recipe.findings]


def _recipe(
    image: Observation, blur: Blur, calibration: Calibration | None, settings: Settings
) -> Recipe:
    samples, space = sample(image, blur.ndim), image.pixels.shape[1:]
    calibration = calibration or calibrate_on(samples, space, blur, settings)
    return trial_recipe(image, samples, blur, calibration, settings)


def _batch_shape(chunks: Shape, most: int) -> Shape:
    """The leading axes of a chunk, cut down to `most` images."""
    sizes = []
    for size in reversed(chunks):
        sizes.append(min(size, most))
        most //= sizes[-1]
    return tuple(reversed(sizes))


@dataclass(frozen=True)
class _Job:
    """All that a task needs besides its pixels. It holds plain values, as it is pickled."""

    #: One for all images, or an array with one for each.
    recipes: Array
    grid: Grid
    psf: Array
    boundary: str
    threads: int
    sampled_in_part: bool
    #: An observation without its arrays.
    facts: Observation = Observation(None)
    estimate: Estimate | None = None

    def run(self, *arrays: Any, block_id: Shape = ()) -> Array:
        block, blur = (
            self.facts.with_arrays(*arrays),
            Blur(self.psf, self.boundary, self.estimate),
        )
        leading = block.pixels.shape[: -blur.ndim - 1]
        recipe = self.recipes[block_id[: self.recipes.ndim]]
        foreign = recipe.settings.runs_foreign_code
        with _FOREIGN_CODE if foreign else nullcontext(), thread_limit(self.threads):
            restored = np.stack(
                [
                    self._restore(block.cut(index), recipe, blur, block_id[-blur.ndim :])
                    for index in np.ndindex(leading)
                ]
            )
        return restored.reshape(*leading, *restored.shape[1:])

    def _restore(self, tile: Observation, recipe: Recipe, blur: Blur, position: Shape) -> Array:
        if self.grid.count == 1:
            return recipe.restore(tile, blur)
        tile = correct(tile, blur.for_parts(), recipe.calibration)
        if not tile.good_share():
            means = np.reshape(recipe.calibration.noise.means, (-1, *[1] * blur.ndim))
            level = np.broadcast_to(means, tile.pixels.shape).astype(tile.dtype)
            if tile.padding is not None:
                kept = np.where(tile.padding, tile.pixels, level).astype(tile.dtype)
                return kept[:, *self.grid.core(position)]
            tile = replace(tile, pixels=level, mask=None)
        elif self.sampled_in_part and recipe.settings.saturation == "auto":
            recipe = replace(recipe, calibration=_with_highlights(recipe.calibration, tile))
        if self.boundary == "unknown":
            return recipe.restore(tile, blur)[:, *self.grid.core(position)]
        return self._with_boundary(tile, recipe, blur, position)[:, *self.grid.core(position)]

    def _with_boundary(
        self, tile: Observation, recipe: Recipe, blur: Blur, position: Shape
    ) -> Array:
        """The boundary holds at the image's edges only. Masked pixels keep it from the cuts."""
        grid, widths = self.grid, 2 * np.array(psf_reach(self.psf))
        margins = [(0, 0), *(np.array(grid.cuts(position)) * widths[:, None]).tolist()]
        good = np.ones(tile.pixels.shape, bool) if tile.mask is None else tile.mask
        padded = tile.apply(lambda layer: np.pad(layer, margins, "edge"))
        padded = replace(padded, mask=np.pad(good, margins))
        # A prior does not look round a periodic image's edge, so that must be the array's too.
        ends = [(i == len(n) - 1) - (i == 0) for i, n in zip(position, grid.sizes, strict=True)]
        shifts, axes = grid.wraps * (widths + grid.overlap) * ends, tuple(range(-blur.ndim, 0))
        restored = recipe.restore(padded.apply(lambda layer: np.roll(layer, shifts, axes)), blur)
        inside = tuple(slice(before, -after or None) for before, after in margins)
        return np.roll(restored, -shifts, axes)[inside]


def _with_highlights(calibration: Calibration, tile: Observation) -> Calibration:
    """Samples may miss the clipped stars. A tile that is brighter than they are looks again."""
    good = tile.good()
    top = (tile.pixels if good is None else tile.pixels[good]).max()
    peak = calibration.offset + calibration.peak
    if top <= (peak if calibration.saturation is None else calibration.brightest_clipped):
        return calibration
    return replace(calibration, saturation=find_saturation([(tile.pixels, good)]))
