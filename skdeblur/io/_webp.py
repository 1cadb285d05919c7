"""WebP. It is written without loss."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from .._typing import Array
from ._exif import upright, with_software
from ._history import in_ascii
from ._info import ImageInfo
from ._picture import check_picture, describe, orientation_in, save, warn_of_frames

_EFFORT = 2  # of 6; more takes longer than the restoration, for a few percent


def read_info(path: Path) -> ImageInfo:
    with WebPImageFile(path) as picture:
        return describe(path, picture.info, (*picture.size[::-1], len(picture.mode)), "uint8")


def read(path: Path) -> Array:
    with WebPImageFile(path) as picture:
        warn_of_frames(path, picture.n_frames)
        return upright(np.asarray(picture), orientation_in(picture.info))


def check(path: Path, info: ImageInfo) -> None:
    check_picture(path, info, with_alpha=True, longest=16383)


def kept(path: Path, info: ImageInfo) -> set[str]:
    return {"icc_profile", "exif", "maker_notes", "xmp"}


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    options: dict[str, Any] = {"lossless": True, "exact": True, "method": _EFFORT}
    if history := in_ascii(info):
        options["exif"] = with_software(info.metadata.get("exif"), history)
    save(path, pixels, info, "WEBP", **options)
