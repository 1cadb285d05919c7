"""``skdeblur restore``."""

import sys
import time
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__, io
from .._checks import float_dtype
from .._convergence import warn_of_max_iter
from .._engine import Blur
from .._estimators.function import read_images
from .._kernels.threads import thread_limit
from .._typing import Array
from ..io._atomic import check_destination
from ..io._formats import as_path
from ..io._no_data import NO_DATA
from ..io._write import check_holds, check_range
from . import streaming
from .inputs import Arrangement, middle
from .messages import about, compiling_announced, explain, reworded, say, tidy_warnings
from .outputs import (
    check_figure_name,
    checked_path,
    destinations,
    refuse_collisions,
    write_figure,
    write_json,
)
from .psf_sources import PsfSource, arranged_with, blur_for, load_psfs, psf_file
from .settings import Settings, choose_settings

_REPORT_VERSION = 1
_REPORTED = ("noise_level", "nu", "n_iter", "stop_reason", "converged", "findings")
_PLOTTED_PIXELS = 2**22  # a figure cannot show more, and a streamed image must be read for it


def run(args: Namespace) -> int:
    sources = [as_path(name) for name in args.inputs]
    texts = args.psf or ["auto"]
    settings, psfs = choose_settings(args.method, args.set, args.settings), load_psfs(texts)
    others = [*map(psf_file, texts), args.settings and as_path(args.settings)]
    inputs = [*sources, *filter(None, others)]
    targets, folder = destinations(sources, args.output)
    if args.plot is not None and len(sources) > 1:
        raise ValueError(f"--plot draws one image; got {len(sources)} inputs.")
    check_figure_name(args.plot)
    extras = [
        (flag, as_path(n)) for flag, n in [("--plot", args.plot), ("--report", args.report)] if n
    ]
    refuse_collisions([*zip(map(repr, args.inputs), targets, strict=True), *extras])
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    plot, report = (checked_path(name, args.overwrite, inputs) for name in (args.plot, args.report))

    records = []
    with streaming.cluster(args.scheduler) as client, compiling_announced():
        job = _Job(settings, psfs, inputs, args.overwrite, plot, client)
        for number, (source, target) in enumerate(zip(sources, targets, strict=True), 1):
            count = f"[{number}/{len(sources)}] " if len(sources) > 1 else ""
            records.append(job.attempt(source, target, count))
    if report is not None:
        head = {"format_version": _REPORT_VERSION, "skdeblur_version": __version__}
        asked = {
            "psf": texts if texts[1:] else texts[0],
            "method": settings.method,
            "params": settings.params,
        }
        write_json(report, head | asked | {"files": records}, args.overwrite)
    failed = [record["input"] for record in records if record["error"]]
    if failed and len(sources) > 1:
        say(f"{len(failed)} of {len(sources)} files failed: {', '.join(failed)}")
    return 1 if failed else 0


