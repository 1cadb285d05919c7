"""WebP. It is written without loss."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from .._typing import Array
from ._exif import orientation_in, upright, with_software
from ._info import ImageInfo, ascii_history
from ._picture import check_picture, describe, save, warn_of_frames

KEPT = {"icc_profile", "exif", "maker_notes", "xmp"}
check = partial(check_picture, with_alpha=True, longest=16383)
_EFFORT = 2  # of 6; more takes longer than the restoration, for a few percent


def read_info(path: Path) -> ImageInfo:
    with WebPImageFile(path) as picture:
        return describe(path, picture.info, (*picture.size[::-1], len(picture.mode)), "uint8")


def read(path: Path) -> Array:
    with WebPImageFile(path) as picture:
        warn_of_frames(path, picture.n_frames)
        return upright(np.asarray(picture), orientation_in(picture.info))


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    options: dict[str, Any] = {"lossless": True, "exact": True, "method": _EFFORT}
    if history := ascii_history(info):
        options["exif"] = with_software(info.metadata.get("exif"), history)
    save(path, pixels, info, "WEBP", **options)
