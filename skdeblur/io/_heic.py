"""HEIC, as phones write it. The decoder turns the pixels upright.

pi-heif is discontinued, and stays: the wheels of pillow-heif and of libheif's other kept bindings
link x265, which is under the GPL, and those of imagecodecs have no HEIF.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import pi_heif

from .._typing import Array
from ._errors import CutOffError
from ._exif import upright_blocks
from ._info import ImageInfo, stated
from ._picture import describe, warn_of_frames

_PLAIN_COLOURS = {"color_primaries": (1, 2), "transfer_characteristics": (1, 2, 6, 13)}


def _opened(path: Path) -> Any:
    """Its box of pixels must end within the file, as libheif would paint missing tiles green."""
    data, start = path.read_bytes(), 0
    while start + 16 <= len(data):
        size, kind, long_size = struct.unpack_from(">I4sQ", data, start)
        start += max({0: len(data) - start, 1: long_size}.get(size, size), 8)
        if kind == b"mdat" and start > len(data):
            raise CutOffError
    return pi_heif.open_heif(data, convert_hdr_to_8bit=False)


def read_info(path: Path) -> ImageInfo:
    picture = _opened(path)
    header, bands = dict(picture.info), picture.mode.partition(";")[0]
    # These no longer ask for a turn, so `describe` makes none.
    header |= {"exif": None, "xmp": None} | upright_blocks(header.get("exif"), header.get("xmp"))
    others = header.get("depth_images") or header.get("aux")
    facts = stated(unread=[*header.get("unread", []), *["the depth and gain maps"] * bool(others)])
    colours = header.get("nclx_profile") or {}
    if any(colours.get(name, 2) not in plain for name, plain in _PLAIN_COLOURS.items()):
        facts["png_colour"] = {"cICP": bytes([*(colours[name] for name in _PLAIN_COLOURS), 0, 1])}
    dtype = "uint16" if ";" in picture.mode else "uint8"
    return describe(path, header, (*picture.size[::-1], len(bands)), dtype, **facts)


def read(path: Path) -> Array:
    picture = _opened(path)
    warn_of_frames(path, len(picture))
    return np.array(picture)  # a copy: the decoder frees its pixels along with `picture`
