"""The work on one file: each image is read, restored here or on a cluster, and written."""

import math
import sys
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from tqdm import tqdm

from ... import __version__
from ..._backend.kernels.threads import thread_count, thread_limit
from ..._messages import Message, raised_as, warn
from ..._methods.registry import method_named
from ..._model import Blur
from ..._pipeline import driver
from ..._pipeline.reading import Images
from ..._pipeline.uncertainty import DRAWS, scatter
from ..._typing import Array
from ..._watching import Watcher, watched
from ...io import read
from ...io._formats import FITS, readable_format, require, writable_format
from ...io._geo import NO_DATA, is_map
from ...io._read import label
from ...io._write import write_images
from ..arrangement import middle, with_positions
from ..large import is_streamed
from ..settings import Settings
from ..work import blur_for, in_tiles
from .file_image import FileImage
from .interrupts import raise_if_interrupted
from .maps import Map
from .messages import about, one_line, reworded, say
from .paths import write_figure
from .plan import Choices, Plan, PlannedImage
from .psf_sources import FilePsfs, PsfSource

_REPORTED = ("noise_level", "nu", "n_iter", "stop_reason", "converged")
_LONG_WAIT = 2**26  # values; with more, the steps that have no progress bar take many seconds
_WORTH_A_BAR = 2**22  # values; fewer are done in a moment
_PLOTTED_PIXELS = 2**22  # a figure cannot show more, and a streamed image must be read for it
_CONNECT_SECONDS = 10  # long for a live scheduler, short for a mistyped address
_LOG_SECONDS = 30  # between progress lines in a log file


