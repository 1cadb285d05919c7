"""The discrete Fourier transform of as many lines at once as a vector has lanes.

The lines lie in a flat array as one *cell* per sample: a vector of real parts, then one of
imaginary parts. The transform is decimation in frequency, in place, so it leaves the cells in a
scrambled order. Exchanging real and imaginary parts before and after gives the inverse.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .simd import VECTOR_BYTES, lanes, load, splat, store
from .tracing import Memory, Value, span, subroutine, when

_RADICES = (2, 3, 4, 5, 6)  # larger ones need more registers than AVX2 has
_CACHED_CELLS = 24 * 1024 // (2 * VECTOR_BYTES)  # what fits the first-level cache


class Plan(NamedTuple):
    """How lines of one length are transformed."""

    #: Rows of (radix, first cell, last cell + 1, cells between the legs, step in `roots`).
    passes: Array
    #: The roots of unity, as real and imaginary parts in turn.
    roots: Array
    #: Where each frequency is found in the flat array afterwards.
    frequencies: Array


@functools.cache
def _factors(length: int) -> tuple[int, ...]:
    """The fewest radices. The largest comes last, where it needs no roots."""
    ways = [(*_factors(length // radix), radix) for radix in _RADICES if length % radix == 0]
    return tuple(sorted(min(ways, key=lambda way: (len(way), sum(way)), default=())))


@functools.lru_cache(maxsize=64)
def plan(length: int, dtype: np.dtype) -> Plan:
    """The plan for a `length` with no prime factor above 5."""
    passes = []

    def schedule(first: int, last: int, size: int) -> Array:
        if size == 1:
            return np.zeros(1, np.intp)
        radix = _factors(size)[0]
        leg = size // radix
        passes.append((radix, first, last, leg, length // size))
        # Each part is finished before the next is begun, until the parts fit the cache.
        part = leg if size > _CACHED_CELLS else last - first
        for start in range(first, last, part):
            order = schedule(start, start + part, leg)
        return (order[:, None] + leg * np.arange(radix)).ravel()

    order = schedule(0, length, length)
    roots = np.exp(-1j * math.tau * np.arange(length) / length).view(np.float64).astype(dtype)
    return Plan(np.array(passes, np.intp), roots, 2 * lanes(dtype) * order)


class Cell:
    """A vector of complex numbers."""

    def __init__(self, real: Value, imag: Value) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: "Cell") -> "Cell":
        return Cell(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Cell") -> "Cell":
        return Cell(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Cell":
        a, b = self.real, self.imag
        if not isinstance(other, Cell):
            return Cell(a * other, b * other)
        return Cell(a * other.real - b * other.imag, a * other.imag + b * other.real)

    def conjugate(self) -> "Cell":
        return Cell(self.real, -self.imag)

    def swapped(self) -> "Cell":
        return Cell(self.imag, self.real)


def get(cells: Memory, at: Any) -> Cell:
    return Cell(load(cells, at), load(cells, at + lanes(cells)))


def put(cells: Memory, at: Any, cell: Cell) -> None:
    store(cells, at, cell.real)
    store(cells, at + lanes(cells), cell.imag)


def _quarter_turns(a: Cell, b: Cell) -> tuple[Cell, Cell]:
    """``a - ib`` and ``a + ib``."""
    return Cell(a.real + b.imag, a.imag - b.real), Cell(a.real - b.imag, a.imag + b.real)


def _butterfly(x: list[Cell]) -> list[Cell]:
    """The transform of a few samples."""
    size = len(x)
    if size == 2:
        return [x[0] + x[1], x[0] - x[1]]
    if size == 4:
        even, odd = x[0] + x[2], x[1] + x[3]
        y1, y3 = _quarter_turns(x[0] - x[2], x[1] - x[3])
        return [even + odd, y1, even - odd, y3]
    if size == 6:  # 2 and 3 share no factor, so no roots come between them
        evens = _butterfly([x[i] + x[(i + 3) % 6] for i in (0, 2, 4)])
        odds = _butterfly([x[i] - x[(i + 3) % 6] for i in (0, 2, 4)])
        return [(odds if k % 2 else evens)[k % 3] for k in range(6)]
    half = range(1, size // 2 + 1)
    sums, differences = [x[j] + x[-j] for j in half], [x[j] - x[-j] for j in half]
    y = [sum(sums, x[0])] * size
    for k in half:
        angles = [math.tau * j * k / size for j in half]
        cosines = [s * math.cos(angle) for s, angle in zip(sums, angles, strict=True)]
        first, *sines = (d * math.sin(angle) for d, angle in zip(differences, angles, strict=True))
        y[k], y[-k] = _quarter_turns(sum(cosines, x[0]), sum(sines, first))
    return y


def _pass(cells: Memory, roots: Memory, radix: int, row: list[Value]) -> None:
    cell = 2 * lanes(cells)
    first, last, apart, step = row
    leg = apart * cell

    def run(j: Any, is_turned: bool) -> None:
        for at in span((first + j) * cell, last * cell, radix * leg):
            legs = [at + i * leg for i in range(radix)]
            for i, y in enumerate(_butterfly([get(cells, place) for place in legs])):
                if is_turned and i:
                    root = roots[2 * i * j * step :]
                    y = y * Cell(splat(cells, root[0]), splat(cells, root[1]))
                put(cells, legs[i], y)

    run(0, False)
    for j in span(1, apart):
        run(j, True)


@subroutine
def _transform(cells: Memory, passes: Memory, count: Value, roots: Memory) -> None:
    for i in span(0, count):
        own, *row = (passes[5 * i + column] for column in range(5))
        for radix in _RADICES:
            with when(own == radix):
                _pass(cells, roots, radix, row)


def transform(cells: Memory, filled: Value, passes: Memory, roots: Memory) -> None:
    """Transform the lines, of which the first `filled` samples are set and the rest are zero."""
    step = lanes(cells)
    for at in span(filled * 2 * step, roots.shape[0] * step, step):
        store(cells, at, splat(cells, 0))
    _transform(cells, passes, passes.shape[0], roots)
