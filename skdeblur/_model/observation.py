"""One observed image, in the form that calibration and solving share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._backend.arrays import unbroadcast
from .._backend.kernels import Bound, Bounds, in_bands
from .._checks import float_dtype
from .._typing import Array, Shape
from .encoding import Curve

_GIVEN = ("pixels", "mask", "lower", "upper", "background", "noise_map", "region")
_ARRAYS = (*_GIVEN, "padding", "pattern", "lights")


@dataclass(frozen=True)
class Encoding:
    """How the values stand for light, as far as is known before the pixels are looked at."""

    white: float = 1.0
    is_8_bit: bool = False
    #: The curve that the file names, and whether it names a camera.
    stated: Curve | None = None
    from_camera: bool = False
    is_16_bit: bool = False

    @classmethod
    def of(cls, dtype: np.dtype, preserve_range: bool) -> "Encoding":
        whole = dtype.kind in "iu" and preserve_range
        white = float(np.iinfo(dtype).max) if whole else 1.0
        return cls(white, dtype == np.uint8, is_16_bit=dtype == np.uint16)


@dataclass
class Defects:
    """What was found in one channel. None is nothing."""

    #: Pixels that hold no data, and are to come back as they are.
    padding: Array | None = None
    #: Pixels that are to be filled in.
    bad: Array | None = None
    #: For an axis of the sensor, the indices along it of the lines that are bad throughout.
    lines: dict[int, Array] = field(default_factory=dict)
    #: For an axis of the sensor, the offsets of the lines across it.
    stripes: dict[int, Array] = field(default_factory=dict)

    def bad_lines(self, shape: Shape) -> Array | None:
        """The part of `bad` that lies in whole lines."""
        if not self.lines:
            return None
        mask = np.zeros(shape, bool)
        for axis, whole in self.lines.items():
            np.moveaxis(mask, axis, 0)[whole] = True
        return mask


@dataclass(frozen=True)
class Observation:
    """Views of the caller's arrays as (channels, *space). They must never be written to.

    A whole stack is one too, with axes in front that count images. It may hold Dask arrays.
    """

    pixels: Any
    #: True where a pixel counts; None if the caller masked nothing.
    mask: Any = None
    #: Limits of each restored pixel. Both are None unless one of the caller's is an array.
    lower: Any = None
    upper: Any = None
    #: True where a pixel holds no data, and is to come back as it is. Such pixels are masked.
    padding: Any = None
    #: A letter for each spatial axis, as in `io.ImageInfo`, where known.
    axes: str = ""
    encoding: Encoding = Encoding()
    #: What the search for defects found in each channel, and sentences on that.
    defects: tuple[Defects, ...] = ()
    findings: tuple[str, ...] = ()
    #: Whether it is ready for a solver: see `correct`.
    is_corrected: bool = False
    #: The light that belongs to no object, given or found.
    background: Any = None
    #: The fine detail of a given background, once it has been taken out of that and of `pixels`.
    pattern: Any = None
    #: The caller's σ for each pixel, finite and positive. Where it was not, the pixel is masked.
    noise_map: Any = None
    #: Lights brighter than white, which were restored apart; else 0. Their glow is masked.
    lights: Any = None
    #: True where the blur is; None for everywhere. No stage or solver meets it: see `Part`.
    region: Any = None
    #: Where it is solved: a `Device`, the name of one, or None for NumPy. The arrays stay here.
    device: Any = None

    @property
    def arrays(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in _ARRAYS)

    @property
    def space(self) -> Shape:
        return self.pixels.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        """The type to compute in."""
        return float_dtype(self.pixels.dtype)

    def with_arrays(self, *arrays: Any) -> "Observation":
        return replace(self, **dict(zip(_ARRAYS, arrays, strict=False)))

    def apply(self, function: Callable[[Any], Any]) -> "Observation":
        """Do the same to all that has a value for each pixel."""
        return self.with_arrays(*(None if a is None else function(a) for a in self.arrays))

    def cut(self, region: Any) -> "Observation":
        return self.apply(lambda array: array[region])

    def good(self) -> Array | None:
        """Where pixels are finite and not masked; None if that is everywhere."""
        good = self.mask
        if self.pixels.dtype.kind == "f":
            finite = np.empty(self.pixels.shape, bool, like=self.pixels)
            in_bands(np.isfinite, self.pixels, out=finite)
            good = finite if good is None else finite & good
        return None if good is None or good.all() else good

    def where_good(self) -> Array:
        """As `good`, but always an array, which must not be written to."""
        return np.broadcast_to(True, self.pixels.shape) if (good := self.good()) is None else good

    def is_empty(self) -> bool:
        """Whether no pixel is good."""
        middle = self.cut(tuple(slice(n // 2, n // 2 + 1) for n in self.pixels.shape))
        return middle.good() is not None and not self.good_share()

    def only_value(self) -> float | None:
        """The value that all good pixels have, as in a fill; None if they differ or are none."""
        few = self.cut(tuple(slice(None, None, max(n // 2, 1)) for n in self.pixels.shape))
        for part in (few, self):  # a few pixels mostly settle it
            seen = part.pixels if (good := part.good()) is None else part.pixels[good]
            if seen.size and (seen != seen.flat[0]).any():
                return None
        return float(seen.flat[0]) if seen.size else None

    def good_share(self) -> float:
        return 1.0 if (good := self.good()) is None else float(good.mean())


def compact(values: Array) -> Bound:
    """A number, if all are the same."""
    core = unbroadcast(values)
    return float(least) if (least := core.min()) == core.max() else values


def rounded_bounds(bounds: Any, dtype: np.dtype) -> Iterator[Array]:
    """The lower and the upper bound, as the nearest values of `dtype` that do not lie beyond."""
    for given, outside in zip(bounds or (None, None), (-math.inf, math.inf), strict=True):
        bound = np.asarray(outside if given is None else given, np.float64)
        with np.errstate(over="ignore"):
            rounded = bound.astype(dtype)
        beyond = rounded < bound if outside < 0 else rounded > bound
        yield np.where(beyond, np.nextafter(rounded, dtype.type(-outside)), rounded)


def limits_of(observation: Observation, bounds: Any, signed: bool) -> Bounds:
    """The observation's own limits, or else those that `bounds` sets for all its pixels."""
    if observation.lower is not None:
        return compact(observation.lower), compact(observation.upper)
    if isinstance(bounds, str):
        bounds = (None if signed else 0.0, None)
    lower, upper = map(float, rounded_bounds(bounds, observation.dtype))
    return lower, upper
