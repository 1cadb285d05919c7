"""Back ends that correlate an extended array with taps directly, in compiled loops."""

import math

import numpy as np

from .._kernels.separable import ROWS, filter_axis, filter_planes, stagger
from .._kernels.stencil import apply_stencil
from .._kernels.threads import run_split
from .._typing import Array, Shape
from ._boundary import Extension

# Multiply-adds that take as long as one element of a plain vector pass.
_TAPS_PER_PASS = 16
# Singular values are not looked for in PSFs wider than this: the FFT wins there anyway.
_WIDEST_FACTORED = 512


def factor(taps: Array, tolerance: float) -> list[Array] | None:
    """Write `taps` as a sum of outer products: per axis, an array of (terms, size).

    Beyond two dimensions only a single product is looked for. None if there is none.
    """
    if taps.ndim == 1:
        return [taps[None]]
    if min(taps.shape) > _WIDEST_FACTORED:
        return None
    # The sums along the other axes give a single product exactly, and keep its signs and zeros.
    axes = range(taps.ndim)
    total = taps.sum()
    lines = [taps.sum(tuple(other for other in axes if other != axis)) / total for axis in axes]
    lines[0] = lines[0] * total
    product = math.prod(np.ix_(*lines))
    if np.linalg.norm(product - taps) <= tolerance * np.linalg.norm(taps):
        return [line[None] for line in lines]
    if taps.ndim > 2:
        return None
    left, values, right = np.linalg.svd(taps, full_matrices=False)
    rank = np.count_nonzero(values > tolerance * values[0])
    return [left[:, :rank].T * values[:rank, None], right[:rank]]


def _cast(taps: Array, dtype: np.dtype) -> Array:
    # Taps far below rounding would only breed denormals, which slow a loop a hundredfold.
    negligible = np.abs(taps) < np.finfo(dtype).eps ** 2 * np.abs(taps).max()
    return np.ascontiguousarray(np.where(negligible, 0, taps), dtype)


def _groups(rows: int) -> int:
    return -(-rows // ROWS)


class LowRank:
    """One pass per axis and term: the banded Kronecker product, for any band."""

    def __init__(self, factors: list[Array], extension: Extension, dtype: np.dtype) -> None:
        self.maps, self.shape = extension.index_maps, extension.shape
        if len(factors) == 1:
            factors = [np.ones((1, 1)), *factors]
            self.maps, self.shape = [np.arange(1), *self.maps], (1, *self.shape)
        self.out_shape = [len(m) - f.shape[1] + 1 for m, f in zip(self.maps, factors, strict=True)]
        self.lead = extension.margins[-1][0]
        self.staggered = [stagger(_cast(taps, dtype)) for taps in factors[:-1]]
        self.horizontal = _cast(factors[-1], dtype)
        self.passes = 1 + (factors[-2].size + factors[-1].size) / _TAPS_PER_PASS

    def __call__(self, x: Array, out: Array) -> None:
        source, planes = x.ravel(), 1
        for axis in range(len(self.shape) - 2):
            source = self._along(axis, source, planes)
            planes *= self.out_shape[axis]
        count = planes * _groups(self.out_shape[-2])
        run_split(self._planes, count, out.size * self.passes, source, out.ravel())

    def _scratch(self, axis: int) -> tuple[Array, Array]:
        weights = np.empty_like(self.staggered[axis][0])
        return weights, np.empty(len(weights), np.intp)

    def _along(self, axis: int, source: Array, outer: int) -> Array:
        length, inner = self.out_shape[axis], math.prod(self.shape[axis + 1 :])
        out = np.empty(outer * length * inner, source.dtype)
        args = (source, out, (self.shape[axis], length, inner), self.maps[axis])

        def piece(start: int, stop: int) -> None:
            filter_axis(start, stop, *args, self.staggered[axis][0], *self._scratch(axis))

        run_split(piece, outer * _groups(length), out.size * self.passes)
        return out

    def _planes(self, start: int, stop: int, source: Array, out: Array) -> None:
        shapes = (*self.shape[-2:], *self.out_shape[-2:])
        lines = np.zeros(ROWS * len(self.maps[-1]), source.dtype)
        filters = (*self.maps[-2:], self.lead, self.staggered[-1], self.horizontal)
        filter_planes(start, stop, source, out, shapes, *filters, lines, *self._scratch(-1))


def stencil_entries(taps: Array) -> tuple[tuple[Array, ...], Array]:
    """Positions and weights that a group of output rows needs, without those that are all zero."""
    staggered = stagger(taps.swapaxes(-1, -2)).swapaxes(-2, -3)
    positions = np.nonzero(staggered.any(axis=-1))
    return positions, staggered[positions]


class Stencil:
    """Every tap that is not zero, one by one: for small PSFs, and thin ones such as a shake."""

    def __init__(self, taps: Array, extension: Extension, dtype: np.dtype) -> None:
        self.extension = extension
        extended = extension.extended_shape
        out_shape: Shape = tuple(n - k + 1 for n, k in zip(extended, taps.shape, strict=True))
        strides = [math.prod(extended[axis + 1 :]) for axis in range(taps.ndim)]
        positions, self.weights = stencil_entries(_cast(taps, dtype))
        self.offsets = np.dot(strides, positions)
        planes = np.indices((*out_shape[:-2], 1, 1)).reshape(taps.ndim, -1)
        self.plane_starts = np.dot(strides, planes)
        self.shapes = (extended[-1], *out_shape[-2:])
        self.reads_in_place = extended == extension.shape and out_shape[-2] % ROWS == 0

    def __call__(self, x: Array, out: Array) -> None:
        source = x.ravel()
        if not self.reads_in_place:
            size = math.prod(self.extension.extended_shape)
            source = np.empty(size + (ROWS - 1) * self.shapes[0], x.dtype)
            source[size:] = 0
            self.extension.extend(x, source[:size].reshape(self.extension.extended_shape))
        count = len(self.plane_starts) * _groups(self.shapes[1])
        work = out.size * (1 + len(self.offsets) / _TAPS_PER_PASS)
        args = (self.shapes, self.plane_starts, self.offsets, self.weights)
        run_split(apply_stencil, count, work, source, out.ravel(), *args)
