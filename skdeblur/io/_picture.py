"""What PNG and JPEG share: one upright 2-D picture, with its colours last."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from .._typing import Array
from ._info import ImageInfo, stated_sizes

# For each EXIF orientation: whether to swap the axes, then the steps along y and x.
_UPRIGHT = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def describe(picture: Image.Image, channels: int, dtype: str) -> ImageInfo:
    """The header of a picture as it is once upright."""
    step = -1 if _turn(picture)[0] else 1
    shape = (picture.height, picture.width)[::step] + (channels,) * (channels > 1)
    x, y = picture.info.get("dpi", (0, 0))[::step]
    sizes = stated_sizes({"Y": 1 / float(y), "X": 1 / float(x)} if x and y else {})
    metadata: dict[str, Any] = {}
    if picture.info.get("icc_profile") and picture.mode != "CMYK":
        metadata["icc_profile"] = picture.info["icc_profile"]
    if picture.info.get("exif"):
        metadata["exif"] = picture.info["exif"]
    metadata |= {
        f"png_{key}": picture.info[key] for key in ("srgb", "gamma") if key in picture.info
    }
    axes, unit = "YXS"[: len(shape)], "inch" if sizes else None
    return ImageInfo(shape, np.dtype(dtype), axes, channels in (2, 4), sizes, unit, metadata)


def upright(pixels: Array, picture: Image.Image) -> Array:
    swap, down, across = _turn(picture)
    return (pixels.swapaxes(0, 1) if swap else pixels)[::down, ::across]


def as_picture(pixels: Array, info: ImageInfo) -> Array:
    """The pixels of one picture with their colours last."""
    if pixels.ndim == 3 and info.channel_axis is not None:
        pixels = np.moveaxis(pixels, info.channel_axis, -1)
        pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    return np.ascontiguousarray(pixels)


def check_picture(path: Path, info: ImageInfo, with_alpha: bool) -> None:
    if len(info.shape) == 3 and info.channel_axis is not None:
        channels = info.shape[info.channel_axis]
        # A fourth band from a file that does not call it opacity must not turn into that.
        opacity = with_alpha and (info.alpha or info.path is None)
        if channels in (1, 3) or (channels in (2, 4) and opacity):
            return
    if len(info.shape) == 2:
        return
    raise ValueError(
        f"Cannot write {path.name!r}: the format holds one grey or RGB picture, "
        f"{'with or ' * with_alpha}without alpha; got shape {info.shape} with axes "
        f"{info.axes}. A TIFF holds any shape."
    )


def _turn(picture: Image.Image) -> tuple[bool, int, int]:
    # The base class reads only what came with the header; PNG's own method decodes the pixels.
    orientation = Image.Image.getexif(picture).get(ExifTags.Base.Orientation, 1)
    return _UPRIGHT.get(orientation, (False, 1, 1))
