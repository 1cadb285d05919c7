"""One observed image, in the form that calibration and solving share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._calibration.defects.search import Defects
from .._checks import float_dtype
from .._typing import Array, Shape
from .encoding import Encoding

_ARRAYS = ("pixels", "mask", "lower", "upper", "padding", "background", "pattern", "noise_map")


@dataclass(frozen=True)
class Observation:
    """Views of the caller's arrays as (channels, *space). They must never be written to.

    Tiling keeps Dask arrays here, with axes in front that count images.
    """

    pixels: Any
    #: True where a pixel counts; None if the caller masked nothing.
    mask: Any = None
    #: Limits of each restored pixel. Both are None unless one of the caller's is an array.
    lower: Any = None
    upper: Any = None
    #: True where a pixel holds no data, and is to come back as it is. Such pixels are masked.
    padding: Any = None
    #: A letter for each spatial axis, as in `io.ImageInfo`, and the spacing along it, where known.
    axes: str = ""
    pixel_size: tuple[float | None, ...] = ()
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
            finite = np.isfinite(self.pixels)
            good = finite if good is None else finite & good
        return None if good is None or good.all() else good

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
