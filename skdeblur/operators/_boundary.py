"""What lies beyond the frame: extending an array, and the transpose of that."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._typing import Array, Region, Shape

BOUNDARIES = ("unknown", "reflect", "periodic", "zero")

_MODES: dict[str, Any] = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}

Margins = tuple[tuple[int, int], ...]


def psf_margins(psf_shape: Shape) -> Margins:
    """How far before and after a pixel its light comes from, with the centre at ``size // 2``."""
    return tuple((size - 1 - size // 2, size // 2) for size in psf_shape)


@dataclass(frozen=True)
class Extension:
    """An array of `shape` continued by `margins` under a rule: reflect, periodic or zero."""

    shape: Shape
    margins: Margins
    rule: str

    @cached_property
    def extended_shape(self) -> Shape:
        return tuple(n + a + b for n, (a, b) in zip(self.shape, self.margins, strict=True))

    @cached_property
    def inside(self) -> Region:
        return tuple(slice(a, a + n) for n, (a, _) in zip(self.shape, self.margins, strict=True))

    @cached_property
    def index_maps(self) -> list[Array]:
        """Per axis, the source index of each extended position, or -1 for a zero."""
        axes = zip(self.shape, self.margins, strict=True)
        return [np.pad(np.arange(1, n + 1), margin, _MODES[self.rule]) - 1 for n, margin in axes]

    def out_shape(self, taps: Array) -> Shape:
        """Shape of the correlation of the extended array with `taps`."""
        return tuple(n - k + 1 for n, k in zip(self.extended_shape, taps.shape, strict=True))

    def extended(self, x: Array) -> Array:
        """`x` itself where there are no margins. It may have further axes in front."""
        if self.extended_shape == self.shape:
            return x
        batch = x.shape[: -len(self.shape)]
        if not isinstance(x, np.ndarray):  # on a device, each write would copy the whole array
            return np.pad(x, ((0, 0),) * len(batch) + self.margins, _MODES[self.rule])
        allocate = np.zeros if self.rule == "zero" else np.empty  # np.pad is slow to start
        padded = allocate(batch + self.extended_shape, x.dtype)
        padded[(slice(None),) * len(batch) + self.inside] = x
        for margin, source, axis, is_mirrored in _repeats(self):
            padded[margin] = np.flip(padded[source], axis) if is_mirrored else padded[source]
        return padded

    def folded(self, x: Array) -> Array:
        """The transpose of `extended`. It overwrites `x`."""
        for margin, source, axis, is_mirrored in _repeats(self):
            part = x[source]
            part += np.flip(x[margin], axis=axis) if is_mirrored else x[margin]
        return x[(slice(None),) * (x.ndim - len(self.shape)) + self.inside]


@lru_cache(maxsize=32)
def _repeats(extension: Extension) -> list[tuple[tuple, tuple, int, bool]]:
    """Each piece of the margins, the piece that it repeats, its axis, and if it is mirrored."""
    found, maps = [], () if extension.rule == "zero" else extension.index_maps
    for axis, sources in enumerate(maps, -len(maps)):
        n, (before, _) = extension.shape[axis], extension.margins[axis]
        rest = [slice(None)] * (-1 - axis)
        for start in range(before % n - n, len(sources), n):  # the outermost may be cut short
            margin = slice(max(start, 0), start + n)
            if start != before and (taken := sources[margin] + before).size:
                source, is_mirrored = slice(taken.min(), taken.max() + 1), taken[0] > taken[-1]
                found.append(((..., margin, *rest), (..., source, *rest), axis, is_mirrored))
    return found
