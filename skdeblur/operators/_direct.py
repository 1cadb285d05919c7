"""Back ends that correlate an extended array with taps directly, in compiled loops."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from .._backend.kernels.separable import ROWS, apply_stencil, filter_planes, source_rows, stagger
from .._backend.kernels.simd import CACHE_LINE, aligned
from .._backend.kernels.threads import scratch_rows, thread_map
from .._typing import Array
from ._boundary import Extension
from ._fourier import row_offsets

# Multiply-adds that take as long as one element of a plain vector pass.
_TAPS_PER_PASS = 16


def _single_product(taps: Array, tolerance: float) -> list[Array] | None:
    # The sums along the other axes give it exactly, and keep its signs and zeros.
    axes, total = range(taps.ndim), taps.sum()
    if abs(total) <= tolerance * np.abs(taps).sum():
        return None
    lines = [taps.sum(tuple(other for other in axes if other != axis)) / total for axis in axes]
    lines[0] = lines[0] * total
    error = np.linalg.norm(math.prod(np.ix_(*lines)) - taps)
    return [line[None] for line in lines] if error <= tolerance * np.linalg.norm(taps) else None


def factor(taps: Array, tolerance: float, several: bool = True) -> list[Array] | None:
    """Write `taps` as a sum of outer products: per axis, an array of (terms, size).

    Only a 2-D array may take `several` terms. None if there is no such sum.
    """
    if taps.ndim == 1:
        return [taps[None]]
    if lines := _single_product(taps, tolerance):
        return lines
    if taps.ndim > 2 or not several:
        return None
    left, values, right = np.linalg.svd(taps, full_matrices=False)
    rank = np.count_nonzero(values > tolerance * values[0])
    return [left[:, :rank].T * values[:rank, None], right[:rank]]


def _cast(taps: Array, dtype: np.dtype) -> Array:
    # Taps far below rounding would only breed denormals, which slow a loop a hundredfold.
    negligible = np.abs(taps) < np.finfo(dtype).eps ** 2 * np.abs(taps).max()
    return np.ascontiguousarray(np.where(negligible, 0, taps), dtype)


def _groups(planes: Array) -> range:
    """The groups of rows in a stack."""
    return range(len(planes) * -(-planes.shape[1] // ROWS))


class LowRank:
    """One pass per axis and term: the banded Kronecker product, for any band."""

    def __init__(self, factors: list[Array], extension: Extension, dtype: np.dtype) -> None:
        maps, self.shape = extension.index_maps, extension.shape
        if len(factors) == 1:  # a line is a plane of one row
            factors = [np.ones((1, 1)), *factors]
            maps, self.shape = [np.arange(1), *maps], (1, *self.shape)
        self.out_shape = [len(m) - f.shape[1] + 1 for m, f in zip(maps, factors, strict=True)]
        self.passes = 1 + sum(taps.size for taps in factors[-3:]) / _TAPS_PER_PASS
        #: For each axis but the last, and then for that one: as `filter_planes` takes them.
        self.down = []
        for axis, sources in enumerate(maps[:-1]):
            offsets = sources[sources >= 0] * math.prod(self.shape[axis + 1 :])
            row_map = offsets, int(np.argmax(sources >= 0))
            self.down.append((row_map, stagger(_cast(factors[axis], dtype))))
        self.across = maps[-1], extension.margins[-1][0], _cast(factors[-1], dtype)
        step = CACHE_LINE // np.dtype(dtype).itemsize
        self.pitch = (len(maps[-1]) // step + 2) * step  # of a line in scratch memory

    def __call__(self, x: Array, out: Array, axis: int = 0) -> None:
        """Filter the axes from `axis` on, in each of a stack of arrays."""
        x = np.ascontiguousarray(x).reshape(-1, *self.shape[axis:])
        out, work = out.reshape(-1, *self.out_shape[axis:]), out.size * self.passes
        if x.ndim == 3:
            scratch = scratch_rows(ROWS * self.pitch, x.dtype)
            filter_planes(_groups(out), work, x, out, self.down[axis], self.across, scratch)
            return
        row_map, (taps,) = self.down[axis]

        def filter_slab(start: tuple[int, int]) -> None:
            """A group of entries along `axis` at a time, so that they stay in the cache."""
            index, first = start
            target = out[index, first : first + ROWS]
            slab = aligned((1, len(target), x[0, 0].size), x.dtype)
            rows = source_rows(row_map, taps.ravel(), len(taps), first)
            apply_stencil(range(1), 0, x[index].reshape(1, -1), slab, np.zeros(1, np.intp), rows)
            self(slab, target, axis + 1)

        thread_map(filter_slab, [*product(range(len(x)), range(0, out.shape[1], ROWS))], work)


def stencil_entries(taps: Array) -> tuple[tuple[Array, ...], Array]:
    """Positions and weights that a group of output rows needs, without those that are all zero."""
    staggered = stagger(taps.swapaxes(-1, -2)).swapaxes(-2, -3)
    positions = np.nonzero(staggered.any(axis=-1))
    return positions, staggered[positions]


class Stencil:
    """Every tap that is not zero, one by one: for small PSFs, and thin ones such as a shake."""

    def __init__(self, taps: Array, extension: Extension, dtype: np.dtype) -> None:
        *depth, height, _ = extension.out_shape(taps)
        *outer, (above, below), sides = extension.margins
        below += -height % ROWS  # spare rows, for the last group of each plane
        self.extension = replace(extension, margins=(*outer, (above, below), sides))
        shape = self.extension.extended_shape
        positions, weights = stencil_entries(_cast(taps, dtype))
        self.rows = np.ravel_multi_index(positions, shape), weights.ravel(), len(weights)
        self.plane_starts = row_offsets(tuple(depth), shape[:-2], math.prod(shape[-2:]))

    def __call__(self, x: Array, out: Array) -> None:
        source = np.ascontiguousarray(self.extension.extended(x))
        lines, planes = source.reshape(-1, source.shape[-1]), out.reshape(-1, *out.shape[-2:])
        work = out.size * (1 + self.rows[2] / _TAPS_PER_PASS)
        apply_stencil(_groups(planes), work, lines, planes, self.plane_starts, self.rows)
