"""One observed image, in the form that calibration and solving share."""

from dataclasses import dataclass

import numpy as np

from .._checks import float_dtype
from .._typing import Array


@dataclass(frozen=True)
class Picture:
    """A view of the caller's image as (channels, *space). It must never be written to."""

    values: Array
    #: True where a pixel counts, in the shape of `values`; None if the caller masked nothing.
    mask: Array | None = None

    @property
    def dtype(self) -> np.dtype:
        """The type to compute in."""
        return float_dtype(self.values.dtype)

    def good(self) -> Array | None:
        """Where pixels are finite and not masked; None if that is everywhere."""
        good = self.mask
        if self.values.dtype.kind == "f":
            finite = np.isfinite(self.values)
            good = finite if good is None else finite & good
        return None if good is None or good.all() else good
