"""The discrete Fourier transform of as many lines at once as a vector has lanes.

The lines lie in a flat array as one *cell* per sample: a vector of real parts, then one of
imaginary parts. The transform is decimation in frequency, in place, so it leaves the cells in a
scrambled order. Exchanging real and imaginary parts before and after gives the inverse.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .jit import inline, subroutine
from .simd import VECTOR_BYTES, lanes, load, splat, store

_RADICES = (4, 5, 3, 2)
_CACHED_CELLS = 192  # what fits the first-level cache

_SIN_3 = math.sin(math.tau / 3)
_COS_5, _SIN_5 = math.cos(math.tau / 5), math.sin(math.tau / 5)
_COS_25, _SIN_25 = math.cos(2 * math.tau / 5), math.sin(2 * math.tau / 5)

Cell = tuple[Any, Any]


class Plan(NamedTuple):
    """How lines of one length are transformed."""

    #: Rows of (radix, first cell, last cell + 1, cells between the legs, step in `roots`).
    passes: Array
    #: The roots of unity, as real and imaginary parts in turn.
    roots: Array
    #: Where each sample goes in the flat array, and where each frequency is found afterwards.
    samples: Array
    frequencies: Array


@functools.lru_cache(maxsize=64)
def plan(length: int, dtype: np.dtype) -> Plan:
    """The plan for a `length` with no prime factor above 5."""
    passes = []

    def schedule(first: int, last: int, size: int) -> Array:
        if size == 1:
            return np.zeros(1, np.intp)
        radix = next(radix for radix in _RADICES if size % radix == 0)
        span = size // radix
        passes.append((radix, first, last, span, length // size))
        # Each part is finished before the next is begun, until the parts fit the cache.
        part = span if size > _CACHED_CELLS else last - first
        for start in range(first, last, part):
            order = schedule(start, start + part, span)
        return (order[:, None] + span * np.arange(radix)).ravel()

    order = schedule(0, length, length)
    roots = np.exp(-1j * math.tau * np.arange(length) / length).view(np.float64).astype(dtype)
    cell = 2 * VECTOR_BYTES // dtype.itemsize
    return Plan(np.array(passes, np.intp), roots, cell * np.arange(length), cell * order)


@inline
def get(cells: Array, at: int) -> Cell:
    return load(cells, at), load(cells, at + lanes(cells))


@inline
def put(cells: Array, at: int, value: Cell) -> None:
    store(cells, at, value[0])
    store(cells, at + lanes(cells), value[1])


@inline
def times(a: Cell, b: Cell) -> Cell:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _root(roots: Array, index: int) -> Cell:
    return splat(roots, roots[np.uint64(2 * index)]), splat(roots, roots[np.uint64(2 * index + 1)])


@inline
def _sum_and_difference(a: Cell, b: Cell) -> tuple[Cell, Cell]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _quarter_turns(a: Cell, b: Cell) -> tuple[Cell, Cell]:
    """``a - ib`` and ``a + ib``."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inline
def _mix(cells: Array, u: float, a: Cell, v: float, b: Cell) -> Cell:
    """``u a + v b``."""
    p, q = splat(cells, u), splat(cells, v)
    return p * a[0] + q * b[0], p * a[1] + q * b[1]


@inline
def _radix_2(cells: Array, at: int, leg: int, roots: Array, k: int) -> None:
    y0, y1 = _sum_and_difference(get(cells, at), get(cells, at + leg))
    put(cells, at, y0)
    put(cells, at + leg, times(y1, _root(roots, k)))


@inline
def _radix_3(cells: Array, at: int, leg: int, roots: Array, k: int) -> None:
    x0, sine = get(cells, at), splat(cells, _SIN_3)
    s, d = _sum_and_difference(get(cells, at + leg), get(cells, at + 2 * leg))
    y1, y2 = _quarter_turns(_mix(cells, 1.0, x0, -0.5, s), (sine * d[0], sine * d[1]))
    put(cells, at, (x0[0] + s[0], x0[1] + s[1]))
    put(cells, at + leg, times(y1, _root(roots, k)))
    put(cells, at + 2 * leg, times(y2, _root(roots, 2 * k)))


@inline
def _radix_4(cells: Array, at: int, leg: int, roots: Array, k: int) -> None:
    s0, d0 = _sum_and_difference(get(cells, at), get(cells, at + 2 * leg))
    s1, d1 = _sum_and_difference(get(cells, at + leg), get(cells, at + 3 * leg))
    y0, y2 = _sum_and_difference(s0, s1)
    y1, y3 = _quarter_turns(d0, d1)
    put(cells, at, y0)
    put(cells, at + leg, times(y1, _root(roots, k)))
    put(cells, at + 2 * leg, times(y2, _root(roots, 2 * k)))
    put(cells, at + 3 * leg, times(y3, _root(roots, 3 * k)))


@inline
def _radix_5(cells: Array, at: int, leg: int, roots: Array, k: int) -> None:
    x0 = get(cells, at)
    s1, d1 = _sum_and_difference(get(cells, at + leg), get(cells, at + 4 * leg))
    s2, d2 = _sum_and_difference(get(cells, at + 2 * leg), get(cells, at + 3 * leg))
    near, far = _mix(cells, _COS_5, s1, _COS_25, s2), _mix(cells, _COS_25, s1, _COS_5, s2)
    near, far = (x0[0] + near[0], x0[1] + near[1]), (x0[0] + far[0], x0[1] + far[1])
    y1, y4 = _quarter_turns(near, _mix(cells, _SIN_5, d1, _SIN_25, d2))
    y2, y3 = _quarter_turns(far, _mix(cells, _SIN_25, d1, -_SIN_5, d2))
    put(cells, at, (x0[0] + s1[0] + s2[0], x0[1] + s1[1] + s2[1]))
    put(cells, at + leg, times(y1, _root(roots, k)))
    put(cells, at + 2 * leg, times(y2, _root(roots, 2 * k)))
    put(cells, at + 3 * leg, times(y3, _root(roots, 3 * k)))
    put(cells, at + 4 * leg, times(y4, _root(roots, 4 * k)))


@subroutine
def transform(cells: Array, filled: int, passes: Array, roots: Array) -> None:
    """Transform the lines, of which the first `filled` samples are set and the rest are zero."""
    cell, zero = 2 * lanes(cells), splat(cells, 0.0)
    for sample in range(filled, len(roots) // 2):
        put(cells, sample * cell, (zero, zero))
    for i in range(len(passes)):
        radix, first, last = passes[i, 0], passes[i, 1], passes[i, 2]
        span, step = passes[i, 3], passes[i, 4]
        leg = span * cell
        for j in range(span):
            at, end, k = (first + j) * cell, last * cell, j * step
            while at < end:
                if radix == 4:
                    _radix_4(cells, at, leg, roots, k)
                elif radix == 3:
                    _radix_3(cells, at, leg, roots, k)
                elif radix == 5:
                    _radix_5(cells, at, leg, roots, k)
                else:
                    _radix_2(cells, at, leg, roots, k)
                at += radix * leg
