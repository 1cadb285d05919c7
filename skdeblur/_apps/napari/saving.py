"""The settings file, what belongs beside it, and the commands that repeat a run."""

import math
import os
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._checks import float_dtype
from ..._inputs.batch import has_lazy
from ..._typing import Array
from ...io import write
from ...io._atomic import check_destination, staged
from ..settings import Settings, write_json
from .job import Job
from .originals import Original, original_of
from .psfs import Measured
from .task import Plan

_COMMAND = "-command.txt"
_LARGEST_COPY = 2**30  # bytes of a layer that are saved without having been asked for


def save(plans: Sequence[Plan], path: Path, job: Job) -> str:
    """Write the settings to `path`, and return the commands."""
    job.phase, path = "Saving", path.absolute()
    layers = [plan.task.image for plan in plans]
    layers += [psf.layer for plan in plans for psf in plan.task.psfs if isinstance(psf, Measured)]
    # No file is replaced until all are written, or old settings could be left with a new PSF.
    with ExitStack() as drafts:
        files = _Files(path, [layer.path for layer in layers if layer.path], drafts)
        draft = files.draft(path)  # the first to be staged is the last to appear
        original = original_of(plans)
        if original is not None:
            commands = [_command(plans, original, "", files, job)]
        else:
            many = bool(plans[1:])
            tags = [f"-{number}" * many for number in range(len(plans))]
            commands = [
                _command([plan], _input_for(plan, tag, files, job, many), tag, files, job)
                for plan, tag in zip(plans, tags, strict=True)
            ]
        text, settings = "\n".join(commands) + "\n", plans[0].task.settings
        files.draft(files.named(_COMMAND)).write_text(text, encoding="utf-8")
        params = settings.params | (original.params if original else {})
        write_json(draft, Settings(settings.method, params).as_json(), True)
        job.pulse()
    job.find(f"Saved {', '.join(files.names)} in {path.parent}.")
    return text


class _Files:
    """They are named after the settings, and replaced along with them."""

    def __init__(self, settings: Path, inputs: list[Path], drafts: ExitStack) -> None:
        self.settings, self._inputs, self._drafts = settings, inputs, drafts
        self.names: list[str] = []

    def named(self, ending: str) -> Path:
        return self.settings.with_name(self.settings.name.removesuffix(".json") + ending)

    def draft(self, path: Path) -> Path:
        """Where to write what is to become `path`."""
        check_destination(path, True, self._inputs)
        # The dialog has asked only about the settings.
        if path != self.settings and path.exists() and not self.named(_COMMAND).exists():
            raise ValueError(
                f"{path.name} exists, and is not from an earlier save. Choose another name."
            )
        self.names.append(path.name)
        return self._drafts.enter_context(staged(path, True))

    def psf(self, kernel: Array, tag: str) -> str:
        # Without a pixel size: it is on the image's pixels, whatever size the image's file states.
        path = self.named(f"-psf{tag}.tif")
        write(self.draft(path), np.asarray(kernel, float), axes="ZYX"[-kernel.ndim :])
        return str(path)


def _input_for(plan: Plan, tag: str, files: _Files, job: Job, is_one_of_many: bool) -> Original:
    """The layer's file, or else a copy of the layer."""
    original = original_of([plan]) if is_one_of_many else None
    if original is not None:
        assignments = [("--set", f"{name}={value}") for name, value in original.params.items()]
        return replace(original, flags=[*original.flags, *(w for two in assignments for w in two)])
    source = plan.task.image
    axes = source.axes.replace("P", "Q")
    if plan.arrangement.ndim == 2 and not plan.kernels:
        axes = axes.replace("Z", "Q")  # or the estimate would span the volume
    pixels, info = source.pixels, replace(source.info, axes=axes)
    size = math.prod(pixels.shape) * pixels.dtype.itemsize
    if size > _LARGEST_COPY or (plan.is_tiled and has_lazy(pixels.array)):
        job.warn(
            f"The layer {source.name!r} is not a file as it stands, and too large to copy. In the "
            f"command, replace IMAGE by a file with the axes {axes}."
        )
        return Original(Path("IMAGE"), {}, [])
    array, path = np.asarray(pixels.array), files.named(f"-image{tag}.tif")
    write(files.draft(path), array, like=info)
    job.find(f"No file gives the layer {source.name!r} as it was set up here, so a copy was saved.")
    return Original(path, {}, [])


def _command(plans: Sequence[Plan], original: Original, tag: str, files: _Files, job: Job) -> str:
    kernels = [kernel.array for plan in plans for kernel in plan.kernels]
    psfs = [files.psf(k, tag + f"-{i}" * bool(kernels[1:])) for i, k in enumerate(kernels)]
    if not kernels and plans[0].blurs[0].is_found:
        name = Path(files.psf(plans[0].blurs[0].psf, tag)).name
        job.find(
            f"--psf auto finds the same PSF again, and allows for its error as the viewer did. To "
            f"use this estimate on other images, give --psf {name} instead."
        )
    words = ["skdeblur", "restore", str(original.path), "--settings", str(files.settings)]
    words += [word for psf in psfs or ["auto"] for word in ("--psf", psf)]
    words += [*original.flags, "--dtype", float_dtype(plans[0].task.image.pixels.dtype).name]
    words += ["-o", str(files.named(f"-restored{tag}.tif"))]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
