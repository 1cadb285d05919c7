"""What a file says about its image, in the same terms for every format."""

import itertools
import math
import operator
import re
import textwrap
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import check_number, show
from .._typing import Shape


@dataclass(frozen=True)
class ImageInfo:
    """An image's header, from `read_info` or made by hand, to pass to `write` as ``like``.

    Attributes
    ----------
    shape : tuple of int
        Shape of the array that `read` returns.
    dtype : numpy.dtype
        Its type.
    axes : str
        One letter an axis: ``X``, ``Y``, ``Z``, ``T`` (time), ``C`` (channels), ``S`` (the
        colours or bands of one pixel), ``P`` (stage positions, or other separate views), ``Q``
        (not stated). The default ends in ``YX``, or in ``YXS`` if the last of three or more axes
        has a length of 3 or 4.
    alpha : bool
        Whether the last channel is opacity.
    pixel_size : dict
        Spacing along those of ``"Z"``, ``"Y"`` and ``"X"`` that the file states.
    unit : str or None
        Unit of `pixel_size`.
    metadata : dict
        What else is carried over to a file that can hold it, such as ``"fits_header"``,
        ``"exif"``, ``"time_step"`` (in seconds) and ``"history"`` (a list with a line for each
        step); and ``"optics"``, which :func:`skdeblur.psf.from_metadata` describes.
    path : pathlib.Path or None
        The file that was read.

    Examples
    --------
    >>> from skdeblur.io import ImageInfo
    >>> ImageInfo((20, 2, 64, 64), "uint16", axes="ZCYX").channel_axis
    1
    """

    shape: Shape
    dtype: np.dtype[Any]
    axes: str = ""
    alpha: bool = False
    pixel_size: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    path: Path | None = None

    def __post_init__(self) -> None:
        shape = tuple(int(n) for n in self.shape)
        axes = self.axes or default_axes(shape)
        letters = isinstance(axes, str) and axes.isascii() and (axes.isalpha() or not shape)
        if not letters or len(axes) != len(shape):
            wanted = f"one letter for each axis of the shape {shape}, as in 'ZYX'"
            raise ValueError(f"axes must have {wanted}; got {show(axes)}.")
        sizes = {
            axis.upper(): check_number("pixel_size", size, above=0)
            for axis, size in self.pixel_size.items()
        }
        dtype = np.dtype(self.dtype).newbyteorder("=")
        vars(self).update(shape=shape, dtype=dtype, axes=axes.upper(), pixel_size=sizes)

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours or channels, as `~skdeblur.deblur` takes it."""
        found = [i for name in "SC" for i, axis in enumerate(self.axes) if axis == name]
        return found[0] if found else None


def default_axes(shape: Shape) -> str:
    last = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"[max(2 - len(shape), 0) :]
    return last.rjust(len(shape), "Q")


def from_microscope(shape: Shape, axes: str, dtype: Any, sizes: Any, **facts: Any) -> ImageInfo:
    """With those of the pixel `sizes`, in micrometres, and of the `facts` that are stated."""
    unit = "µm" if (sizes := stated_sizes(sizes)) else None
    alpha = axes.endswith("S") and shape[-1] == 4
    return ImageInfo(shape, dtype, axes, alpha, sizes, unit, stated(**facts))


def axes_from(sizes: Iterable[tuple[str, int]]) -> tuple[Shape, str]:
    """The shape and the axes, from a microscope's own. Those unknown here count separate views."""
    kept = [(name, n) for name, n in sizes if n != 1 or name in ("Y", "X")]
    axes = "".join(name if name in tuple("TZCYXS") else "P" for name, _ in kept)
    return tuple(n for _, n in kept), axes


def stated_sizes(sizes: dict[str, Any]) -> dict[str, float]:
    """Drop the pixel sizes that a file leaves empty or fills with nonsense."""
    return {a: float(size) for a, size in sizes.items() if a in ("Z", "Y", "X") and positive(size)}


def positive(value: object, factor: float | None = 1) -> float | None:
    """A number or its text, times `factor`; None if a header leaves it empty or holds nonsense."""
    with suppress(TypeError, ValueError):
        if factor and not isinstance(value, bool) and 0 < (number := float(value)) < math.inf:  # type: ignore[arg-type]
            return number * factor
    return None


def typical_step(places: Any, factor: float = 1) -> float | None:
    """Between times or positions in a row, or their texts."""
    steps = np.diff(np.asarray(places, float))
    return positive(np.median(steps), factor) if steps.size else None


def stated(**facts: Any) -> dict[str, Any]:
    """Those entries of `ImageInfo.metadata` that a file has something to say for."""
    return {key: fact for key, fact in facts.items() if (any(fact) if type(fact) is list else fact)}


def merged(*entries: dict[str, Any]) -> dict[str, Any]:
    """Later ones win, but the lists of tags and of what was left unread add up."""
    metadata = {name: fact for some in entries for name, fact in some.items()}
    for name in {"unread", "tiff_tags"} & metadata.keys():
        metadata[name] = [item for some in entries for item in some.get(name, [])]
    return metadata


def with_history(text: str, info: ImageInfo) -> str:
    """`text`, and then a line for each step that was done to the image."""
    return "\n".join(filter(None, [text, *info.metadata.get("history", [])]))


def ascii_history(info: ImageInfo, width: int = 2**31) -> list[str]:
    steps = with_history("", info).encode("ascii", "backslashreplace").decode().splitlines()
    return [line for step in steps for line in textwrap.wrap(step, width, break_on_hyphens=False)]


