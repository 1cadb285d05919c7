"""PNG. Pillow reads the header, and libpng the pixels: Pillow would cut 16-bit colour to 8."""

import os
import struct
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngImageFile, PngInfo, PngStream, putchunk

from .._typing import Array
from ._errors import CutOffError, captured_log, check_claim
from ._exif import PREFIX, orientation_in, upright
from ._info import ImageInfo, Part, dots_per_inch, stated, with_history
from ._picture import as_picture, describe, warn_of_frames

KEPT = {"icc_profile", "exif", "maker_notes", "xmp", "text", "resolution"}
KEPT |= {"png_gamma", "png_colour"}
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type; 3 is a palette
_HEADER_SIZE = 33  # the signature and the IHDR chunk
_COLOUR_CHUNKS = (b"cHRM", b"cICP", b"mDCV", b"cLLI")
_XMP = "XML:com.adobe.xmp"


def _header(path: Path) -> dict[Any, Any]:
    """Pillow's ``info``, with what follows the pixels too, and the chunks that it skips."""
    with PngImageFile(path) as picture:
        header: dict[Any, Any] = picture.info | {"size": picture.size, "frames": picture.n_frames}
    colour = {}
    with path.open("rb") as file:
        header["bits"], header["colour_type"] = file.read(_HEADER_SIZE)[24:26]
        check_claim(path, header["size"][::-1])
        stream = PngStream(file)
        while (chunk := stream.read())[0] != b"IEND":
            kind, start, length = chunk
            if kind in _COLOUR_CHUNKS:
                colour[kind.decode()] = file.read(length)
            elif kind in (b"tEXt", b"zTXt", b"iTXt", b"eXIf"):
                stream.call(kind, start, length)
            if file.seek(start + length + 4) >= os.fstat(file.fileno()).st_size:
                raise CutOffError
    blocks = {name: stream.im_info.get(name) for name in ("exif", "xmp")}
    blocks = {name: block for name, block in blocks.items() if isinstance(block, bytes)}
    text = {key: str(words) for key, words in stream.im_text.items() if key not in (_XMP, "exif")}
    return header | {"exif": None, "xmp": None} | blocks | {"text": text, "colour": colour}


def read_info(path: Path) -> ImageInfo:
    header = _header(path)
    channels = _CHANNELS[header["colour_type"]] + ("transparency" in header)
    facts = {f"png_{key}": header[key] for key in ("srgb", "gamma") if key in header}
    facts |= stated(text=header["text"], png_colour=header["colour"])
    dtype = "uint16" if header["bits"] == 16 else "uint8"
    return describe(path, header, (*header["size"][::-1], channels), dtype, **facts)


def read(path: Path) -> Array:
    header = _header(path)
    warn_of_frames(path, header["frames"])
    with captured_log("imagecodecs"):
        return upright(imagecodecs.png_decode(path.read_bytes()), orientation_in(header))


def parts(path: Path, info: ImageInfo) -> list[Part]:
    return [as_picture(info, with_alpha=True)]


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    metadata, extras = info.metadata, PngInfo()
    for kind, body in metadata.get("png_colour", {}).items():
        extras.add(kind.encode(), body)
    if profile := metadata.get("icc_profile"):
        extras.add(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
    elif (intent := metadata.get("png_srgb")) is not None:
        extras.add(b"sRGB", bytes([intent]))
    if gamma := metadata.get("png_gamma"):
        extras.add(b"gAMA", struct.pack(">I", round(100_000 * gamma)))
    if dpi := dots_per_inch(info):
        extras.add(b"pHYs", struct.pack(">IIB", *(round(n / 0.0254) for n in dpi), 1))
    if exif := metadata.get("exif"):
        extras.add(b"eXIf", exif.removeprefix(PREFIX))
    if xmp := metadata.get("xmp"):
        extras.add_itxt(_XMP, xmp)
    text = metadata.get("text", {})
    text = text | stated(Software=with_history(text.get("Software", ""), info))
    for key, words in text.items():
        extras.add_text(key, words)
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    with path.open("wb") as file:
        file.write(data[:_HEADER_SIZE])
        for kind, body, _ in extras.chunks:
            putchunk(file, kind, body)
        file.write(data[_HEADER_SIZE:])
