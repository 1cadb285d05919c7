"""JPEG, turned upright by its EXIF orientation."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from .._typing import Array
from ._colour import from_cmyk
from ._errors import check_claim
from ._exif import orientation_in, upright
from ._info import ImageInfo, stated, with_history
from ._picture import check_picture, describe, save
from ._text import decode

check = partial(check_picture, with_alpha=False, longest=65500)
_QUALITY = 95  # lower would undo restored detail; higher only grows the file
_LONGEST_BLOCK = 65500  # bytes in one segment, less its label
_IPTC = 0x0404  # among Photoshop's resources


def read_info(path: Path) -> ImageInfo:
    # Not Image.open, whose own limit on pixels is lower than ours.
    with JpegImageFile(path) as picture:
        header = dict(picture.info)
        segments = [content for _, content in picture.applist]
        check_claim(path, picture.size[::-1])
        shape = (picture.height, picture.width, 1 if picture.mode == "L" else 3)
        if picture.mode == "CMYK":
            header.pop("icc_profile", None)
    marks = {b"http://ns.adobe.com/xmp/ext": "the extended XMP", b"MPF\0": "the embedded pictures"}
    facts = stated(
        iptc=header.get("photoshop", {}).get(_IPTC),
        text=stated(Comment=decode(header.get("comment", b"").replace(b"\0", b""))),
        unread=[what for mark, what in marks.items() if any(s.startswith(mark) for s in segments)],
    )
    return describe(path, header, shape, "uint8", **facts)


def read(path: Path) -> Array:
    with JpegImageFile(path) as picture:
        pixels = np.asarray(picture)
        if picture.mode == "CMYK":
            pixels = from_cmyk(pixels, picture.info.get("icc_profile"))
        return upright(pixels, orientation_in(picture.info))


def kept(path: Path, info: ImageInfo) -> set[str]:
    blocks, texts = _blocks(info), list(info.metadata.get("text", {}))
    names = {"icc_profile", "maker_notes", "resolution", *blocks}
    return names | ({"text"} if "comment" in blocks and texts == ["Comment"] else set())


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    options: dict[str, Any] = {"exif": b"", "xmp": b""} | _blocks(info)
    if iptc := options.pop("iptc", None):
        resource = b"8BIM" + struct.pack(">HHI", _IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
        content = b"Photoshop 3.0\0" + resource
        options["extra"] = b"\xff\xed" + struct.pack(">H", len(content) + 2) + content
    save(path, pixels, info, "JPEG", quality=_QUALITY, subsampling=0, **options)


def _blocks(info: ImageInfo) -> dict[str, bytes]:
    """Those that fit in a segment."""
    blocks = {name: info.metadata.get(name) for name in ("exif", "xmp", "iptc")}
    blocks["comment"] = with_history(
        info.metadata.get("text", {}).get("Comment", ""), info
    ).encode()
    room = {"exif": 2**16 - 3}
    return {k: v for k, v in blocks.items() if v and len(v) <= room.get(k, _LONGEST_BLOCK)}