def seconds(value: object, unit: object) -> float | None:
    return positive(value, _SECONDS.get(re.sub("(ec(ond)?|ute|our)s?$", "", str(unit).lower())))


_SECONDS = {"s": 1, "ms": 1e-3, "millis": 1e-3, "min": 60, "h": 3600, "hr": 3600}
_SECONDS |= dict.fromkeys(["µs", "us", "micros"], 1e-6)
#: Each unit in micrometres, and its other spellings.
_LENGTHS = {
    "pm": (1e-6, "picometer picometre"),
    "Å": (1e-4, r"å angstrom ångström \u00c5 \xc5"),
    "nm": (1e-3, "nanometer nanometre"),
    "µm": (1.0, r"um μm \u00b5m \xb5m micron microns micrometer micrometre"),
    "mm": (1e3, "millimeter millimetre"),
    "cm": (1e4, "centimeter centimetre"),
    "m": (1e6, "meter metre"),
    "inch": (25400.0, "in inches"),
}
# Dots per inch of screens, printers and scanners; 2.54 and 304.8 are 1 and 120 per centimetre.
_PRINTS = [2.54, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 304.8, 350, 360, 400, 600, 720]
_PRINTS += [800, 1200, 1440, 1600, 2400, 3200, 4800, 9600]


def unit_name(unit: object) -> str | None:
    """One spelling for each unit of length."""
    if not isinstance(unit, str) or unit.lower() in ("", "pixel", "pixels"):
        return None
    return next((name for name in _LENGTHS if unit.lower() in _LENGTHS[name][1].split()), unit)


def unit_ratio(unit: object, other: object) -> float | None:
    """How many of `other` make one `unit`, if that is known."""
    first, second = unit_name(unit), unit_name(other)
    if first in _LENGTHS and second in _LENGTHS:
        return _LENGTHS[first][0] / _LENGTHS[second][0]
    return 1.0 if first == second else None


def is_measured(info: ImageInfo) -> bool:
    """Whether it has a pixel size that is more than the resolution of a print."""
    if (unit := unit_name(info.unit)) == "cm" and "X" in info.pixel_size:
        # Some programs cut it to whole pixels per centimetre.
        return all(abs(dots / 2.54 - 1 / info.pixel_size["X"]) >= 1 for dots in _PRINTS)
    return bool(info.pixel_size) and unit != "inch"


def spacing_of(info: ImageInfo | None, ndim: int) -> dict[str, float]:
    """In micrometres, along the last `ndim` of Z, Y and X, as far as it is known."""
    if info is None or not is_measured(info) or not (ratio := unit_ratio(info.unit, "µm")):
        return {}
    return {a: ratio * info.pixel_size[a] for a in "ZYX"[-ndim:] if a in info.pixel_size}


def n_bytes(info: ImageInfo) -> int:
    return math.prod(info.shape) * info.dtype.itemsize


def length_along(info: ImageInfo, axis: str) -> int:
    """1 for an axis that the image does not have."""
    return info.shape[info.axes.index(axis)] if axis in info.axes else 1


def dots_per_inch(info: ImageInfo) -> tuple[float, float] | None:
    """The resolution along x and y, if it is one that a picture file can state."""
    inches = unit_ratio(info.unit, "inch")
    if not inches or not {"X", "Y"} <= info.pixel_size.keys():
        return None
    x, y = (1 / (inches * info.pixel_size[axis]) for axis in "XY")
    return (x, y) if min(x, y) >= 1 and max(x, y) < 1e8 else None


def is_printed(info: ImageInfo) -> bool:
    """Whether it has the resolution of a print. Programs fill in 72 or 96 where they know none."""
    return not is_measured(info) and max(dots_per_inch(info) or [0]) > 99


#: An image as a file is to hold it, and how to take that from the NumPy or Dask array.
Part = tuple[ImageInfo, Callable[[Any], Any]]


def by_position(info: ImageInfo) -> list[Part]:
    """An image for each stage position."""
    places = [i for i, axis in enumerate(info.axes) if axis == "P"]
    shape = tuple(n for i, n in enumerate(info.shape) if i not in places)
    each = [range(n) if i in places else [slice(None)] for i, n in enumerate(info.shape)]
    regions, parts = list(itertools.product(*each)), []
    own = info.metadata.get("ome_images", [])
    for number, region in enumerate(regions):
        metadata = dict(info.metadata)
        if places:
            metadata["name"] = f"{metadata.get('name', '')} position {number}".strip()
            metadata["ome_images"] = own[number : number + 1] if len(own) == len(regions) else []
            metadata["position_in"] = {"axes": info.axes, "shape": info.shape}
        part = replace(info, shape=shape, axes=info.axes.replace("P", ""), metadata=metadata)
        parts.append((part, operator.itemgetter(region)))
    return parts  # type: ignore[return-value]


def in_order(part: Part, axes: str, order: str) -> Part:
    """With its `axes`, named anew, in a format's `order`. A scan in X and Z or T gains one row."""
    info, take = part
    axes, shape = axes + "Y" * ("Y" not in axes), info.shape + (1,) * ("Y" not in axes)
    places = sorted(range(len(axes)), key=lambda axis: order.find(axes[axis]))
    letters, sides = "".join(axes[i] for i in places), tuple(shape[i] for i in places)
    laid_out = replace(info, shape=sides, axes=letters)
    return laid_out, lambda image: take(image).reshape(shape).transpose(places)


def is_ome_zarr(path: Path) -> bool:
    return path.name.lower().endswith(".ome.zarr")
