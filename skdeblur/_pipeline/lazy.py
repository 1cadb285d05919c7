"""Restoring a Dask array: what its samples decide at once, and what each tile's task does later."""

import math
import threading
import uuid
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from .._backend.devices import room_on
from .._backend.kernels.threads import thread_count, thread_limit
from .._checks import no_good_pixel
from .._limits import memory_size
from .._messages import Message, as_message
from .._methods.registry import METHODS, method_named
from .._methods.running import run
from .._model import Blur, Calibration, Observation, Settings
from .._selection.choice import resolve
from .._tiling import samples
from .._tiling.grid import LARGEST_TILE, SMALLEST_TILE, Grid, Place, plan
from .._tiling.in_memory import TILE_COPIES
from .._typing import Array, Shape
from ..noise._sampling import block_shape
from ..noise._saturation import find_saturation
from . import tiled
from .attempts import is_checked, run_and_check
from .calibrating import calibrate, correct
from .findings import describe, warn_of_max_iter
from .series import Series, lazy_series, summarize
from .solving import restore_image

_ALIGNED_LEVELS = 4  # coarser ones would widen the overlap, and hardly show in the result
_WITH_OVERLAP = 1.5  # a tile's side may be so many times as long with its overlap
_FILLS_A_GPU = 2**25  # pixels; larger tiles gain no speed, and each thread holds one on the host
# The user's own functions are never called from two threads at once.
_FOREIGN_CODE = threading.Lock()


def restore_lazily(
    stack: Observation, blur: Blur, known: Calibration | None, settings: Settings, in_list: Shape
) -> tuple[Any, list[Message]]:
    """Restore (*leading, channels, *space); unless its calibration is `known`, as a series.

    With the result come the findings in the samples of those images that are cut. `in_list` holds
    the index of the array, if it is one of a list.
    """
    series = lazy_series(stack, blur, settings) if known is None else None
    grid, space = _grid(stack, blur, settings), stack.pixels.shape[-blur.ndim :]
    on_device = replace(stack, device=settings.device)  # the samples stay on the host
    if grid.count == 1:
        work = _Work({(): _TileSettings(settings, known)}, grid, blur.for_tiles(), in_list, series)
        return _map_tiles(work, on_device, grid), []
    by_image, findings = {}, []
    for index in np.ndindex(stack.pixels.shape[: -blur.ndim - 1]):
        parts = samples.sample(image := stack.cut(index), blur.ndim, in_list + index)
        shared = series and series.calibration_for(summarize(parts, blur, settings))
        theirs = blur if parts[0].space == space else blur.for_parts()
        if blur.operator and theirs is not blur:
            part, cut = samples.sample_of_grid(image, blur, samples.SAMPLED_PIXELS)
            parts, theirs = (parts, theirs) if part.is_empty() else ([part], cut)
        own = known or shared or calibrate(parts, theirs, settings, space)
        by_image[index], found = _try_samples(image, parts, theirs, own, settings)
        findings += found
    return _map_tiles(_Work(by_image, grid, blur.for_tiles(), in_list), on_device, grid), findings


def _grid(stack: Observation, blur: Blur, settings: Settings) -> Grid:
    values, ndim = stack.pixels, blur.ndim
    # Early stopping agrees less well in small tiles, so it gets the largest.
    stops_early = settings.method.stops_by_discrepancy and settings.tau is not None
    smallest = LARGEST_TILE if stops_early else SMALLEST_TILE
    # A tile's coarse grids should lie on those of the whole image.
    step = 2 ** (min(settings.own.get("levels", 1), _ALIGNED_LEVELS) - 1)
    chunks = values.chunksize[-ndim:]
    if settings.device not in (None, "cpu"):
        size = values.shape[-ndim - 1] * stack.dtype.itemsize
        # A task asks the device, since on a cluster only the workers may have one.
        room = dask.delayed(room_on)(settings.device, size).compute() / _WITH_OVERLAP**ndim
        on_host = memory_size() / (thread_count() * TILE_COPIES * 2 * size)
        chunks, smallest = (1,) * ndim, int(min(room, on_host, _FILLS_A_GPU))
    return plan(values.shape[-ndim:], chunks, blur.for_parts().psf, blur.boundary, smallest, step)


