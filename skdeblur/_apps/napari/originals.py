"""Whether a layer's file can stand for the layer. Its pixels may have been changed, or its axes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._watching import Watcher, watched
from ...io import ImageInfo, read
from ...io._tone import names_camera, stated_curve
from ..arrangement import arrange, estimated_ndim, middle
from ..large import is_large, is_streamed
from .source import header_of
from .task import Plan

_COMPARED = 2**20  # pixels of an image that is too large to compare whole


@dataclass(frozen=True)
class Original:
    """A file, and what ``skdeblur restore`` must be told to see it as the widget does."""

    path: Path
    params: dict[str, Any]
    flags: list[str]


def _agree(ours: Any, theirs: Any, ndim: int, in_part: bool) -> bool:
    """Both are (*images, *space, channels), and may differ in axes of length 1 in front."""
    counts = [[n for n in array.shape[: -ndim - 1] if n > 1] for array in (ours, theirs)]
    if counts[0] != counts[1] or ours.shape[-ndim - 1 :] != theirs.shape[-ndim - 1 :]:
        return False
    a, b = (np.asarray(x[middle(x, ndim, _COMPARED)] if in_part else x) for x in (ours, theirs))
    return a.dtype.name == b.dtype.name and np.array_equal(a, b.reshape(a.shape), equal_nan=True)


def _file_of(plans: Sequence[Plan]) -> tuple[ImageInfo, Any] | None:
    paths = {plan.task.image.path for plan in plans}
    if len(paths) > 1 or (info := header_of(paths.pop())) is None or info.path is None:
        return None
    with suppress(ValueError, OSError, ImportError), watched(Watcher()):
        return info, read(info.path, lazy=is_large(info))
    return None


def path_if_unchanged(plan: Plan) -> Path | None:
    """The file, if `io.read` gives the layer's own array."""
    info, pixels = _file_of([plan]) or (None, None)
    if info is None or info.shape != plan.task.image.pixels.shape:
        return None
    theirs = plan.arrangement.apply(pixels)
    is_same = _agree(plan.blurred(), theirs, plan.arrangement.ndim, plan.is_tiled)
    return info.path.absolute() if is_same and info.path else None


def original_of(plans: Sequence[Plan]) -> Original | None:
    """The file from which one command restores all these layers, to the same numbers."""
    info, pixels = _file_of(plans) or (None, None)
    first, ndim = plans[0], plans[0].arrangement.ndim
    if (
        info is None
        or info.path is None
        or is_streamed(info, first.task.settings) != first.is_tiled
    ):
        return None
    if not first.kernels and (plans[1:] or estimated_ndim(info) != ndim):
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
            parts = (
                [theirs[..., i : i + 1] for i in range(theirs.shape[-1])] if plans[1:] else [theirs]
            )
            pairs = zip(ours, parts, strict=True)
            if arrangement.alpha == first.arrangement.alpha and all(
                _agree(a, b, ndim, first.is_tiled) for a, b in pairs
            ):
                # The widget has not seen the file's maps.
                flags = ["--noise", "none", "--mask", "none"] * ("fits_header" in info.metadata)
                return Original(info.path.absolute(), params, flags)
    return None
