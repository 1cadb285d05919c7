"""The type that a result is stored in. It is settled from the input, before the work."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import float_dtype
from ..._messages import Message
from ..._typing import Array
from ..._warn import warn
from ...io import ImageInfo
from ...io._convert import choose_dtype, convert, highest, is_unit_range
from ...io._formats import TIFF, readable_format, writable_format
from ...io._info import is_printed, length_along
from ...io._no_data import STORED_TYPE
from ...io._tiff_options import is_scientific

_MOST_CLIPPED = 0.5
_DIM = 1 / 8  # of white: a picture that stays below it has fewer bits than its type
_BLACK = 8  # counts: nothing can be made out below them


@dataclass(frozen=True)
class Storage:
    dtype: np.dtype[Any]
    #: On the result, where the type has another white than the input.
    factor: float = 1
    #: The range that the result must keep to, in the input's units; None to leave it open.
    bounds: tuple[float, float] | None = None


def _is_picture(info: ImageInfo, dtype: np.dtype[Any]) -> bool:
    """Whether it is a picture or pages to be looked at, which viewers would not show as floats."""
    axes, colours = info.axes.removeprefix("Q"), length_along(info, "S") - info.alpha
    if axes in ("YXS", "SYX") and colours == 3:
        is_plain = not (info.metadata.get("tiff_tags") or is_scientific(info))
        return dtype == np.uint8 or (dtype == np.uint16 and is_plain and axes == info.axes)
    is_page = axes == info.axes or is_printed(info) or dtype.kind == "b"
    is_grey = axes in ("YX", "YXS") and colours == 1 and is_page
    is_measured = is_scientific(info) or info.metadata.get("tiff_tags")
    return is_grey and dtype in (np.uint8, bool) and not is_measured


def choose_storage(
    target: Path, info: ImageInfo, asked: str | None, keeps_range: bool, some: Callable[[], Array]
) -> Storage:
    """`some` reads pixels of the input, where the types alone do not tell whether they fit."""
    form, given = writable_format(target), info.metadata.get(STORED_TYPE, info.dtype)
    source = readable_format(info.path) if info.path else TIFF
    may_be_picture = source.is_picture or source is TIFF or source.instead != ""
    is_picture = may_be_picture and _is_picture(info, given)
    floats = float_dtype(info.dtype)
    if asked is not None and asked not in form.dtypes.split():
        held = form.dtypes.replace(" ", ", ")
        raise ValueError(f"--dtype must be one of {held} for {form.name}; got {asked!r}.")
    if asked is None and form is TIFF and is_picture and keeps_range:
        asked = "uint16" if given == np.uint16 else "uint8"
    if asked is None and not form.is_picture:
        asked = floats.name if floats.name in form.dtypes else "float32"
    if asked is not None and np.dtype(asked).kind == "f":
        return Storage(np.dtype(asked))
    if info.metadata.get("signals", {}).get("positions"):
        raise ValueError(
            f"Cannot write {target.name!r} in integers: that would change the table's positions."
        )
    if given.kind == "b" or (given.kind in "iu" and not keeps_range):  # the result runs from 0 to 1
        whole = np.dtype(asked or "uint8")
        return Storage(whole, np.iinfo(whole).max, (0, 1) if given.kind != "i" else None)
    dtype = np.dtype(asked or given) if asked or given.name in form.dtypes.split() else None
    if dtype is not None and np.can_cast(given, dtype):
        if is_picture and dtype != given:
            fact = (
                f"The values keep their range of {given}, so as {dtype} a viewer shows them black."
            )
            warn(Message("looks_black", fact, given=given.name, stored=dtype.name))
        return Storage(dtype, 1, _range(dtype, given))
    return _by_values(target, some(), dtype, given, is_picture or source.is_picture)


def _range(
    dtype: np.dtype[Any], given: np.dtype[Any], factor: float = 1
) -> tuple[float, float] | None:
    """Signed values keep the default, which finds out whether they may be negative."""
    return (0, np.iinfo(dtype).max / factor) if given.kind == "u" else None


def _by_values(
    target: Path, pixels: Array, dtype: np.dtype[Any] | None, given: np.dtype[Any], is_picture: bool
) -> Storage:
    form = writable_format(target)
    if dtype is None:
        dtype = choose_dtype(pixels, None, form, ImageInfo(pixels.shape, given))[0]
    white = np.iinfo(dtype).max
    peak = highest(pixels)
    if given.kind == "f" and is_unit_range(pixels):
        if peak * white < _BLACK:
            raise ValueError(
                f"Cannot write {target.name!r}: the values end at {peak:.3g}, and as {dtype} "
                "all would be black. A TIFF of floats keeps every value."
            )
        return Storage(dtype, white)
    if is_picture and given.kind == "u" and peak > white:
        top = np.iinfo(given).max
        factor = white / (top if peak > _DIM * top else 2 ** int(peak).bit_length() - 1)
        return Storage(dtype, factor, _range(dtype, given, factor))
    clipped, missing, _ = convert(pixels, dtype)[1]
    if (share := clipped / max(pixels.size - missing, 1)) > _MOST_CLIPPED:
        tiff = f"A TIFF, such as {target.with_suffix('.tif').name!r},"
        instead = "--dtype float32" if "float32" in form.dtypes else tiff
        raise ValueError(
            f"Cannot write {target.name!r}: the values run from {np.nanmin(pixels):.5g} to "
            f"{np.nanmax(pixels):.5g}, and {form.name} as {dtype} would clip {share:.0%} of them. "
            f"{instead} keeps every value."
        )
    return Storage(dtype, 1, None if clipped else _range(dtype, given))
