"""Windows bitmaps."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from .._typing import Array
from ._errors import check_claim
from ._info import ImageInfo
from ._picture import check_picture, describe, save

KEPT = {"resolution"}
check = partial(check_picture, with_alpha=False)


def _shown_mode(picture: BmpImageFile) -> str:
    if picture.mode != "P":
        return "L" if picture.mode == "1" else picture.mode
    assert picture.palette is not None
    entries = np.frombuffer(bytes(picture.palette.palette), np.uint8)
    colours = entries.reshape(-1, len(picture.palette.rawmode or "RGB"))[:, :3]
    return "RGB" if np.ptp(colours, axis=1).any() else "L"


def read_info(path: Path) -> ImageInfo:
    with BmpImageFile(path) as picture:
        check_claim(path, picture.size[::-1])
        shape = (picture.height, picture.width, len(_shown_mode(picture)))
        return describe(path, picture.info, shape, "uint8")


def read(path: Path) -> Array:
    with BmpImageFile(path) as picture:
        return np.asarray(picture.convert(_shown_mode(picture)))


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    save(path, pixels, info, "BMP")
