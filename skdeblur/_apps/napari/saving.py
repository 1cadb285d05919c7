"""What repeats a run: the Python, or the settings file with its PSFs and commands."""

import math
import os
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import float_dtype
from ..._inputs.batch import has_lazy
from ..._typing import Array
from ..._watching import Watcher, watched
from ...io import ImageInfo, read, write
from ...io._atomic import check_destination, staged
from ...io._info import n_bytes
from ...io._picture import names_camera, stated_curve
from ..arrangement import arrange, estimated_ndim, middle
from ..large import is_large, is_streamed
from ..settings import write_json
from ..work import in_tiles
from .job import Job
from .psfs import Measured
from .source import header_of
from .task import Plan

_COMMAND = "-command.txt"
_LARGEST_COPY = 2**30  # bytes of a layer that are saved without having been asked for
_COMPARED = 2**20  # pixels of an image that is too large to compare whole
_IMPORTS = {
    "da.": "import dask.array as da",
    "viewer.": "import napari",
    "np.": "import numpy as np",
    "polygon2mask(": "from skimage.draw import polygon2mask",
}


def save(plans: Sequence[Plan], path: Path, job: Job) -> str:
    """Write the settings to `path`, and return the commands."""
    job.phase, path = "Saving", path.absolute()
    layers = [plan.task.image for plan in plans]
    layers += [psf.layer for plan in plans for psf in plan.task.psfs if isinstance(psf, Measured)]
    # No file is replaced until all are written, or old settings could be left with a new PSF.
    with _Files(path, [layer.path for layer in layers if layer.path], job) as files:
        draft = files.draft(path)  # the first to be staged is the last to appear
        text = "".join(f"{command}\n" for command in files.commands(plans))
        files.draft(files.named(_COMMAND)).write_text(text, encoding="utf-8")
        write_json(draft, plans[0].task.settings.as_json(), True)
        job.pulse()
    job.find(f"Saved {', '.join(files.names)} in {path.parent}.")
    return text


class _Files(ExitStack):
    """The files of one save. They are named after the settings, and replaced along with them."""

    def __init__(self, settings: Path, inputs: list[Path], job: Job) -> None:
        super().__init__()
        self.settings, self._inputs, self._job = settings, inputs, job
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
        return self.enter_context(staged(path, True))

    def commands(self, plans: Sequence[Plan], tag: str = "") -> list[str]:
        """One for all the layers if a file holds them, and else one for each."""
        original = _original_of(plans)
        if original is None and plans[1:]:
            return [self.commands([plan], f"-{n}")[0] for n, plan in enumerate(plans)]
        first, kernels = plans[0], [kernel.array for plan in plans for kernel in plan.kernels]
        words = ["skdeblur", "restore", *(original or [self._copy(first, tag)])]
        words += ["--settings", str(self.settings)]
        psfs = [self._psf(k, tag + f"-{i}" * bool(kernels[1:])) for i, k in enumerate(kernels)]
        words += [word for psf in psfs or [first.task.model] for word in ("--psf", psf)]
        if not kernels and first.blurs[0].is_found:
            name = Path(self._psf(first.blurs[0].typical_psf, tag)).name
            self._job.find(
                f"--psf {first.task.model} finds the same PSF again, and allows for its error as "
                f"the viewer did. To use this estimate on other images, give --psf {name} instead."
            )
        if first.task.outline is not None:
            region = first.arrangement.apply(first.task.outline.marks()[0]).any(axis=-1).squeeze()
            write(self.draft(path := self.named(f"-region{tag}.tif")), np.uint8(region))
            words += ["--region", str(path)]
        words += ["--dtype", float_dtype(first.task.image.pixels.dtype).name]
        words += ["-o", str(self.named(f"-restored{tag}.tif"))]
        return [subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)]

    def _psf(self, kernel: Array, tag: str) -> str:
        # Without a pixel size: it is on the image's pixels, whatever size the image's file states.
        path = self.named(f"-psf{tag}.tif")
        write(self.draft(path), np.asarray(kernel, float), axes="ZYX"[-kernel.ndim :])
        return str(path)

    def _copy(self, plan: Plan, tag: str) -> str:
        """Save the layer itself, and return what stands for it in the command."""
        source, path = plan.task.image, self.named(f"-image{tag}.tif")
        axes, layer = source.axes.replace("P", "Q"), f"layer {source.name!r}"
        if plan.arrangement.ndim == 2 and not plan.kernels:
            axes = axes.replace("Z", "Q")  # or the estimate would span the volume
        array, info = source.pixels.array, replace(source.info, axes=axes)
        if n_bytes(info) > _LARGEST_COPY or (plan.is_tiled and has_lazy(array)):
            self._job.warn(
                f"The {layer} is not a file as it stands, and too large to copy. In the command, "
                f"replace IMAGE by a file with the axes {axes}."
            )
            return "IMAGE"
        write(self.draft(path), np.asarray(array), like=info)
        self._job.find(f"No file gives the {layer} as it was set up here, so a copy was saved.")
        return str(path)


