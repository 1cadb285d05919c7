"""Everything that has a value for each pixel, so that all of it is cut alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._input.picture import Picture
from .._typing import Region


class Layers(NamedTuple):
    """NumPy or Dask arrays of one shape, which ends in (channels, *space)."""

    values: Any
    #: None where the caller masked nothing.
    mask: Any = None
    #: Both are None unless one of the caller's bounds is an array.
    lower: Any = None
    upper: Any = None

    def apply(self, function: Callable[[Any], Any]) -> "Layers":
        return Layers(*(None if layer is None else function(layer) for layer in self))

    def cut(self, region: Region | tuple[Any, ...]) -> "Layers":
        return self.apply(lambda layer: layer[region])

    @property
    def picture(self) -> Picture:
        return Picture(self.values, self.mask)

    @property
    def good_share(self) -> float:
        good = self.picture.good()
        return 1.0 if good is None else float(good.mean())


def joined(parts: list[Layers], axis: int, join: Callable[..., Any] = np.concatenate) -> Layers:
    columns = zip(*parts, strict=True)
    return Layers(*(None if c[0] is None else join(c, axis) for c in columns))
