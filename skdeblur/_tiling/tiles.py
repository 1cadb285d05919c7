"""The task graph of a restoration, and what each task does."""

import math
import threading
import uuid
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._backend.devices import room_on
from .._backend.kernels.threads import thread_count, thread_limit
from .._calibration.transfer import find_transfer
from .._checks import float_dtype, no_good_pixel
from .._limits import memory_size
from .._model.blur import Blur
from .._model.calibration import Calibration, Estimate
from .._model.observation import Observation
from .._model.settings import Settings
from .._pipeline.calibrating import CORRECTIONS, correct
from .._pipeline.series import Series, glance
from .._typing import Array, Shape
from ..noise._saturation import find_saturation
from .cutting import TILE_COPIES
from .grid import LARGEST_TILE, SMALLEST_TILE, Grid, plan
from .one_tile import linearized_tile, restore_tile
from .recipe import Recipe, stops_early, trial_recipe
from .samples import SAMPLED_PIXELS, calibrate_on, sample, series_of

_ALIGNED_LEVELS = 4  # coarser ones would widen the overlap, and hardly show in the result
_WITH_OVERLAP = 1.5  # times as long a tile's side may be
_FILLS_A_GPU = 2**25  # pixels; larger tiles gain no speed, and each thread holds one on the host
# The user's own functions are never called from two threads at once.
_FOREIGN_CODE = threading.Lock()


def restore_lazily(
    images: Observation,
    blur: Blur,
    calibration: Calibration | None,
    settings: Settings,
    place: Shape,
) -> tuple[Any, list[str]]:
    """Restore (*leading, channels, *space); without a `calibration`, as a series.

    With the result come the findings in the samples of those images that are cut. `place` holds
    the index of the array, if it is one of a list.
    """
    values, ndim = images.pixels, blur.ndim
    leading, space = values.shape[: -ndim - 1], values.shape[-ndim:]
    # Early stopping agrees less well in small tiles, so it gets the largest.
    smallest = LARGEST_TILE if stops_early(settings) else SMALLEST_TILE
    # A tile's coarse grids should lie on those of the whole image.
    step = 2 ** (min(settings.own.get("levels", 1), _ALIGNED_LEVELS) - 1)
    chunks = values.chunksize[-ndim:]
    if settings.device not in (None, "cpu"):
        chunks, smallest = (1,) * ndim, _pixels_for_device(images, ndim, settings)
    grid = plan(space, chunks, blur.psf, blur.boundary, smallest, step)
    series = series_of(images, blur, settings) if calibration is None else None
    if grid.count == 1:
        recipes = [Recipe(settings, calibration)]
    else:
        recipes = [
            _recipe(images.cut(index), blur, calibration, series, settings, place + index)
            for index in np.ndindex(leading)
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
        facts=replace(images.apply(lambda _: None), device=settings.device),
        estimate=blur.estimate,
        place=place,
        batch=batch,
        series=series if grid.count == 1 else None,
    )
    restored = da.map_blocks(
        job.run,
        *(tiles.apply(grid.spread) if grid.count > 1 else tiles).arrays,
        chunks=tiles.pixels.chunks,
        meta=np.empty((0,) * values.ndim, float_dtype(values.dtype)),
        name=f"deblur-{uuid.uuid4().hex}",
    )
    return restored, [sentence for recipe in recipes for sentence in recipe.findings]


def _pixels_for_device(images: Observation, ndim: int, settings: Settings) -> int:
    """Of a tile. A task asks the device, since on a cluster only the workers may have one."""
    size = images.pixels.shape[-ndim - 1] * images.dtype.itemsize
    asked, scheduler = dask.delayed(room_on), dask.config.get("skdeblur.scheduler", None)
    room = asked(settings.device, size).compute(scheduler=scheduler) / _WITH_OVERLAP**ndim
    return int(min(room, memory_size() / (thread_count() * TILE_COPIES * 2 * size), _FILLS_A_GPU))


def _recipe(
    image: Observation,
    blur: Blur,
    calibration: Calibration | None,
    series: Series | None,
    settings: Settings,
    index: Shape,
) -> Recipe:
    samples, space = sample(image, blur.ndim, index), image.pixels.shape[1:]
    if series is not None:
        calibration = series.calibration_for(glance(samples, blur, settings))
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
    #: To name an image by: as for `restore_lazily`, and the leading axes of a full block.
    place: Shape = ()
    batch: Shape = ()
    #: Where each image is one tile, and may find its calibration here.
    series: Series | None = None

    def run(self, *arrays: Any, block_id: Shape = ()) -> Array:
        block, blur = (
            self.facts.with_arrays(*arrays),
            Blur(self.psf, self.boundary, self.estimate),
        )
        leading = block.pixels.shape[: -blur.ndim - 1]
        for index in np.ndindex(leading) if self.grid.count == 1 else ():
            if block.cut(index).is_empty():
                steps = zip(block_id, self.batch, index, strict=False)
                raise no_good_pixel((*self.place, *(n * size + i for n, size, i in steps)))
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
            if self.series is not None:
                shared = self.series.calibration_for(glance([tile], blur, recipe.settings))
                recipe = replace(recipe, calibration=shared)
            return recipe.restore(tile, blur)

        def linearized(one: Observation, _: Blur, known: Calibration) -> Observation:
            return linearized_tile(one, self.grid, position, blur, known)

        corrections = CORRECTIONS | {find_transfer: linearized}
        tile = correct(tile, blur.for_parts(), recipe.calibration, corrections)
        if tile.good_share() and self.sampled_in_part and recipe.settings.saturation == "auto":
            recipe = replace(recipe, calibration=_with_highlights(recipe.calibration, tile))
        restored = restore_tile(
            lambda one: recipe.restore(one, blur),
            tile,
            self.grid,
            position,
            blur,
            recipe.calibration,
        )
        return restored[:, *self.grid.core(position)]


def _with_highlights(calibration: Calibration, tile: Observation) -> Calibration:
    """Samples may miss the clipped stars. A tile that is brighter than they are looks again."""
    good = tile.good()
    top = (tile.pixels if good is None else tile.pixels[good]).max()
    peak = calibration.offset + calibration.peak
    if top <= (peak if calibration.saturation is None else calibration.brightest_clipped):
        return calibration
    return replace(calibration, saturation=find_saturation([(tile.pixels, good)]))