class Restorer:
    """It writes one file's result, and fills in that file's `entry` in the report."""

    def __init__(
        self, plan: Plan, choices: Choices, psfs: list[PsfSource], entry: dict[str, Any]
    ) -> None:
        """The `psfs` are refused if they suit none of the images."""
        self.plan, self.choices, self.psfs, self.entry = plan, choices, psfs, entry
        self._shown: tuple[Any, ...] = ()  # what `_figure` takes
        refusals = []
        for image in plan.images:
            try:
                with watched(Watcher()):  # the warnings come again with the work
                    FilePsfs(psfs, image.info, choices.settings.params)
                return
            except ValueError as error:
                refusals.append(error)
        raise refusals[0]

    def restore_file(self, client: Any) -> Path:
        """On the cluster of the `client`, if there is one."""
        plan, args, settings = self.plan, self.choices.args, self.choices.settings
        name, first = str(plan.source), plan.images[0]
        count = sum(math.prod(image.info.shape) for image in plan.images)
        for note in plan.notes:
            say(about(name, note))
        if count > _LONG_WAIT:
            say(about(name, f"reading and calibrating {count / 1e6:,.0f} million values"))
        beside = plan.target.with_name(f"{plan.target.stem}_err.tif")
        if is_beside := args.uncertainty and writable_format(plan.target) is not FITS:
            self.choices.check_outputs(beside)
        tiled = [client is not None or is_streamed(one.info, settings) for one in plan.images]
        if args.uncertainty and any(tiled):
            raise ValueError("--uncertainty needs an image that fits in memory, and no cluster.")
        self.entry |= {"shape": first.info.shape, "axes": first.info.axes, "tiled": any(tiled)}
        self.entry |= {"images": [], "not_kept": plan.left_out, "maps": []}

        def results() -> Generator[Any, None, None]:
            failures = 0
            for image, lazy in zip(plan.images, tiled, strict=True):
                pixels = read(plan.source, lazy=lazy, image=image.number)
                is_local = lazy and client is None
                if is_local and not hasattr(readable_format(plan.source).load(), "open_regions"):
                    pixels = pixels.persist()  # or each sample would decode the whole file
                try:
                    with _progress() if count > _WORTH_A_BAR and not lazy else nullcontext():
                        result = self._restored(image, pixels)
                except ValueError as error:
                    failures += 1
                    if failures == len(plan.images) or pixels.shape != image.info.shape:
                        raise
                    fact = f"Image {label(image.number, image.name)} is copied as it is."
                    warn(Message("image_copied", fact, reworded(error), image=image.number))
                    result = pixels
                # The writer computes a lazy result.
                with scheduled(client) if lazy else nullcontext():
                    yield result
            if count > _LONG_WAIT:
                say(f"writing {plan.target}")

        infos, factor = [image.stored for image in plan.images], first.storage.factor
        with thread_limit(settings.params.get("n_jobs")), closing(results()) as images:
            write_images(plan.target, images, infos, args.overwrite, factor)
            self.entry["output"] = str(plan.target)
            if is_beside:
                kept = [replace(x, dtype=np.dtype("f4")) for x in infos if x.metadata["errors"]]
                errors = [one.metadata["errors"][0] for one in kept]
                write_images(beside, errors, kept, args.overwrite, factor)
            if args.plot is not None:
                write_figure(args.plot, _figure(*self._shown), args.overwrite)
        return plan.target

    def _settings_for(self, image: PlannedImage) -> Settings:
        """Unless the user has set bounds, they are the range of the type that is stored."""
        asked = self.choices.settings
        params = {"verbose": sys.stderr.isatty()} | asked.params
        has_bounds = "bounds" in method_named(asked.method).parameters
        if image.storage.bounds and has_bounds and params.get("bounds", "auto") == "auto":
            params["bounds"] = image.storage.bounds
        return Settings(asked.method, params)

    def _read(self, planned: PlannedImage, pixels: Any) -> tuple[FileImage, Images, Any, Any]:
        """The image, the driver's reading of it, and the array and the mask which that read."""
        info, asked = planned.info, self._settings_for(planned)
        psfs = FilePsfs(self.psfs, info, asked.params)
        image = FileImage(str(self.plan.source), info, pixels, psfs, asked)
        image.use_maps(planned.maps)
        blurred, mask = image.blurred, image.mask
        if info.metadata.keys() & {"fits_header", "tiles"}:
            blurred, mask = _without_blanks(blurred, mask, image.axes.ndim)
        return image, image.read(blurred, mask), blurred, mask

    def _restored(self, planned: PlannedImage, pixels: Any) -> Any:
        """The result in the file's layout."""
        image, images, blurred, mask = self._read(planned, pixels)
        image.settle(images := driver.find_psf(images))
        info, blur, entry = image.info, images.full_blur, self.entry
        entry["maps"] += image.notes
        if images.is_lazy and image.kernels[1:]:
            (restored, findings), results = _channels_in_tiles(image, blurred, mask), []
        else:
            if images.is_lazy or image.noise:  # the tiles and the map had to wait for the PSF
                tiles = in_tiles(blurred, blur)
                images = driver.read(tiles, blur, image.settings, mask, **image.header)
            if self.choices.args.uncertainty:
                spread = scatter(images, DRAWS, np.random.default_rng(0))
                info.metadata["errors"].append(image.axes.undo(spread))
            done = driver.solve(images)
            restored, results, findings = done.image, done.results, done.findings
        for one in results:
            said = {"findings": list(map(reworded, one.findings))}
            entry["images"].append({key: getattr(one, key) for key in _REPORTED} | said)
        findings = [*entry.get("findings", []), *map(reworded, findings)]
        entry["findings"] = list(dict.fromkeys(findings))
        info.metadata["history"].append(_record(image, blur, planned.maps))
        raise_if_interrupted()  # a library may have swallowed it
        if self.choices.args.plot and not self._shown:
            used = Blur(results[0].psf, "unknown") if results else blur
            psf = image.kernels[0] if image.kernels[1:] else used.typical_psf
            self._shown = blurred, restored, psf, image.settings
        result = with_positions(image.axes.undo(restored), image.pixels, info)
        if (unseen := _unseen(image)) is not None:
            result = np.where(unseen, image.pixels.astype(result.dtype), result)
        return result


def _channels_in_tiles(image: FileImage, blurred: Any, mask: Any) -> tuple[Any, list[Message]]:
    """Tiles take one PSF, so each channel is restored alone. Alpha goes with the last."""
    settings: Any = image.settings
    parts, findings = [], []
    for channel, kernel in enumerate(image.kernels):
        alpha = settings.alpha and channel == len(image.kernels) - 1
        one, good, level = (
            layer[..., channel : channel + 1 + alpha] if np.ndim(layer) else layer
            for layer in (blurred, mask, settings.noise_level)
        )
        own = replace(settings, alpha=alpha, noise_level=level)
        blur = blur_for([kernel], one, own)
        done = driver.solve(driver.read(in_tiles(one, blur), blur, own, good, **image.header))
        parts.append(done.image)
        findings += [f.prefixed(f"Channel {channel}: ", channel=channel) for f in done.findings]
    joined: Any = np.concatenate(parts, axis=-1)  # Dask keeps it lazy
    return joined.rechunk({blurred.ndim - 1: -1}), findings


def _record(image: FileImage, blur: Blur, maps: list[Map]) -> str:
    """For the result's header, which others will read: files go without their folders."""
    asked, psfs = image.asked, image.psfs.names
    psfs = [f"{psfs[0]} ({blur.estimate.cause})"] if blur.estimate else psfs
    defaults = {k: p.default for k, p in method_named(asked.method).parameters.items()}
    defaults.pop("verbose", None)  # it changes no pixel
    params = {k: v for k, v in asked.params.items() if v != defaults.get(k, v)}
    words = [f"method={asked.method}", *(f"psf={psf}" for psf in psfs)]
    words += [f"{name}={value}" for name, value in params.items()]
    for one in maps:
        part = f"[{one.image}]" if one.image else ""
        words.append(f"{one.flag[2:]}={one.kind}:{one.path.name}{part}".replace("=region:", "="))
    return one_line(f"skdeblur {__version__} restored this image: {'; '.join(words)}")


