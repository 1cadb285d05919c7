"""Solving a large image in memory tile by tile, with all that a whole one reports."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backend.kernels.threads import thread_count
from .._methods.running import merged, run, showing
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result, State, Watch
from .._priors.smoothing import fill_holes
from .._tiling.grid import Grid
from .._tiling.in_memory import Tiles
from .._tiling.margins import with_margins, without_margins
from .._tiling.samples import brightest_parts, montage, sample
from .._typing import Array, Region, Shape
from .._watching import as_trial, count_tiles
from .tile_stops import like_trial

_MOSTLY_DARK = 0.9  # of the pixels
# On the tolerance of a warm start, where a step too few costs more than one too many.
_STRICTER = 0.9


def solve_tile(
    solve: Callable[[Observation], Array],
    tile: Observation,
    grid: Grid,
    position: Shape,
    blur: Blur,
    calibration: Calibration,
) -> Array:
    """What `solve` makes of a corrected tile. One without a good pixel gets the image's mean."""
    if not tile.good_share():
        means = np.reshape(calibration.noise.means, (-1, *[1] * blur.ndim))
        level = np.broadcast_to(means, tile.pixels.shape).astype(tile.dtype)
        if tile.padding is not None:
            return np.where(tile.padding, tile.pixels, level).astype(tile.dtype)
        tile = replace(tile, pixels=level, mask=None)
    return with_margins(solve, tile, grid, position, blur)


def run_in_tiles(
    ready: Observation,
    tiles: Tiles,
    known: Calibration,
    settings: Settings,
    finish: Callable[[Array, Region], Array],
    watch: Watch | None,
) -> Result:
    """As `run`. Each tile's image and region go through `finish` before they are joined."""
    settings, trial = _stops_from_trial(ready, tiles.blur, known, settings)
    image = np.empty(ready.pixels.shape, ready.dtype)
    results: dict[Shape, Result] = {}
    if has_callback := settings.callback is not None:  # it may look at what is not yet done
        image[...] = ready.pixels
    # The step at which the watch cancelled, and whether that was in the first tile to be run.
    cancelled_at, cancels_all_alike = None, False

    def watch_tile(state: State) -> bool:
        """A callback that ends the first tile may have a rule for steps, so all take as many."""
        nonlocal cancelled_at, cancels_all_alike
        if cancelled_at is None and watch is not None and watch(state):
            cancelled_at, cancels_all_alike = state.n_iter, not results
        return cancelled_at is not None and state.n_iter >= cancelled_at

    def restore(tile: Observation, position: Shape) -> Array:
        blur, region = tiles.blur, tiles.region(position)

        def image_so_far(own: Array) -> Array:
            shown = image.copy()
            shown[region] = without_margins(own, tiles.grid, position, blur)
            return shown

        def solve(one: Observation) -> Array:
            if cancelled_at is not None and not cancels_all_alike:
                pixels = one.pixels.astype(one.dtype)
                return pixels if (good := one.good()) is None else fill_holes(pixels, good)
            result = run(one, blur, known, settings, watch=showing(image_so_far, watch_tile))
            results[position] = replace(result, image=image)
            return result.image

        return finish(solve_tile(solve, tile, tiles.grid, position, blur, known), region)

    count_tiles(done := 0, tiles.grid.count)
    # Where there is no room for a tile each, the threads share the passes over one.
    is_alone = has_callback or thread_count() > tiles.side_by_side
    for position, tile in tiles.map(restore, ready, 1 if is_alone else None):
        tiles.blend(image, position, tile)
        del tile  # or it would stay in memory beside the next
        count_tiles(done := done + 1, tiles.grid.count)
    in_order = [results[position] for position in sorted(results)]  # threads may end in any
    result = replace(merged(in_order, image), n_matvec=max(one.n_matvec for one in in_order))
    if cancelled_at is not None:
        return replace(result, stop_reason="callback", converged=False)
    if trial is None:
        return result
    return replace(
        result,
        stop_reason=trial.stop_reason,
        converged=trial.converged,
        least_change=trial.least_change,
    )


def _stops_from_trial(
    ready: Observation, blur: Blur, known: Calibration, settings: Settings
) -> tuple[Settings, Result | None]:
    """As `like_trial`, on a small image where a run ends when it would on the whole."""
    if known.leaves_alone:
        return settings, None
    parts = sample(ready, known.ndim)
    shape, clipping = parts[0].space, known.saturation
    if known.floors or known.darkness > _MOSTLY_DARK:
        # A run's progress is a sum of squares, which the few brightest objects decide.
        parts = brightest_parts(ready, shape, len(parts))
    elif clipping is not None and not any((part.pixels >= clipping).any() for part in parts):
        parts[-1:] = brightest_parts(ready, shape, 1)  # clipped highlights take more steps
    # Under another boundary the solver takes other steps. A mirror suits any part.
    blur = blur if blur.boundary == "unknown" else Blur(blur.psf, "reflect")
    if settings.method.title == "PlugAndPlay":
        settings = replace(settings, epsilon=_STRICTER * settings.epsilon)
    with as_trial():
        return like_trial(replace(montage(parts, ready.space), device=None), blur, known, settings)
