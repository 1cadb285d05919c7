"""Bring pixels to a type that the format holds. Nothing wraps, and every loss is told."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._messages import Message, warn
from .._typing import Array
from ._formats import Format
from ._info import ImageInfo

# A restoration overshoots, so values up to this many times a range still belong to it.
_OVERSHOOT = 2
_PIECE = 2**17  # values that are converted at once; the working copies of all would fill memory


def choose_dtype(
    image: Any, dtype: DTypeLike | None, form: Format, like: ImageInfo | None
) -> tuple[np.dtype[Any], float]:
    """The type to store, and the factor on the pixels."""
    names = form.dtypes.split()
    if dtype is not None:
        if np.dtype(dtype).name not in names:
            wanted = f"one of {', '.join(names)} for {form.name}"
            raise ValueError(f"dtype must be {wanted}; got {np.dtype(dtype)}.")
        return np.dtype(np.dtype(dtype).name), 1
    if image.dtype.name in names:
        return np.dtype(image.dtype.name), 1
    if "float32" in names:
        floats = "float32" if image.dtype.itemsize < 4 or "float64" not in names else "float64"
        return np.dtype("uint8" if image.dtype == bool and "uint8" in names else floats), 1
    if like is not None and like.dtype.name in names:
        return like.dtype, 1
    peak = highest(image)
    counts = image.dtype.kind in "iu" or (like is not None and like.dtype.kind in "iu")
    if not counts and is_unit_range(image):
        return np.dtype("uint8"), 255
    wide = peak > (255 if counts else 255 * _OVERSHOOT)
    return np.dtype(names[-1] if wide else "uint8"), 1


def convert(pixels: Array, dtype: np.dtype[Any], factor: float = 1) -> tuple[Array, Array]:
    """The pixels as `dtype`, and three counts: clipped, NaN, and beyond the unit range."""
    if pixels.dtype == dtype and (dtype.kind == "f" or factor == 1):
        return pixels, np.array([0, 0, pixels.size])
    stored, counts = np.empty(pixels.shape, dtype), np.zeros(3, np.int64)
    modes: Any = [["readonly"], ["writeonly"]]
    with np.nditer([pixels, stored], ["external_loop", "buffered"], modes, buffersize=_PIECE) as it:
        for piece, place in it:
            place[...], lost = _converted(piece, dtype, factor)
            counts += lost
    if dtype.kind != "f" and not pixels.any():  # zeros are in any units
        counts[2] = pixels.size
    return stored, counts


@np.errstate(over="ignore", invalid="ignore")  # what overflows is counted
def _converted(pixels: Array, dtype: np.dtype[Any], factor: float) -> tuple[Array, list[Any]]:
    large = pixels.size
    if factor == 1 and np.can_cast(pixels.dtype, dtype):
        return pixels, [0, 0, large]
    if dtype.kind == "f":
        stored = pixels.astype(dtype)
        return stored, [np.count_nonzero(np.isinf(stored) & np.isfinite(pixels)), 0, large]
    if pixels.dtype.kind not in "iu" or factor != 1:
        scaled = pixels.astype(np.promote_types(np.result_type(pixels, dtype), "f4")) * factor
        pixels, large = np.rint(scaled), int(np.count_nonzero(abs(scaled) > _OVERSHOOT))
    low, high, stored = np.iinfo(dtype).min, np.iinfo(dtype).max, pixels.astype(dtype)
    below, missing = pixels < low, np.isnan(pixels)
    # Not by clipping, as the largest 64-bit integers are not floats.
    stored[below], stored[missing], stored[pixels >= high] = low, 0, high
    return stored, [np.count_nonzero(below | (pixels > high)), np.count_nonzero(missing), large]


def warn_of_losses(
    path: Path, infos: list[ImageInfo], factor: float, counts: Array, known_units: bool
) -> None:
    clipped, missing, large = counts
    losses, dtype = [], infos[0].dtype
    if factor != 1 and not known_units:
        losses.append(f"the values were taken to run from 0 to 1, and multiplied by {factor}")
    elif not large and not known_units:
        losses.append(f"values near 0 to 1 were rounded to {dtype} without scaling")
    if clipped:
        percent = 100 * clipped / sum(np.prod(one.shape, dtype=float) for one in infos)
        losses.append(f"{clipped:,} values ({percent:.3g}%) were clipped to the range of {dtype}")
    if missing:
        losses.append(f"{missing:,} NaN values were written as 0")
    if losses:
        fact = f"In {str(path)!r}, {'; '.join(losses)}. A float TIFF keeps every value."
        values = {"path": str(path), "clipped": int(clipped), "missing": int(missing)}
        warn(Message("values_lost", fact, **values))


def is_unit_range(image: Array) -> bool:
    return image.dtype.kind in "bf" and 0 < highest(image) <= _OVERSHOOT


def highest(image: Array) -> float:
    return float(np.max(image, where=np.isfinite(image), initial=0))
