"""What lies beyond the frame: extending an array, and the transpose of that."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, Region, Shape

BOUNDARIES = ("unknown", "reflect", "periodic", "zero")

_MODES: dict[str, Any] = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}

Margins = tuple[tuple[int, int], ...]


def psf_margins(psf_shape: Shape) -> Margins:
    """How far before and after a pixel its light comes from, with the centre at ``size // 2``."""
    return tuple((size - 1 - size // 2, size // 2) for size in psf_shape)


def along_axis(matrix: Any, x: Array, axis: int) -> Array:
    """A CSR matrix with short rows, applied along an axis: the array API has no sparse product."""
    counts, total = np.diff(matrix.indptr), np.float32(0)
    for k in range(counts.max()):
        entries = np.minimum(matrix.indptr[:-1] + k, matrix.nnz - 1)
        weights = np.where(k < counts, matrix.data[entries], 0).astype(x.dtype)
        taken = np.take(x, matrix.indices[entries].astype(np.intp), axis)
        total = total + taken * weights.reshape(-1, *[1] * (x.ndim - 1 - axis))
    return total  # type: ignore[return-value]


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
        if self.rule == "zero" and x.shape == self.shape:  # np.pad is slow to start
            padded = np.zeros(self.extended_shape, x.dtype, like=x)
            padded[self.inside] = x
            return padded
        return np.pad(x, ((0, 0),) * (x.ndim - len(self.shape)) + self.margins, _MODES[self.rule])

    def folded(self, x: Array) -> Array:
        """The transpose of `extended`. It overwrites `x`."""
        for axis, inside in enumerate(self.inside, x.ndim - len(self.shape)):
            lines, before, n = np.moveaxis(x, axis, 0), inside.start, inside.stop - inside.start
            # Copy 0 is the array itself, and the outermost copies may be cut short.
            copies = range(-before // n, math.ceil((len(lines) - before) / n))
            for copy in filter(None, () if self.rule == "zero" else copies):
                start = before + copy * n
                part, first = lines[max(start, 0) : start + n], max(-start, 0)
                if self.rule == "reflect" and copy % 2:
                    part, first = np.flip(part, axis=0), n - first - len(part)
                lines[inside][first : first + len(part)] += part
            x = np.moveaxis(lines[inside], 0, axis)
        return x