def _without_blanks(images: Any, mask: Any, ndim: int) -> tuple[Any, Any]:
    """The pipeline would refuse a cube's blank planes, so they go unmasked, with zeros for NaN."""
    holes = np.isnan(images) if mask is None else np.isnan(images) | ~mask
    blank = np.asarray(holes.all(axis=tuple(range(-ndim - 1, 0)), keepdims=True))
    if blank.all() or not blank.any():
        return images, mask
    zeroed = np.where(blank & np.isnan(images), images.dtype.type(0), images)
    return zeroed, None if mask is None else mask | blank


def _unseen(image: FileImage) -> Any:
    """Where a map, a mosaic or the sky has no data, and must not show what was filled in."""
    pixels, info = image.pixels, image.info
    if NO_DATA in info.metadata or (is_map(info) and info.dtype.kind == "f"):
        return np.isnan(pixels)
    if "fits_header" not in info.metadata:
        return image.gaps
    # Pipelines write NaN there, or zeros that their maps hide.
    hidden = False if image.mask is None else image.axes.undo(~image.mask) & (pixels == 0)
    if not (missing := np.asarray(np.isnan(pixels) | hidden)).any():
        return None
    # Specks and lines inside the frame are bad pixels. What reaches the edge, or is wide, is not.
    plane = [0] * (missing.ndim - 2) + [1] * min(missing.ndim, 2)
    around = np.ones([1 + 2 * inside for inside in plane], bool)
    seeds = ndimage.binary_erosion(missing, around, border_value=1)
    for axis in np.flatnonzero(plane):
        np.moveaxis(seeds, axis, 0)[[0, -1]] = np.moveaxis(missing, axis, 0)[[0, -1]]
    return ndimage.binary_propagation(seeds, around, missing)


def _figure(blurred: Any, restored: Any, psf: Array, settings: Any) -> Any:
    from matplotlib.figure import Figure
    from skimage.util import img_as_float32

    from ...plotting import plot_before_after

    part = (*middle(blurred, psf.ndim, _PLOTTED_PIXELS), slice(-1 if settings.alpha else None))
    before, after = np.asarray(blurred[part]), np.asarray(restored[part])
    if not settings.preserve_range:
        before = img_as_float32(before)
    return plot_before_after(before, after, psf=psf, channel_axis=-1, figure=Figure())


@contextmanager
def _progress() -> Iterator[None]:
    """Count the steps of all the work on an image in memory, and then its tiles."""
    pause = 0.1 if sys.stderr.isatty() else _LOG_SECONDS
    with tqdm(desc="working", unit=" steps", mininterval=pause) as bar:
        watcher = Watcher(
            on_pulse=lambda _: bar.update(),
            on_warning=lambda text: warnings.warn(raised_as(UserWarning, text), stacklevel=1),
            on_tiles=lambda done, total: bar.set_description_str(f"{done}/{total} tiles", False),
        )
        with watched(watcher):
            yield


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "Clusters")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"Cannot reach a Dask scheduler at {address!r}, which should be like "
            f"tcp://HOST:8786: {error}"
        ) from None
    import dask

    with client, dask.config.set(scheduler=client):
        if not client.nthreads():
            say("the cluster has no workers yet; waiting")
        yield client


@contextmanager
def scheduled(client: Any) -> Iterator[None]:
    """Compute on the cluster or on this machine's threads, and count the finished chunks."""
    import dask
    from dask.callbacks import Callback
    from dask.core import flatten

    threads = thread_count()

    def compute(graph: Any, keys: Any, **options: Any) -> Any:
        wanted = set(flatten(keys))
        pause = 0.1 if sys.stderr.isatty() else _LOG_SECONDS
        with tqdm(total=len(wanted), unit=" tiles", mininterval=pause, smoothing=0) as bar:
            if client is None:
                with Callback(posttask=lambda key, *_: bar.update(key in wanted)):
                    return dask.threaded.get(graph, keys, num_workers=threads, **options)
            from distributed import as_completed

            futures = client.get(graph, keys, sync=False)
            for future in as_completed(list(flatten(futures)), loop=client.loop):
                future.result()  # a failed tile ends the run at once
                bar.update()
            return client.gather(futures)

    with dask.config.set(scheduler=compute):
        yield
