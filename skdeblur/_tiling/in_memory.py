"""Restoring a large image in memory tile by tile, with all that a whole one reports."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._backend.devices import room_on
from .._backend.kernels.threads import thread_count
from .._calibration.defects.stage import want_defects
from .._calibration.transfer import find_transfer
from .._diagnostics.checking import is_checked, run_and_check
from .._diagnostics.signs import most_changed
from .._methods.channels import merged, showing
from .._methods.choice import resolve
from .._methods.running import run
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result, State, Watch
from .._pipeline.calibrating import Corrections
from .._pipeline.solving import Route, touched_up
from .._priors.smoothing import fill_holes
from .._typing import Array, Shape
from .._watching import as_trial, count_tiles
from .correcting import linearized_in_tiles, without_defects_in_tiles
from .cutting import PHOTOMETRIC_TILE_COPIES, TILE_COPIES, Tiles, tiles_of
from .one_tile import restore_tile, without_margins
from .recipe import like_trial
from .samples import brightest_parts, mosaic, sample

# Their penalty decides the result. Methods that stop early agree less well with the whole.
_TILED_METHODS = ("AutoDeblur", "PlugAndPlay", "TotalVariation", "Wiener", "Photometric")
_CHECKED_PIXELS = 512**2  # they hold the parts that the signs of failure are measured in
_MOSTLY_DARK = 0.9  # of the pixels
# On the tolerance of a warm start, where a step too few costs more than one too many.
_CAUTION = 0.9
_RESULT_COPIES = 1.25  # the image and its mask


def tiles_large_images(settings: Settings) -> bool:
    """The caller's own denoiser may be made for the whole image."""
    is_open = settings.boundary != "periodic" and not callable(settings.own.get("denoiser"))
    return is_open and settings.method.title in _TILED_METHODS


class InTiles(Route):
    """It leaves an image whole unless `tiles_of` cuts it."""

    @property
    def corrections(self) -> Corrections:
        tiled = {want_defects: without_defects_in_tiles, find_transfer: linearized_in_tiles}
        return {**super().corrections, **tiled}

    def least_values(self, shape: Shape, blur: Blur) -> float:
        if (tiles := tiles_of(shape, blur)) is None:
            return super().least_values(shape, blur)
        one_tile = super().least_values((shape[0], *tiles.shape), tiles.blur)
        return _RESULT_COPIES * math.prod(shape) + one_tile

    def restore(
        self,
        given: Observation,
        ready: Observation,
        blur: Blur,
        calibration: Calibration,
        settings: Settings,
        start: Array | None,
        watch: Watch | None,
    ) -> Result:
        is_photometric = resolve(settings, calibration).method.follows_likelihood
        held = 1 + _added_bytes(given, ready) / (ready.pixels.size * ready.dtype.itemsize)
        tile_copies = PHOTOMETRIC_TILE_COPIES if is_photometric else TILE_COPIES
        room = room_on(ready.device, len(ready.pixels) * ready.dtype.itemsize)
        tiles = tiles_of(ready.pixels.shape, blur, held, tile_copies, room)
        if start is not None or tiles is None:
            return super().restore(given, ready, blur, calibration, settings, start, watch)
        result = _Pass(given, ready, tiles, calibration, settings, watch).result()
        if not (result.converged and calibration.checks_results):
            return result
        # The last check is made where it would be without tiles, and its verdict holds for all.
        part_blur = Blur(tiles.psf, "unknown", blur.estimate)
        if not (calibration.leaves_alone or is_checked(part_blur, calibration, settings)):
            return result
        part = replace(_most_changed(ready, result.image), device=None)
        checked, used = run_and_check(part, part_blur, calibration, settings)
        if used is not calibration:
            del result
            result = _Pass(given, ready, tiles, used, settings, watch).result()
        return replace(result, findings=checked.findings)


def _most_changed(ready: Observation, restored: Array) -> Observation:
    data = (
        ready.pixels if (good := ready.good()) is None else np.where(good, ready.pixels, restored)
    )
    return ready.cut((slice(None), *most_changed(data, restored, _CHECKED_PIXELS)[1:]))


