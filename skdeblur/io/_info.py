"""What a file says about its image, in the same terms for every format."""

import math
from dataclasses import dataclass, field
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
        colours or bands of one pixel), ``Q`` (not stated). The default ends in ``YX``, or in
        ``YXS`` if the last of three or more axes has a length of 3 or 4.
    alpha : bool
        Whether the last channel is opacity.
    pixel_size : dict
        Spacing along those of ``"Z"``, ``"Y"`` and ``"X"`` that the file states.
    unit : str or None
        Unit of `pixel_size`.
    metadata : dict
        What else is carried over to a file that can hold it, such as ``"fits_header"``; and
        ``"optics"``, which :func:`skdeblur.psf.from_metadata` describes.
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
        axes = self.axes or _default_axes(shape)
        letters = isinstance(axes, str) and axes.isascii() and (axes.isalpha() or not shape)
        if not letters or len(axes) != len(shape):
            raise ValueError(
                f"axes must have one letter for each axis of the shape {shape}, as in 'ZYX'; "
                f"got {show(axes)}."
            )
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


def _default_axes(shape: Shape) -> str:
    last = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"[max(2 - len(shape), 0) :]
    return last.rjust(len(shape), "Q")


def stated_sizes(sizes: dict[str, Any]) -> dict[str, float]:
    """Drop the pixel sizes that a file leaves empty or fills with nonsense."""
    return {
        axis: float(size)
        for axis, size in sizes.items()
        if axis in ("Z", "Y", "X") and type(size) in (int, float) and 0 < size < math.inf
    }


_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
_SPELLINGS = {
    "µm": ("um", "μm", "\\u00b5m", "\\xb5m", "micron", "microns", "micrometer", "micrometre"),
    "nm": ("nanometer", "nanometre"),
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "m": ("meter", "metre"),
    "inch": ("in", "inches"),
}


def unit_name(unit: object) -> str | None:
    """One spelling for each unit of length."""
    if not isinstance(unit, str) or unit.lower() in ("", "pixel", "pixels"):
        return None
    return next((name for name, others in _SPELLINGS.items() if unit.lower() in others), unit)


def unit_ratio(unit: object, other: object) -> float | None:
    """How many of `other` make one `unit`, if that is known."""
    first, second = unit_name(unit), unit_name(other)
    if first in _MICROMETRES and second in _MICROMETRES:
        return _MICROMETRES[first] / _MICROMETRES[second]
    return 1.0 if first == second else None


def spacing_of(info: ImageInfo | None, ndim: int) -> dict[str, float]:
    """In micrometres. Inches and centimetres are those of a print, not of the optics."""
    if info is None or info.unit in ("inch", "cm") or not (ratio := unit_ratio(info.unit, "µm")):
        return {}
    return {a: ratio * info.pixel_size[a] for a in "ZYX"[-ndim:] if a in info.pixel_size}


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
