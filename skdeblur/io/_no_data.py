"""The value that marks a GeoTIFF's missing pixels. In memory they are NaN, as FITS's blanks are."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ._info import ImageInfo

#: The key of the value in `ImageInfo.metadata`.
NO_DATA = "no_data"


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
    return replace(info, dtype=np.promote_types(info.dtype, np.float32))


def to_nan(pixels: Any, stored: ImageInfo) -> Any:
    """The NumPy or Dask array of a file, with NaN for its missing pixels."""
    if NO_DATA not in stored.metadata:
        return pixels
    missing = pixels == stored.dtype.type(stored.metadata[NO_DATA])
    if stored.alpha and (axis := stored.channel_axis) is not None:
        is_colour = np.arange(stored.shape[axis]) < stored.shape[axis] - 1
        missing = missing & is_colour.reshape(-1, *[1] * (pixels.ndim - axis - 1))
    return np.where(missing, with_room_for_nan(stored).dtype.type(np.nan), pixels)


def from_nan(image: Any, info: ImageInfo) -> tuple[Any, ImageInfo]:
    """The pixels to store as `info`, and a header whose value marks the missing ones alone."""
    if NO_DATA not in info.metadata:
        return image, info
    metadata = dict(info.metadata)
    value = metadata.pop(NO_DATA)
    if info.dtype.kind == "f" and image.dtype.kind == "f":
        metadata[NO_DATA] = math.nan  # any number could also be a result, and 0 often is
    elif info.dtype.kind == "f" or _is_integer_of(value, info.dtype):
        metadata[NO_DATA] = value
        if image.dtype.kind == "f":
            image = _marked(image, value, info.dtype)
    return image, replace(info, metadata=metadata)


def _marked(image: Any, value: float, dtype: np.dtype[Any]) -> Array:
    """Put `value` for NaN. A good pixel that would be stored as `value` moves by one count."""
    span = np.iinfo(dtype)
    image = image.astype(np.promote_types(np.promote_types(image.dtype, dtype), np.float32))
    taken = np.clip(np.rint(image), span.min, span.max) == value
    next_value = value - 1 if value == span.max else value + 1
    return np.where(np.isnan(image), value, np.where(taken, next_value, image))


def _is_integer_of(value: float, dtype: np.dtype[Any]) -> bool:
    if dtype.kind not in "iu" or not float(value).is_integer():
        return False
    return np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
