"""PNG. Pillow reads the header, and libpng the pixels: Pillow would cut 16-bit colour to 8."""

import logging
import struct
import zlib
from pathlib import Path

import imagecodecs
from PIL.PngImagePlugin import PngImageFile

from .._typing import Array
from .._warn import warn
from ._errors import CutOffError, captured_log
from ._info import ImageInfo, dots_per_inch
from ._picture import as_picture, check_picture, describe, upright

_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type; 3 is a palette
_HEADER_SIZE = 33  # the signature and the IHDR chunk


def read_info(path: Path) -> ImageInfo:
    with path.open("rb") as file:
        bits, colour_type = file.read(_HEADER_SIZE)[24:26]
    with PngImageFile(path) as picture:
        channels = _CHANNELS[colour_type] + ("transparency" in picture.info)
        return describe(picture, channels, "uint16" if bits == 16 else "uint8")


def read(path: Path) -> Array:
    data = path.read_bytes()
    if b"\0\0\0\0IEND" not in data:
        raise CutOffError
    with PngImageFile(path) as picture, captured_log(logging.getLogger("imagecodecs")):
        if picture.n_frames > 1:
            warn(f"{str(path)!r} holds {picture.n_frames} images; only the first was read.")
        return upright(imagecodecs.png_decode(data), picture)


def check(path: Path, info: ImageInfo) -> None:
    check_picture(path, info, with_alpha=True)


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    data = bytes(imagecodecs.png_encode(as_picture(pixels, info)))
    extras = b""
    if profile := info.metadata.get("icc_profile"):
        extras += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
    elif (intent := info.metadata.get("png_srgb")) is not None:
        extras += _chunk(b"sRGB", bytes([intent]))
    if gamma := info.metadata.get("png_gamma"):
        extras += _chunk(b"gAMA", struct.pack(">I", round(100_000 * gamma)))
    if dpi := dots_per_inch(info):
        extras += _chunk(b"pHYs", struct.pack(">IIB", *(round(n / 0.0254) for n in dpi), 1))
    path.write_bytes(data[:_HEADER_SIZE] + extras + data[_HEADER_SIZE:])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
