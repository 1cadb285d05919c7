"""JPEG, WebP and BMP, through Pillow. WebP is written without loss."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.WebPImagePlugin import WebPImageFile

from .._typing import Array
from ._errors import check_claim
from ._exif import orientation_in, upright, with_software
from ._info import ImageInfo, Part, ascii_history, dots_per_inch, stated, with_history
from ._picture import as_picture, describe, from_cmyk, warn_of_frames
from ._text import decode

_READERS: Any = {b"\xff\xd8": JpegImageFile, b"RI": WebPImageFile, b"BM": BmpImageFile}
_LONGEST = {"JPEG": 65500, "WEBP": 16383, "BMP": 2**31}  # pixels along a side
_QUALITY = 95  # lower would undo restored detail; higher only grows the file
_EFFORT = 2  # of WebP's 6; more takes longer than the restoration, for a few percent
# Bytes in one segment of a JPEG, less its label.
_ROOM = {"exif": 2**16 - 3, "xmp": 65500, "iptc": 65500, "comment": 65500}
_IPTC = 0x0404  # among Photoshop's resources
_UNREAD = {b"http://ns.adobe.com/xmp/ext": "the extended XMP", b"MPF\0": "the embedded pictures"}


def _opened(path: Path) -> Any:
    """Not by Image.open, whose own limit on pixels is lower than ours."""
    with path.open("rb") as file:
        return _READERS[file.read(2)](path)


def _shown_mode(picture: Any) -> str:
    if picture.mode != "P":
        return {"1": "L", "CMYK": "RGB"}.get(picture.mode, picture.mode)
    entries = np.frombuffer(bytes(picture.palette.palette), np.uint8)
    colours = entries.reshape(-1, len(picture.palette.rawmode or "RGB"))[:, :3]
    return "RGB" if np.ptp(colours, axis=1).any() else "L"


def read_info(path: Path) -> ImageInfo:
    with _opened(path) as picture:
        header, shape = dict(picture.info), (*picture.size[::-1], len(_shown_mode(picture)))
    if picture.format != "WEBP":  # which packs a flat picture of any size into a few bytes
        check_claim(path, shape[:2])
    if picture.mode == "CMYK":
        header.pop("icc_profile", None)
    segments = [content for _, content in getattr(picture, "applist", [])]
    facts = stated(
        iptc=header.get("photoshop", {}).get(_IPTC),
        text=stated(Comment=decode(header.get("comment", b"").replace(b"\0", b""))),
        unread=[_UNREAD[mark] for mark in _UNREAD if any(s.startswith(mark) for s in segments)],
    )
    return describe(path, header, shape, "uint8", **facts)


def read(path: Path) -> Array:
    with _opened(path) as picture:
        warn_of_frames(path, getattr(picture, "n_frames", 1))
        is_indexed = picture.mode in ("P", "1")
        pixels = np.asarray(picture.convert(_shown_mode(picture)) if is_indexed else picture)
        if picture.mode == "CMYK":
            pixels = from_cmyk(pixels, picture.info.get("icc_profile"))
        return upright(pixels, orientation_in(picture.info))


def _kind(path: Path) -> str:
    return {"webp": "WEBP", "bmp": "BMP"}.get(path.name.lower().rpartition(".")[2], "JPEG")


def parts(path: Path, info: ImageInfo) -> list[Part]:
    return [as_picture(info, _kind(path) == "WEBP", _LONGEST[_kind(path)])]


def kept(path: Path, info: ImageInfo) -> set[str]:
    if (kind := _kind(path)) != "JPEG":
        return {"icc_profile", "exif", "maker_notes", "xmp"} if kind == "WEBP" else {"resolution"}
    blocks, texts = _segments(info), list(info.metadata.get("text", {}))
    names = {"icc_profile", "maker_notes", "resolution", *blocks}
    return names | ({"text"} if "comment" in blocks and texts == ["Comment"] else set())


def _segments(info: ImageInfo) -> dict[str, bytes]:
    """The blocks of metadata that fit into a JPEG."""
    comment = with_history(info.metadata.get("text", {}).get("Comment", ""), info)
    blocks = info.metadata | {"comment": comment.encode()}
    return {k: blocks[k] for k, room in _ROOM.items() if 0 < len(blocks.get(k) or b"") <= room}


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    options = {k: v for k, v in info.metadata.items() if k in ("icc_profile", "exif", "xmp")}
    if (dpi := dots_per_inch(info)) and max(dpi) < 2**16:
        options["dpi"] = dpi
    if (kind := _kind(path)) == "JPEG":
        options |= {"quality": _QUALITY, "subsampling": 0, "exif": b"", "xmp": b""}
        options |= _segments(info)
    if iptc := options.pop("iptc", None):
        resource = b"8BIM" + struct.pack(">HHI", _IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
        content = b"Photoshop 3.0\0" + resource
        options["extra"] = b"\xff\xed" + struct.pack(">H", len(content) + 2) + content
    if kind == "WEBP":
        options |= {"lossless": True, "exact": True, "method": _EFFORT}
        if history := ascii_history(info):
            options["exif"] = with_software(info.metadata.get("exif"), history)
    # Through memory, because Pillow overlooks a short write to a file.
    Image.fromarray(pixels).save(encoded := io.BytesIO(), kind, **options)
    path.write_bytes(encoded.getvalue())