@dataclass(frozen=True)
class _Job:
    settings: Settings
    psfs: list[PsfSource]
    #: Every file that is read.
    inputs: list[Path]
    overwrite: bool
    plot: Path | None
    client: Any

    def attempt(self, source: Path, target: Path, count: str) -> dict[str, Any]:
        """Restore one file, and return its entry in the report. A failure ends only this file."""
        record: dict[str, Any] = {"input": str(source), "output": None, "error": None}
        start = time.perf_counter()
        with tidy_warnings(str(source)) as record["warnings"]:
            try:
                with thread_limit(self.settings.params.get("n_jobs")):
                    self._restore(source, target, record)
            except Exception as error:
                record["error"] = explain(error)
        record["seconds"] = round(time.perf_counter() - start, 3)
        if record["error"]:
            say(f"{count}error: {about(str(source), record['error'])}")
        else:
            say(f"{count}wrote {target} in {record['seconds']:.1f} s")
        return record

    def _restore(self, source: Path, target: Path, record: dict[str, Any]) -> None:
        info = io.read_info(source)
        check_destination(target, self.overwrite, self.inputs)
        check_holds(target, replace(info, dtype=float_dtype(info.dtype)))
        kernels, axes = arranged_with(self.psfs, info, self.settings.params)
        verbose = self.settings.params.get("verbose", sys.stderr.isatty())
        settings = self.settings.for_engine(**axes.layout, verbose=verbose)
        tiled = self.client is not None or streaming.is_large(info)
        record |= {"shape": info.shape, "axes": info.axes, "tiled": tiled, "images": []}
        if not settings.preserve_range and info.dtype.kind != "f":
            info = replace(info, dtype=np.dtype(np.float32))  # the result is not in its counts
        blurred = axes.apply(io.read(source, lazy=tiled))
        with axes.in_file_terms():
            header = axes.header(info)
            if tiled and len(kernels) > 1:
                restored, findings = _channels_in_tiles(blurred, kernels, settings, header)
                shown = kernels[0]
            elif tiled:
                shown = (blur := _read(source, blurred, kernels, axes, settings, header).blur).psf
                restored, findings = _in_tiles(blurred, blur, settings, header)
            else:
                results = _read(source, blurred, kernels, axes, settings, header).solve(None)
                shown = kernels[0] if kernels[1:] else results[0].psf
                warn_of_max_iter(results, settings)
                findings = [sentence for result in results for sentence in result.findings]
                record["images"] = [{key: getattr(r, key) for key in _REPORTED} for r in results]
                restored = np.stack([result.image for result in results]).reshape(blurred.shape)
        record["findings"] = list(dict.fromkeys(findings))
        if NO_DATA in info.metadata:  # a map must not show ground that was never seen
            restored = np.where(np.isnan(blurred), restored.dtype.type(np.nan), restored)
        with streaming.scheduled(self.client) if tiled else nullcontext():
            image = check_range(target, axes.undo(restored), info)
            io.write(target, image, like=info, overwrite=self.overwrite)
        record["output"] = str(target)
        if self.plot is not None:
            self._draw(self.plot, blurred, restored, shown, settings)

    def _draw(self, path: Path, blurred: Any, restored: Any, psf: Array, settings: Any) -> None:
        from matplotlib.figure import Figure
        from skimage.util import img_as_float32

        from ..plotting import plot_before_after

        part = (*middle(blurred, psf.ndim, _PLOTTED_PIXELS), slice(-1 if settings.alpha else None))
        before, after = np.asarray(blurred[part]), np.asarray(restored[part])
        if not settings.preserve_range:
            before = img_as_float32(before)
        figure = plot_before_after(before, after, psf=psf, channel_axis=-1, figure=Figure())
        write_figure(path, figure, self.overwrite)


def _read(
    source: Path, blurred: Any, kernels: list[Array], axes: Arrangement, settings: Any, header: Any
) -> Any:
    blur = blur_for(kernels, blurred, axes.ndim, settings)
    images = read_images(blurred, None, blur, settings, **header)
    if (found := images.blur.estimate) is not None and not found.is_doubtful:  # else it warns
        say(about(str(source), reworded(found.finding)))
    return images


def _in_tiles(blurred: Any, blur: Blur, settings: Any, header: Any) -> tuple[Any, list[str]]:
    images = read_images(streaming.in_tiles(blurred, blur.psf), None, blur, settings, **header)
    return images.restore(None), images.findings


def _channels_in_tiles(
    blurred: Any, kernels: list[Array], settings: Any, header: Any
) -> tuple[Any, list[str]]:
    """Tiles take one PSF, so each channel goes alone. Alpha goes with the last."""
    parts, findings = [], []
    for channel, kernel in enumerate(kernels):
        alpha = settings.alpha and channel == len(kernels) - 1
        one, own = blurred[..., channel : channel + 1 + alpha], replace(settings, alpha=alpha)
        restored, said = _in_tiles(one, blur_for([kernel], one, kernel.ndim, own), own, header)
        parts.append(restored)
        findings += [f"Channel {channel}: {sentence}" for sentence in said]
    joined: Any = np.concatenate(parts, axis=-1)  # Dask keeps it lazy
    return joined.rechunk({blurred.ndim - 1: -1}), findings
