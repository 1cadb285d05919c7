"""Maps: where a picture lies on the ground, and its missing pixels, which in memory are NaN."""

import math
import re
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array
from ._info import ImageInfo, merged, stated
from ._text import decode

_SCALE, _TIE_POINTS, _MATRIX, _GDAL_METADATA = 33550, 33922, 34264, 42112
#: Those, the coordinate system's keys and parameters, and a sensor's rational polynomials.
TAGS = (_SCALE, _TIE_POINTS, _MATRIX, 34735, 34736, 34737, _GDAL_METADATA, 50844)
_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>')
_WORLD_FILE_BYTES = 4096
_OTHER_FILES = (".prj", ".rpb", ".RPB", "_rpc.txt", "_RPC.TXT")
#: The key of the value in `ImageInfo.metadata`.
NO_DATA = "no_data"
#: That of the integer type that the file has, and whether it has a mask in place of a value.
STORED_TYPE, _MASKED = "stored_dtype", "masked"


def is_map(info: ImageInfo) -> bool:
    return any(tag[0] in TAGS for tag in info.metadata.get("tiff_tags", []))


def finer_tags(tags: list[tuple[Any, ...]], factor: int) -> list[tuple[Any, ...]]:
    """For pixels that are so many times as fine."""
    powers = {_SCALE: [-1, -1, 0], _TIE_POINTS: [1, 1, 0, 0, 0, 0], _MATRIX: [-1, -1, 0, 0]}
    finer = []
    for code, kind, count, values, *rest in tags:
        if code in powers:
            values = tuple(x * factor**n for x, n in zip(values, cycle(powers[code])))
        finer.append((code, kind, count, values, *rest))
    return finer


def without_statistics(code: int, text: bytes) -> bytes:
    """They are those of the blurred pixels."""
    return _STATISTICS.sub(b"", text) if code == _GDAL_METADATA else text


def beside(path: Path, tags: list[tuple[Any, ...]] | None = None) -> dict[str, Any]:
    """Entries for `ImageInfo.metadata`. A world file counts unless `tags` place the picture."""
    others = [path.with_name(path.stem + end) for end in _OTHER_FILES]
    others += [path.with_name(path.name + end) for end in (".aux.xml", ".msk")]
    found = {other.name.lower(): other.name for other in reversed(others) if other.is_file()}
    metadata = stated(unread=[f"the file {name!r} beside it" for name in sorted(found.values())])
    if any(tag[0] in (_TIE_POINTS, _MATRIX) for tag in tags or ()):
        return metadata
    suffix = path.suffix.lower()
    for end in (f".{suffix[1:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"):
        for world in (path.with_name(path.stem + one) for one in (end, end.upper())):
            if world.is_file():
                return merged(metadata, _world(world))
    return metadata


def _world(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            words = decode(file.read(_WORLD_FILE_BYTES)).replace(",", ".").split()
        a, d, b, e, x, y = map(float, words[:6])
    except (ValueError, OSError):
        return {"unread": [f"the world file {path.name!r}, which does not hold six numbers"]}
    # It places the first pixel's middle, and GeoTIFF its corner.
    x, y = x - (a + b) / 2, y - (d + e) / 2
    values: dict[int, tuple[float, ...]] = {_SCALE: (a, -e, 0), _TIE_POINTS: (0, 0, 0, x, y, 0)}
    if b or d or e > 0:
        values = {_MATRIX: (a, b, 0, x, d, e, 0, y, 0, 0, 0, 0, 0, 0, 0, 1)}
    return {"tiff_tags": [(code, "d", len(value), value, True) for code, value in values.items()]}


def parse(text: object, dtype: np.dtype[Any]) -> float | None:
    """The value that a tag states, or None if no pixel of `dtype` can have it."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return None
    if dtype.kind != "f":
        return value if _is_integer_of(value, dtype) else None
    largest = float(np.finfo(dtype).max)
    if math.isclose(abs(value), largest, rel_tol=1e-5):  # it is often printed with six digits
        return math.copysign(largest, value)
    return None if largest < abs(value) < math.inf else value


def with_room_for_nan(info: ImageInfo) -> ImageInfo:
    if NO_DATA not in info.metadata or info.dtype.kind == "f":
        return info
    metadata = {STORED_TYPE: info.dtype} | info.metadata
    return replace(info, dtype=np.promote_types(info.dtype, np.float32), metadata=metadata)


def with_mask(info: ImageInfo) -> ImageInfo:
    """The header of an image whose reader puts NaN where a mask says so."""
    metadata = info.metadata | {NO_DATA: math.nan, _MASKED: True}
    return with_room_for_nan(replace(info, metadata=metadata))


def gaps_in(info: ImageInfo) -> Array | None:
    """True where none of a mosaic's tiles lies, if there is such a place. It is read as zero."""
    if "tiles" not in info.metadata:
        return None
    gaps = np.ones(info.shape, bool)
    for tile in info.metadata["tiles"]:
        gaps[tile] = False
    return gaps if gaps.any() else None


def to_nan(pixels: Any, stored: ImageInfo) -> Any:
    """The NumPy or Dask array of a file, with NaN for its missing pixels."""
    if NO_DATA not in stored.metadata:
        return pixels
    missing = (pixels == stored.dtype.type(stored.metadata[NO_DATA])) & _is_colour(stored)
    return np.where(missing, with_room_for_nan(stored).dtype.type(np.nan), pixels)


def for_writing(info: ImageInfo, from_floats: bool) -> ImageInfo:
    """The header, with a value that marks the missing pixels alone, or with none."""
    if NO_DATA not in info.metadata:
        return info
    metadata = dict(info.metadata)
    value = metadata.pop(NO_DATA)
    if info.dtype.kind == "f" and from_floats:
        metadata[NO_DATA] = math.nan  # any number could also be a result, and 0 often is
    elif info.dtype.kind == "f" or _is_integer_of(value, info.dtype):
        metadata[NO_DATA] = value
    elif _MASKED in metadata:
        metadata[NO_DATA] = np.iinfo(info.dtype).min
    return replace(info, metadata=metadata)


def from_nan(image: Any, info: ImageInfo, factor: float) -> Any:
    """The pixels to store, times `factor`, under a header from `for_writing`."""
    if NO_DATA not in info.metadata or info.dtype.kind == "f" or image.dtype.kind != "f":
        return image
    value, span = info.metadata[NO_DATA], np.iinfo(info.dtype)
    scaled = (image * factor).astype(np.result_type(image.dtype, info.dtype, np.float32))
    # A good pixel that would be stored as that value moves by one count.
    taken = np.clip(np.rint(scaled), span.min, span.max) == value
    moved = np.where(taken, value - 1 if value == span.max else value + 1, scaled)
    marked = np.where(np.isnan(scaled), value, moved) / factor
    return np.where(_is_colour(info), marked, np.nan_to_num(image)) if info.alpha else marked


def _is_colour(info: ImageInfo) -> Any:
    """False where an array holds opacity."""
    if not info.alpha or (axis := info.channel_axis) is None:
        return True
    is_colour = np.arange(info.shape[axis]) < info.shape[axis] - 1
    return is_colour.reshape(-1, *[1] * (len(info.shape) - axis - 1))


def _is_integer_of(value: float, dtype: np.dtype[Any]) -> bool:
    if dtype.kind not in "iu" or not float(value).is_integer():
        return False
    return np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
