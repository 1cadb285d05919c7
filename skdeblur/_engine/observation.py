"""One observed image, in the form that calibration and solving share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import float_dtype
from .._typing import Array, Shape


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
    #: A letter for each spatial axis, as in `io.ImageInfo`, and the spacing along it, where known.
    axes: str = ""
    pixel_size: tuple[float | None, ...] = ()

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.pixels, self.mask, self.lower, self.upper

    @property
    def space(self) -> Shape:
        return self.pixels.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        """The type to compute in."""
        return float_dtype(self.pixels.dtype)

    def with_arrays(self, pixels: Any, mask: Any, lower: Any, upper: Any) -> "Observation":
        return replace(self, pixels=pixels, mask=mask, lower=lower, upper=upper)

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

    def good_share(self) -> float:
        return 1.0 if (good := self.good()) is None else float(good.mean())