def _trial_image(ready: Observation, known: Calibration) -> Observation:
    """A small image on which a run ends when it would on the whole."""
    parts = sample(ready, known.ndim)
    shape, clipping = parts[0].space, known.saturation
    if known.floors or known.darkness > _MOSTLY_DARK:
        # A run's progress is a sum of squares, which the few brightest objects decide.
        parts = brightest_parts(ready, shape, len(parts))
    elif clipping is not None and not any((part.pixels >= clipping).any() for part in parts):
        parts[-1:] = brightest_parts(ready, shape, 1)  # clipped highlights take more steps
    return mosaic(parts, ready.space)


def _added_bytes(given: Observation, ready: Observation) -> int:
    """What the corrections have left in memory."""
    arrays = [new for new, old in zip(ready.arrays, given.arrays, strict=True) if new is not old]
    arrays += [marks for found in ready.defects for marks in (found.bad, found.padding)]
    return sum(a.nbytes for a in arrays if a is not None and all(a.strides[1:]))


@dataclass
class _Pass:
    """One run over all tiles."""

    given: Observation
    ready: Observation
    tiles: Tiles
    calibration: Calibration
    settings: Settings
    watch: Watch | None
    image: Array = field(init=False)
    results: dict[Shape, Result] = field(default_factory=dict)
    #: The step at which the watch cancelled, and whether that was in the first tile to be run.
    cancelled_at: int | None = None
    cancels_all_alike: bool = False

    def result(self) -> Result:
        settings, trial = resolve(self.settings, self.calibration), None
        if not self.calibration.leaves_alone:
            # Under another boundary the solver takes other steps. A mirror suits any part.
            blur = self.tiles.blur
            blur = blur if blur.boundary == "unknown" else Blur(blur.psf, "reflect")
            small = replace(_trial_image(self.ready, self.calibration), device=None)
            if settings.method.title == "PlugAndPlay":
                settings = replace(settings, epsilon=_CAUTION * settings.epsilon)
            with as_trial():
                settings, trial = like_trial(small, blur, self.calibration, settings)
        self.image = np.empty(self.ready.pixels.shape, self.ready.dtype)
        if has_callback := settings.callback is not None:  # it may look at what is not yet done
            self.image[...] = self.ready.pixels
        work = partial(self._restore, settings)
        count_tiles(done := 0, self.tiles.grid.count)
        # Where there is no room for a tile each, the threads share the passes over one.
        is_alone = has_callback or thread_count() > self.tiles.side_by_side
        for position, tile in self.tiles.map(work, self.ready, 1 if is_alone else None):
            self.tiles.blend(self.image, position, tile)
            del tile
            count_tiles(done := done + 1, self.tiles.grid.count)
        # In a fixed order, as threads may end in any.
        results = [self.results[at] for at in sorted(self.results)]
        result = replace(merged(results, self.image), n_matvec=max(r.n_matvec for r in results))
        if self.cancelled_at is not None:
            return replace(result, stop_reason="callback", converged=False)
        if trial is None:
            return result
        return replace(
            result,
            stop_reason=trial.stop_reason,
            converged=trial.converged,
            least_change=trial.least_change,
        )

    def _restore(self, settings: Settings, tile: Observation, position: Shape) -> Array:
        blur, known = self.tiles.blur, self.calibration

        def solved(one: Observation) -> Array:
            if self.cancelled_at is not None and not self.cancels_all_alike:
                pixels = one.pixels.astype(one.dtype)
                return pixels if (good := one.good()) is None else fill_holes(pixels, good)
            watch = showing(partial(self._with_tile, position), self._watch)
            result = run(one, blur, known, settings, watch=watch)
            self.results[position] = replace(result, image=self.image)
            return result.image

        image = restore_tile(solved, tile, self.tiles.grid, position, blur, known)
        return touched_up(image, self.given.cut(self.tiles.region(position)), tile, known, settings)

    def _watch(self, state: State) -> bool:
        """A callback that ends the first tile may have a rule for steps, so all take as many."""
        if self.cancelled_at is None and self.watch is not None and self.watch(state):
            self.cancelled_at, self.cancels_all_alike = state.n_iter, not self.results
        return self.cancelled_at is not None and state.n_iter >= self.cancelled_at

    def _with_tile(self, position: Shape, tile: Array) -> Array:
        """The image so far."""
        image, region = self.image.copy(), self.tiles.region(position)
        image[region] = without_margins(tile, self.tiles.grid, position, self.tiles.blur)
        return image
