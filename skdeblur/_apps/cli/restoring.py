"""The work on one file: each of its images is read, restored and handed to the writer."""

import math
import sys
import warnings
from collections.abc import Generator
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ... import __version__
from ..._backend.kernels.threads import thread_limit
from ..._messages import Message
from ..._methods.registry import method_named
from ..._model.blur import Blur
from ..._pipeline import driver
from ..._pipeline.findings import MOSAIC
from ..._typing import Array
from ..._warn import warn
from ...io import ImageInfo, read
from ...io._formats import readable_format
from ...io._geo import is_map
from ...io._no_data import NO_DATA, gaps_in
from ...io._read import label
from ...io._write import write_images
from ..arrangement import middle
from ..large import is_streamed
from ..samples import mosaic_of, read_samples, samples_of
from ..settings import Settings
from ..work import blur_for, restore_channels_in_tiles, restore_in_tiles
from . import streaming
from .interrupts import raise_if_interrupted
from .layers import Layers
from .maps import Map
from .messages import about, one_line, reworded, say
from .outputs import write_figure
from .plan import Choices, Plan, PlannedImage
from .psf_sources import PsfSource, arranged_with

_REPORTED = ("noise_level", "nu", "n_iter", "stop_reason", "converged")
_LONG_WAIT = 2**26  # values; with more, the steps that have no progress bar take many seconds
_PLOTTED_PIXELS = 2**22  # a figure cannot show more, and a streamed image must be read for it


def checked(plan: Plan, choices: Choices, psfs: list[PsfSource]) -> Plan:
    """The plan, if the PSFs suit one of its images."""
    refusals = []
    with warnings.catch_warnings(action="ignore"):  # they come again with the work
        for image in plan.images:
            try:
                samples = samples_of(image.info)
                arranged_with(psfs, samples, choices.settings.params, tell=False)
            except ValueError as error:
                refusals.append(error)
            else:
                return plan
    raise refusals[0]


def restore_file(
    plan: Plan,
    choices: Choices,
    psfs: list[PsfSource],
    client: Any,
    plot: Path | None,
    entry: dict[str, Any],
) -> bool:
    """Write the result, and fill in the file's `entry` in the report."""
    for note in plan.notes:
        say(about(str(plan.source), note))
    if plan.left_out:
        say(about(str(plan.source), f"not kept in {plan.target.name}: {'; '.join(plan.left_out)}"))
    first = plan.images[0]
    tiled = [client is not None or is_streamed(one.info, choices.settings) for one in plan.images]
    entry |= {"shape": first.info.shape, "axes": first.info.axes, "tiled": any(tiled), "images": []}
    entry |= {"not_kept": plan.left_out, "maps": []}
    shown: list[tuple[Any, ...]] = []
    count = sum(math.prod(image.info.shape) for image in plan.images)
    if count > _LONG_WAIT:
        say(about(str(plan.source), f"reading and calibrating {count / 1e6:,.0f} million values"))

    def results() -> Generator[Any, None, None]:
        failures = 0
        for image, lazy in zip(plan.images, tiled, strict=True):
            try:
                result, view = _restored(plan.source, image, choices, psfs, lazy, entry, client)
            except ValueError as error:
                if (failures := failures + 1) == len(plan.images):
                    raise
                fact = f"Image {label(image.number, image.name)} is copied as it is."
                warn(Message("image_copied", fact, reworded(error), image=image.number))
                result = read(plan.source, lazy=lazy, image=image.number)
            else:
                shown.extend([view] if plot is not None and not shown else [])
            with streaming.scheduled(client) if lazy else nullcontext():  # the writer computes it
                yield result
        if count > _LONG_WAIT:
            say(f"writing {plan.target}")

    infos, factor = [image.stored for image in plan.images], first.storage.factor
    with thread_limit(choices.settings.params.get("n_jobs")):
        with closing(results()) as images:
            write_images(
                plan.target, images, infos, choices.overwrite, factor, with_companions=True
            )
        entry["output"] = str(plan.target)
        if plot is not None:
            _draw(plot, choices.overwrite, *shown[0])
    return True


