"""JPEG, turned upright by its EXIF orientation."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image
from PIL.JpegImagePlugin import JpegImageFile

from .._typing import Array
from ._info import ImageInfo, dots_per_inch
from ._picture import as_picture, check_picture, describe, upright

_QUALITY = 95  # lower would undo restored detail; higher only grows the file
_MAX_SIDE = 65500


def read_info(path: Path) -> ImageInfo:
    # Not Image.open, whose own limit on pixels is lower than ours.
    with JpegImageFile(path) as picture:
        return describe(picture, 1 if picture.mode == "L" else 3, "uint8")


def read(path: Path) -> Array:
    with JpegImageFile(path) as picture:
        pixels = np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        return upright(pixels, picture)


def check(path: Path, info: ImageInfo) -> None:
    check_picture(path, info, with_alpha=False)
    if max(info.shape) > _MAX_SIDE:
        raise ValueError(
            f"Cannot write {path.name!r}: a JPEG's sides end at {_MAX_SIDE}; got {info.shape}."
        )


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    pixels = as_picture(pixels, info)
    options: dict[str, Any] = {"icc_profile": info.metadata.get("icc_profile")}
    if "exif" in info.metadata:
        options["exif"] = exif = Image.Exif()
        exif.load(info.metadata["exif"])
        exif.pop(ExifTags.Base.Orientation, None)  # the pixels are upright now
    if (dpi := dots_per_inch(info)) and max(dpi) < 2**16:
        options["dpi"] = dpi
    # Through memory, because Pillow overlooks a short write to a file.
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "JPEG", quality=_QUALITY, subsampling=0, **options)
    path.write_bytes(encoded.getvalue())