@dataclass(frozen=True)
class _TileSettings:
    """How the tiles of one image are restored."""

    settings: Settings
    #: None where an image is one tile, and is calibrated by its own task.
    calibration: Any
    #: Whether `max_iter` is the count of the trial's steps, so that reaching it is no failure.
    is_counted: bool = False
    #: If set, a tile goes as far as so many steps of the reference run: see `tiled`.
    reference_steps: float | None = None

    def restore(self, tile: Observation, blur: Blur) -> Array:
        known, settings = self.calibration, self.settings
        if (steps := self.reference_steps) is not None:
            known, settings = tiled.settings_from_reference(steps, tile, blur, known, settings)
        result = restore_image(tile, blur, known, settings, may_tile=False)
        if not self.is_counted:
            warn_of_max_iter([result], settings)
        return result.image

    def __getstate__(self) -> dict[str, Any]:
        # A method holds functions that cannot be pickled, so it goes to a worker by its title.
        settings = vars(self.settings) | {"method": self.settings.method.title}
        return vars(self) | {"settings": settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = state["settings"]
        method = next(one for one in map(method_named, METHODS) if one.title == fields["method"])
        vars(self).update(state, settings=method.adapt(Settings(**fields | {"method": method})))


def _try_samples(
    image: Observation, parts: list[Observation], blur: Blur, known: Calibration, settings: Settings
) -> tuple[_TileSettings, list[Message]]:
    """How to restore a lazy `image`, and what its sampled `parts` showed."""
    parts, settings = [correct(part, blur, known) for part in parts], resolve(settings, known)
    verdict: tuple[str, ...] = ()
    # The last check is made once, on the busiest part: tiles that tried again would show seams.
    if known.leaves_alone or is_checked(blur, known, settings):
        checked, known = run_and_check(max(parts, key=_contrast), blur, known, settings)
        verdict = checked.findings
    prefix = "In a sample, as each tile does for itself: " * (parts[0].space != image.space)
    found = max((part.findings for part in parts), key=len)
    findings = [as_message(one).prefixed(prefix) for one in found]
    findings += [*describe(known), *map(as_message, verdict)]
    known = replace(known, checks_results=False)
    return _tile_settings(image, parts, blur, known, settings), findings


def _contrast(part: Observation) -> float:
    values = part.pixels[part.where_good()]
    return float(values.std(dtype=float) * part.good_share()) if values.size else 0.0


def _tile_settings(
    image: Observation, parts: list[Observation], blur: Blur, known: Calibration, settings: Settings
) -> _TileSettings:
    method = settings.method
    if known.leaves_alone or (method.stops_by_discrepancy and settings.tau is None):
        return _TileSettings(settings, known)
    if not method.stops_by_discrepancy:
        montage = samples.montage(parts, image.space)
        alike, counted = tiled.settings_from_trial(montage, blur, known, settings)
        warn_of_max_iter([counted] if counted else [], settings)
        return _TileSettings(alike, known, is_counted=counted is not None)
    if parts[0].space != image.space and not blur.operator:  # a stop depends on what it sees
        parts = [correct(part, blur, known) for part in samples.sample_for_steps(image)] or parts
    # A montage has less noise where it fades. As channels, parts share each step all the same.
    joined = samples.joined(parts, 0)
    for_all = replace(known, noise=known.noise.repeated(len(parts)))
    warn_of_max_iter([trial := run(joined, blur, for_all, settings)], settings)
    if method.takes_plain_steps:
        alike = tiled.with_steps(trial.n_iter, settings, known)
        return _TileSettings(alike, known, is_counted=True)
    steps = tiled.reference_steps(trial.residual_norms[-1], joined, blur, for_all, settings)
    return _TileSettings(settings, known, reference_steps=steps)


@dataclass(frozen=True)
class _Work:
    """All that a task needs besides its pixels. It holds plain values, as it is pickled."""

    #: By the index of the image. If images are not cut, the entry () serves them all.
    by_image: dict[Shape, _TileSettings]
    grid: Grid
    blur: Blur
    in_list: Shape
    #: If images are not cut: the calibrations that similar ones share.
    series: Series | None = None

    def __call__(self, tile: Observation, index: Shape, position: Shape) -> Array:
        blur, is_cut = self.blur.for_tiles(), self.grid.count > 1  # threads cannot share a blur
        how = self.by_image[index if is_cut else ()]
        with _FOREIGN_CODE if how.settings.runs_foreign_code else nullcontext():
            if is_cut:
                return _restore_tile(tile, Place(self.grid, position, blur), how)
            if tile.is_empty():
                raise no_good_pixel(self.in_list + index)
            if self.series is not None:
                shared = self.series.calibration_for(summarize([tile], blur, how.settings))
                how = replace(how, calibration=shared)
            return how.restore(tile, blur)


def _restore_tile(tile: Observation, place: Place, how: _TileSettings) -> Array:
    known = how.calibration
    tile = correct(tile, place.blur.for_parts(place.region), known, place)
    is_sampled_in_part = math.prod(map(sum, place.grid.sizes)) > samples.SAMPLED_PIXELS
    if is_sampled_in_part and how.settings.saturation == "auto" and tile.good_share():
        # Samples may miss the clipped stars. A tile that is brighter than they are looks again.
        seen = known.offset + known.peak if known.saturation is None else known.brightest_clipped
        if tile.pixels[tile.where_good()].max() > seen:
            level = find_saturation([(tile.pixels, tile.good())])
            how = replace(how, calibration=replace(known, saturation=level))
    return tiled.solve_tile(how.restore, tile, place, known)


def _map_tiles(work: _Work, images: Observation, grid: Grid) -> Any:
    """What `work` makes of the tiles of (*leading, channels, *space), as one lazy array."""
    values, ndim = images.pixels, len(grid.sizes)
    # Small images that are not cut share a task.
    most = 1 if grid.count > 1 else max(LARGEST_TILE // math.prod(values.shape[-ndim - 1 :]), 1)
    batch = block_shape(values.chunksize[: -ndim - 1], most)
    tiles = images.apply(lambda layer: layer.rechunk((*batch, -1, *grid.sizes)))
    threads = max(thread_count() // tiles.pixels.npartitions, 1)
    chunks = tiles.pixels.chunks
    if grid.count > 1:
        depth = dict(enumerate(grid.overlap, values.ndim - ndim))
        ends = {axis: "periodic" if grid.wraps and n else "none" for axis, n in depth.items()}
        tiles = tiles.apply(lambda layer: overlap(layer, depth, ends, allow_rechunk=False))
    return da.map_blocks(
        partial(_on_block, work, images.apply(lambda _: None), grid, batch, threads),
        *tiles.arrays,
        chunks=chunks,
        meta=np.empty((0,) * values.ndim, images.dtype),
        name=f"deblur-{uuid.uuid4().hex}",
    )


def _on_block(
    work: _Work,
    bare: Observation,
    grid: Grid,
    batch: Shape,
    threads: int,
    *arrays: Any,
    block_id: Shape = (),
) -> Array:
    """`bare` is the observation without its `arrays`, and `batch` a full block's leading axes."""
    block, rank = bare.with_arrays(*arrays), len(batch)
    leading, position = block.pixels.shape[:rank], block_id[rank + 1 :]
    first = np.multiply(block_id[:rank], batch)
    done = []
    with thread_limit(threads):
        for index in np.ndindex(leading):
            tile = work(block.cut(index), tuple((first + index).tolist()), position)
            done.append(tile[:, *grid.core(position)])
    return np.stack(done).reshape(*leading, *done[0].shape)