def _restored(
    source: Path,
    image: PlannedImage,
    choices: Choices,
    psfs: list[PsfSource],
    tiled: bool,
    entry: dict[str, Any],
    client: Any,
) -> tuple[Any, tuple[Any, ...]]:
    """The result in the file's layout, and what `_draw` takes."""
    samples, pixels = read_samples(source, image.number, tiled)
    if tiled and client is None and not hasattr(readable_format(source).load(), "open_regions"):
        pixels = pixels.persist()  # or the whole file would be decoded for each sample of it
    params = choices.settings.params
    kernels, axes = arranged_with(psfs, samples, params)
    own = {"verbose": params.get("verbose", sys.stderr.isatty())}
    own["mosaic"] = mosaic_of(image.info, choices.mosaic, params)
    is_open = params.get("bounds", "auto") == "auto"
    has_bounds = "bounds" in method_named(choices.settings.method).parameters
    if image.storage.bounds and is_open and has_bounds:
        own["bounds"] = image.storage.bounds
    settings = choices.settings.for_engine(**axes.layout, **own)
    blurred, header = axes.apply(samples.taken(pixels)), axes.header(samples.header)
    layers = Layers(image.maps, blurred, samples, axes)
    mask = layers.mask
    if image.info.metadata.keys() & {"fits_header", "tiles"}:
        blurred, mask = _without_blanks(blurred, mask, axes.ndim)
    with axes.in_file_terms():
        blur = blur_for(kernels[:1] if tiled else kernels, blurred, axes.ndim, settings)
        seen = driver.find_psf(driver.read(blurred, blur, settings, mask, **header))
        if seen.settings.mosaic and settings.mosaic == "auto":
            warn(Message("mosaic", MOSAIC, "If that is wrong, pass --mosaic no."))
        elif seen.settings.mosaic:
            say(about(str(source), MOSAIC))
        settings = replace(settings, mosaic=seen.settings.mosaic)
        blur = blur if kernels else _estimated(source, seen.full_blur)
        del seen  # it may hold a copy of the pixels
        for note in filter(None, [samples.note, *(one.note for one in blur.of_channels or [blur])]):
            say(about(str(source), note))
        psf = kernels[0] if kernels[1:] else blur.psf
        settings = layers.settled(settings, psf if psf.size > 1 else None, str(source))
        entry["maps"] += layers.notes
        if tiled and len(kernels) > 1:
            restored, findings = restore_channels_in_tiles(blurred, kernels, settings, header, mask)
        elif tiled:
            restored, findings = restore_in_tiles(blurred, blur, settings, header, mask)
        else:
            results = driver.restore(blurred, blur, settings, mask, **header).results
            psf = psf if kernels else results[0].psf
            findings = [sentence for result in results for sentence in result.findings]
            for r in results:
                said = {"findings": list(map(reworded, r.findings))}
                entry["images"].append({key: getattr(r, key) for key in _REPORTED} | said)
            images = [result.image for result in results]
            restored = (np.stack(images) if images[1:] else images[0]).reshape(blurred.shape)
    told = [one.described(image.info, getattr(blur.estimate, "cause", None)) for one in psfs]
    image.info.metadata["history"].append(_record(choices.settings, own, told, image.maps))
    entry["findings"] = list(dict.fromkeys([*entry.get("findings", []), *map(reworded, findings)]))
    raise_if_interrupted()  # a library may have swallowed it
    result = samples.put_back(axes.undo(restored), pixels)
    hidden = False if layers.mask is None else samples.put_back(axes.undo(~layers.mask), pixels)
    if (unseen := _unseen(pixels, hidden, image.info)) is not None:
        result = np.where(unseen, pixels.astype(result.dtype), result)
    return result, (blurred, restored, psf, settings)


def _record(asked: Settings, own: dict[str, Any], psfs: list[str], maps: list[Map]) -> str:
    """For the result's header, which others will read: files go without their folders."""
    defaults = {k: p.default for k, p in method_named(asked.method).parameters.items()}
    defaults.pop("verbose", None)  # it changes no pixel
    params = {k: v for k, v in (asked.params | own).items() if v != defaults.get(k, v)}
    words = [f"method={asked.method}", *(f"psf={psf}" for psf in psfs)]
    words += [f"{name}={value}" for name, value in params.items()]
    for one in maps:
        part = f"[{one.image}]" if one.image else ""
        words.append(f"{one.flag[2:]}={one.kind}:{one.path.name}{part}")
    return one_line(f"skdeblur {__version__} restored this image: {'; '.join(words)}")


def _without_blanks(images: Any, mask: Any, ndim: int) -> tuple[Any, Any]:
    """The engine would refuse a cube's blank planes, so they go unmasked, with zeros for NaN."""
    holes = np.isnan(images) if mask is None else np.isnan(images) | ~mask
    blank = np.asarray(holes.all(axis=tuple(range(-ndim - 1, 0)), keepdims=True))
    if blank.all() or not blank.any():
        return images, mask
    zeroed = np.where(blank & np.isnan(images), images.dtype.type(0), images)
    return zeroed, None if mask is None else mask | blank


def _unseen(pixels: Any, hidden: Any, info: ImageInfo) -> Any:
    """Where a map, a mosaic or the sky has no data, and must not show what was filled in."""
    if NO_DATA in info.metadata or (is_map(info) and info.dtype.kind == "f"):
        return np.isnan(pixels)
    if "fits_header" not in info.metadata:
        return None if (gaps := gaps_in(info)) is None else gaps & (pixels == 0)
    # Pipelines write NaN there, or zeros that their maps hide.
    if not (missing := np.asarray(np.isnan(pixels) | np.logical_and(hidden, pixels == 0))).any():
        return None
    # Specks and lines inside the frame are bad pixels. What reaches the edge, or is wide, is not.
    plane = [0] * (missing.ndim - 2) + [1] * min(missing.ndim, 2)
    around = np.ones([1 + 2 * inside for inside in plane], bool)
    seeds = ndimage.binary_erosion(missing, around, border_value=1)
    for axis in np.flatnonzero(plane):
        np.moveaxis(seeds, axis, 0)[[0, -1]] = np.moveaxis(missing, axis, 0)[[0, -1]]
    return ndimage.binary_propagation(seeds, around, missing)


def _draw(
    path: Path, overwrite: bool, blurred: Any, restored: Any, psf: Array, settings: Any
) -> None:
    from matplotlib.figure import Figure
    from skimage.util import img_as_float32

    from ...plotting import plot_before_after

    part = (*middle(blurred, psf.ndim, _PLOTTED_PIXELS), slice(-1 if settings.alpha else None))
    before, after = np.asarray(blurred[part]), np.asarray(restored[part])
    if not settings.preserve_range:
        before = img_as_float32(before)
    figure = plot_before_after(before, after, psf=psf, channel_axis=-1, figure=Figure())
    write_figure(path, figure, overwrite)


def _estimated(source: Path, blur: Blur) -> Blur:
    if (found := blur.estimate) is not None and not found.is_doubtful:  # else it warns
        say(about(str(source), reworded(found.finding)))
    return blur