def _agree(ours: Any, theirs: Any, ndim: int, in_part: bool) -> bool:
    """Both are (*images, *space, channels), and may differ in axes of length 1 in front."""
    counts = [[n for n in array.shape[: -ndim - 1] if n > 1] for array in (ours, theirs)]
    if counts[0] != counts[1] or ours.shape[-ndim - 1 :] != theirs.shape[-ndim - 1 :]:
        return False
    a, b = (np.asarray(x[middle(x, ndim, _COMPARED)] if in_part else x) for x in (ours, theirs))
    return a.dtype.name == b.dtype.name and np.array_equal(a, b.reshape(a.shape), equal_nan=True)


def _file_of(plans: Sequence[Plan]) -> tuple[Path, ImageInfo, Any] | None:
    """The one file that all the layers come from, with its header and its pixels."""
    path, *others = {plan.task.image.path for plan in plans}
    if others or path is None or (info := header_of(path)) is None:
        return None
    with suppress(ValueError, OSError, ImportError), watched(Watcher()):
        return path.expanduser().absolute(), info, read(path, lazy=is_large(info))
    return None


def _path_if_unchanged(plan: Plan) -> Path | None:
    """The file, if `io.read` gives the layer's own array."""
    if (file := _file_of([plan])) is None or file[1].shape != plan.task.image.pixels.shape:
        return None
    theirs = plan.arrangement.apply(file[2])
    return file[0] if _agree(plan.blurred(), theirs, plan.arrangement.ndim, plan.is_tiled) else None


def _original_of(plans: Sequence[Plan]) -> list[str] | None:
    """The file and the flags by which one command restores these layers, to the same numbers."""
    if (file := _file_of(plans)) is None:
        return None
    (path, info, pixels), first, ndim = file, plans[0], plans[0].arrangement.ndim
    if is_streamed(info, first.task.settings) != first.is_tiled:
        return None
    if not first.kernels and (plans[1:] or estimated_ndim(info, first.task.model) != ndim):
        return None
    # The command line takes these hints from a photograph. The widget, like `deblur`, does not.
    if "transfer" not in first.task.settings.params and (stated_curve(info) or names_camera(info)):
        return None
    if "mosaic" not in first.task.settings.params and "mosaic" in info.metadata:
        return None
    ours = [plan.blurred() for plan in plans]
    for params in [{}, *({"channel_axis": axis} for axis in (None, *range(len(info.shape))))]:
        with suppress(ValueError), watched(Watcher()):
            arrangement = arrange(info, ndim, params)
            theirs = arrangement.apply(pixels)
            channels = (theirs[..., i : i + 1] for i in range(theirs.shape[-1]))
            pairs = zip(ours, list(channels) if plans[1:] else [theirs], strict=True)
            are_same = (_agree(a, b, ndim, first.is_tiled) for a, b in pairs)
            if arrangement.alpha == first.arrangement.alpha and all(are_same):
                # The widget has not seen the file's maps.
                flags = ["--noise", "none", "--mask", "none"] * ("fits_header" in info.metadata)
                return [str(path), *flags, *(f"--set={name}={params[name]}" for name in params)]
    return None


