"""One image, from its calibration to a checked result: whole, or in tiles if it is large."""

import math
from dataclasses import replace

import numpy as np

from .._backend.devices import room_on
from .._checks import float_dtype
from .._diagnostics.signs import most_changed, thinned
from .._limits import check_memory
from .._messages import as_message
from .._methods.running import by_channel
from .._model import Blur, Calibration, Observation, Settings
from .._optimize import Result, Watch
from .._selection.choice import resolve
from .._tiling.in_memory import TILE_COPIES, Tiles, tiles_of
from .._typing import Shape
from .._watching import as_trial
from .attempts import is_checked, run_and_check
from .calibrating import calibrate_and_correct, correct, finished, with_typical_noise
from .findings import describe, describe_pixels
from .tiled import run_in_tiles

#: An image's calibration, if it has one yet. A tuple has one for each channel with its own PSF.
ImageCalibration = Calibration | tuple["ImageCalibration", ...] | None

_PHOTOMETRIC_TILE_COPIES = 40  # of its scene, in the place of `TILE_COPIES`
_WORKING_COPIES = 8  # the fewest copies of the scene that any method keeps
_RESULT_COPIES = 1.25  # the image and its mask
_CHECKED_PIXELS = 512**2  # they hold the parts that the signs of failure are measured in


def restore_image(
    given: Observation,
    blur: Blur,
    calibration: ImageCalibration,
    settings: Settings,
    watch: Watch | None = None,
    may_tile: bool = True,
) -> Result:
    """Calibrate if need be, correct, choose the method, solve and check, and say what was found.

    `given` is the image as it was read, and `ready` the same after its corrections.
    The result is (channels, *space), in the image's units. `watch` is as for `run`.
    """
    if blur.of_channels:
        return _restore_each_channel(given, blur, calibration, settings, watch)
    if isinstance(calibration, Calibration):
        ready = correct(given, blur, calibration)
    else:
        settings = with_typical_noise(settings, [given])
        calibration, (ready,) = calibrate_and_correct([given], blur, settings)
    settings = resolve(settings, calibration)
    may_tile = may_tile and tiles_large_images(settings)
    if may_tile and (tiles := _tiles_for(given, ready, blur, settings)):
        verdict, used = _check_a_part(ready, blur, calibration, settings)
        result = replace(run_in_tiles(ready, tiles, used, settings, watch), findings=verdict)
    else:
        result, used = run_and_check(ready, blur, calibration, settings, watch=watch)
        result = replace(result, image=finished(result.image, ready, blur, used, settings))
    good = ready.good()
    findings = (*describe_pixels(given, ready, good is not None), *describe(calibration))
    trusted = np.ones(ready.pixels.shape, bool) if good is None else good.copy()
    return replace(result, psf=blur.psf, mask=trusted, findings=(*findings, *result.findings))


def _restore_each_channel(
    given: Observation, blur: Blur, known: ImageCalibration, settings: Settings, watch: Watch | None
) -> Result:
    if isinstance(known, Calibration):  # a fitted estimator names one method, so all take that
        settings, checks = resolve(settings, known), known.checks_results
        known = tuple(replace(own, checks_results=checks) for own in known.of_channels)

    def restore(index: int, one: Observation, seen: Watch | None) -> Result:
        own = known[index] if known else None
        return restore_image(one, blur.of_channels[index], own, settings, seen)

    result, each = by_channel(given, restore, watch)
    findings = tuple(
        as_message(finding).prefixed(f"Channel {index}: ", channel=index)
        for index, one in enumerate(each)
        for finding in one.findings
    )
    mask = np.concatenate([np.asarray(one.mask) for one in each])
    return replace(result, psf=blur.psf, mask=mask, findings=findings)


def tiles_large_images(settings: Settings) -> bool:
    """The caller's own denoiser may be made for the whole image."""
    can_be_cut = settings.boundary != "periodic" and not callable(settings.own.get("denoiser"))
    return can_be_cut and settings.method.tiles_in_memory


def refuse_too_large(shape: Shape, dtype: np.dtype, blur: Blur, settings: Settings) -> None:
    """If an image of (channels, *space) cannot be restored in the memory that there is."""
    tiles = tiles_large_images(settings) and tiles_of(shape, blur)
    scene = blur.for_parts().on((shape[0], *tiles.shape)) if tiles else blur.on(shape)
    result = _RESULT_COPIES * math.prod(shape) if tiles else 0
    check_memory(
        f"Restoring an image of shape {shape[1:]}",
        (result + _WORKING_COPIES * math.prod(scene.input_shape)) * float_dtype(dtype).itemsize,
        "Pass it as a Dask array to stream it through memory in tiles.",
        "too_large_for_memory",
    )


def _tiles_for(
    given: Observation, ready: Observation, blur: Blur, settings: Settings
) -> Tiles | None:
    """Those that fit beside the result and beside what the corrections have left in memory."""
    added = [new for new, old in zip(ready.arrays, given.arrays, strict=True) if new is not old]
    added += [marks for found in ready.defects for marks in (found.bad, found.padding)]
    size = sum(array.nbytes for array in added if array is not None and all(array.strides[1:]))
    held = 1 + size / (ready.pixels.size * ready.dtype.itemsize)
    copies = _PHOTOMETRIC_TILE_COPIES if settings.method.follows_likelihood else TILE_COPIES
    room = room_on(ready.device, len(ready.pixels) * ready.dtype.itemsize)
    return tiles_of(ready.pixels.shape, blur, held, copies, room)


def _check_a_part(
    ready: Observation, blur: Blur, known: Calibration, settings: Settings
) -> tuple[tuple[str, ...], Calibration]:
    """The last check, on the strongest edges. Its findings and calibration hold for all tiles."""
    if not (known.checks_results and (known.leaves_alone or is_checked(blur, known, settings))):
        return (), known
    here, beside = (ready.cut((..., *[at] * min(known.ndim, 2))) for at in np.s_[:-1, 1:])
    counted = np.logical_and(*(one.cut(thinned(known.ndim)).where_good() for one in (here, beside)))
    region = most_changed(here.pixels, beside.pixels, _CHECKED_PIXELS, counted)[1:]
    part = replace(ready.cut((..., *region)), device=None)
    with as_trial():
        checked, known = run_and_check(part, blur.for_parts(region), known, settings)
    return checked.findings, known
