"""EXIF and XMP, for pixels that have been turned upright."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from .._typing import Array
from ._info import stated

PREFIX = b"Exif\0\0"
#: The tags of a TIFF's first directory that describe the picture, and not how it is stored.
DESCRIPTIVE = (
    *(Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright, Base.Rating),
    *(Base.DocumentName, Base.PageName, Base.HostComputer),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
)
# For each orientation: whether to swap the axes, then the steps along y and x.
_UPRIGHT = {2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1)}
_UPRIGHT |= {5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1)}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))(\d)""")
_ENTRY = 12  # bytes: a tag, a type, a count, and a value or its offset


def turn(orientation: object) -> tuple[bool, int, int]:
    return _UPRIGHT.get(orientation if isinstance(orientation, int) else 1, (False, 1, 1))


def upright(pixels: Array, orientation: object) -> Array:
    swap, down, across = turn(orientation)
    return (pixels.swapaxes(0, 1) if swap else pixels)[::down, ::across]


def parsed(block: bytes | None) -> Image.Exif:
    """A damaged block gives what can be read of it."""
    exif = Image.Exif()
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        exif.load(block or b"")
        exif.get_ifd(IFD.Exif)
        return exif
    return Image.Exif()


def orientation_in(header: dict[Any, Any]) -> object:
    """From what Pillow calls a picture's ``info``."""
    in_xmp = _XMP_ORIENTATION.search(header.get("xmp") or b"")
    return parsed(header.get("exif")).get(Base.Orientation, in_xmp and int(in_xmp[2]))


def upright_blocks(exif: bytes | None, xmp: bytes | str | None) -> dict[str, Any]:
    """Entries for `ImageInfo.metadata` that ask for no second turn."""
    if isinstance(xmp, str):
        xmp = xmp.encode()
    xmp = xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    try:
        return stated(exif=exif and PREFIX + _unturned(exif.removeprefix(PREFIX)), xmp=xmp)
    except (struct.error, KeyError):
        return stated(xmp=xmp, unread=["the EXIF block, which is damaged"])


def _unturned(block: bytes) -> bytes:
    """Edited in place: maker notes hold offsets into the block, so nothing else may move."""
    order, data = {b"II": "<", b"MM": ">"}[block[:2]], bytearray(block)

    def entries(start: int) -> Iterator[tuple[int, int]]:
        for index in range(struct.unpack_from(f"{order}H", data, start)[0]):
            place = start + 2 + _ENTRY * index
            yield struct.unpack_from(f"{order}H10x", data, place)[0], place

    (first,) = struct.unpack_from(f"{order}I", data, 4)
    listed = list(entries(first))
    places = dict(listed)
    if Base.Orientation not in places:
        return block
    orientation = parsed(block).get(Base.Orientation)
    if turn(orientation)[0] and IFD.Exif in places:
        inner = dict(entries(struct.unpack_from(f"{order}I", data, places[IFD.Exif] + 8)[0]))
        if (x := inner.get(Base.ExifImageWidth)) and (y := inner.get(Base.ExifImageHeight)):
            data[x + 2 : x + _ENTRY] = block[y + 2 : y + _ENTRY]
            data[y + 2 : y + _ENTRY] = block[x + 2 : x + _ENTRY]
    place, end = places[Base.Orientation], listed[-1][1] + _ENTRY
    # The thumbnail would lie on its side, so it is unlinked.
    link = bytes(4) if orientation in _UPRIGHT else block[end : end + 4]
    data[place : end + 4] = block[place + _ENTRY : end] + link + bytes(_ENTRY)
    struct.pack_into(f"{order}H", data, first, len(listed) - 1)
    return bytes(data)


def with_software(block: bytes | None, lines: list[str]) -> bytes:
    """With `lines` added to its Software tag, in a first directory at its end: nothing may move."""
    data = (block or Image.Exif().tobytes()).removeprefix(PREFIX)
    order, data = "<" if data[:2] == b"II" else ">", data + bytes(len(data) % 2)
    text = "\n".join(filter(None, [str(parsed(block).get(Base.Software, "")), *lines]))
    words = text.encode("latin-1", "replace") + bytes(2 - len(text) % 2)
    (first,) = struct.unpack_from(f"{order}I", data, 4)
    end = first + 2 + _ENTRY * struct.unpack_from(f"{order}H", data, first)[0]
    entries = dict(struct.iter_unpack(f"{order}H10s", data[first + 2 : end]))
    entries[Base.Software] = struct.pack(f"{order}HII", 2, len(text) + 1, len(data))
    listed = b"".join(struct.pack(f"{order}H10s", *entry) for entry in sorted(entries.items()))
    directory = struct.pack(f"{order}H", len(entries)) + listed + data[end : end + 4]
    start = struct.pack(f"{order}I", len(data) + len(words))
    return PREFIX + data[:4] + start + data[8:] + words + directory


def directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    """The exposure and the place, without the tags that point elsewhere and so cannot move."""
    pointers = (Base.MakerNote, IFD.Interop)
    found = {
        int(kind): {tag: value for tag, value in exif.get_ifd(kind).items() if tag not in pointers}
        for kind in (IFD.Exif, IFD.GPSInfo)
    }
    return {kind: tags for kind, tags in found.items() if tags}


def has_maker_notes(exif: Image.Exif) -> bool:
    return Base.MakerNote in exif.get_ifd(IFD.Exif)


def from_tiff(path: Path) -> dict[str, Any]:
    """Entries for `ImageInfo.metadata`, from a file that is laid out as a TIFF."""
    source, kept = Image.Exif(), Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            source.load_from_fp(file)
            kept.update({tag: source[tag] for tag in DESCRIPTIVE if tag in source})
            kept.update(directories(source))
            notes = ["the EXIF maker notes"] * has_maker_notes(source)
            return stated(exif=kept.tobytes() if len(kept) else None, unread=notes)
    except Exception:  # the pixels may be fine all the same
        return {"unread": ["the EXIF tags"]}