def script_for(plans: Sequence[Plan], reads_files: bool = True) -> str:
    """It leaves the result in ``restored``, as a list if there are several layers."""
    blocks = ["\n".join(_lines(plan, reads_files)) for plan in plans]
    if blocks[1:]:
        each = [f"{block}\nlayers.append(restored)" for block in blocks]
        blocks = ["layers = []", *each, "restored = layers"]
    body = "\n\n".join(blocks)
    imports = [line for name, line in _IMPORTS.items() if name in body]
    viewer = "viewer = napari.current_viewer()\n" * ("viewer." in body)
    return "\n".join([*imports, "import skdeblur", "", viewer + body, ""])


def _lines(plan: Plan, reads_files: bool) -> list[str]:
    source, order, ndim = plan.task.image, plan.arrangement.order, plan.arrangement.ndim
    has_channels = len(order) == source.pixels.ndim
    order = order[: source.pixels.ndim]
    shape = tuple(source.pixels.shape[axis] for axis in order)
    if reads_files and (path := _path_if_unchanged(plan)):
        lines = [f"image = skdeblur.io.read({str(path)!r}{', lazy=True' * plan.is_tiled})"]
    else:
        lines = [f"image = {'da' if plan.is_tiled else 'np'}.asarray({source.code})"]
    if is_moved := list(order) != sorted(order):
        letters = ", ".join(source.axes[axis] for axis in order)
        lines.append(f"image = image.transpose({order})  # {letters}")
    options = {"method": plan.task.method} if plan.task.method != "auto" else {}
    arguments = options | dict(plan.task.params)
    if has_channels:
        arguments |= {"channel_axis": -1} | ({"alpha": True} if plan.arrangement.alpha else {})
    rest = "".join(f", {name}={value!r}" for name, value in arguments.items())
    if plan.task.outline is not None:
        marks = f"{plan.task.outline.marks()[1]}{f'.transpose({order})' * is_moved}"
        lines.append(f"region = np.broadcast_to({marks}, image.shape){'.any(-1)' * has_channels}")
        flat = f".reshape(-1, *{plan.region.shape[-3:]})" * (not plan.kernels and ndim == 3)
        rest += f", region=region{flat}"
    codes = [kernel.code for kernel in plan.kernels]
    if codes[1:]:
        lines += ["psf = [  # one for each channel", *(f"    {code}," for code in codes), "]"]
    else:
        lines.append(f"psf = {codes[0] if codes else repr(plan.task.model)}")

    def tiles(part: int) -> tuple[int, ...]:
        lazy = plan.arrangement.apply(source.pixels.lazy())
        sizes = in_tiles(lazy, plan.blurs[part]).chunksize[-ndim - 1 : -1]
        return (*[1] * (len(shape) - ndim - has_channels), *sizes, *[-1] * has_channels)

    if not codes and ndim == 3:
        one = shape[-ndim - has_channels :]
        lines += [
            "# image_shape makes the estimate span a volume, and not a plane.",
            *["# Its tiles differ from the viewer's, and so does the result, slightly."]
            * plan.is_tiled,
            f"rows = image.reshape(-1, {math.prod(one)})",
            f"restored = skdeblur.deblur(rows, psf, image_shape={one}{rest}).reshape(image.shape)",
        ]
    elif plan.is_tiled and codes[1:]:
        calls = (
            f"    skdeblur.deblur(image[..., {i}:{i + 1}].rechunk({tiles(i)}), psf[{i}]{rest}),"
            for i in range(len(codes))
        )
        lines += ["channels = [", *calls, "]", "restored = da.concatenate(channels, axis=-1)"]
    else:
        image = f"image.rechunk({tiles(0)})" if plan.is_tiled else "image"
        lines.append(f"restored = skdeblur.deblur({image}, psf{rest})")
    if is_moved:
        lines.append(f"restored = restored.transpose({tuple(np.argsort(order).tolist())})")
    return lines + ["restored = restored.compute()"] * plan.is_tiled
