"""The real Fourier transform over several axes, of as many lines at once as a vector has lanes.

The lines lie in a flat array as one *cell* per sample: a vector of real parts, then one of
imaginary parts. The transform is decimation in frequency, in place, so it leaves the cells in a
scrambled order. Exchanging real and imaginary parts before and after gives the inverse.

Spectra are flat views of complex arrays, as real and imaginary parts in turn. Rows are given by
their offsets, in whole blocks of two vectors' lanes: the last row is repeated to fill its block.
A block is read before it is written, so an image and its spectrum may share their rows.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from . import simd
from .jit import shared
from .simd import lanes, load, splat, store
from .tracing import Memory, Piece, Value, builder, either, minimum, select, span, subroutine, when

_RADICES = (2, 3, 4, 5, 6)  # larger ones need more registers than AVX2 has
_CACHED_CELLS = 24 * 1024 // (2 * simd.VECTOR_BYTES)  # what fits the first-level cache
# The processor does not foresee so many rows read side by side: cache lines and rows to ask ahead.
_LINES_AHEAD, _ROWS_AHEAD = 3, 16

Steps = tuple[Memory, Memory, Memory]  # as in a `Plan`
Rows = tuple[Memory, Memory]  # an image or a spectrum, and where its rows begin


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
    args = cells, passes, passes.shape[0], roots
    builder().call(subroutine(_transform, *args), [arg.code for arg in args])


def cells_and_spare(scratch: Memory, piece: Piece, steps: Steps) -> tuple[Memory, Memory]:
    """A thread's room for a block of lines, and what it has beyond that."""
    cells = scratch.row(piece.worker)
    return cells, cells[2 * lanes(cells) * steps[2].shape[0] :]


def _rows_at(array: Memory, rows: Memory, column: Value) -> list[Value]:
    starts = [rows[i] + column for i in range(lanes(array))]
    for start in starts:
        simd.prefetch(array, start + _LINES_AHEAD * simd.CACHE_LINE // array.itemsize)
    return starts


def _store_all(array: Memory, places: list[Any], vectors: list[Value]) -> None:
    for place, vector in zip(places, vectors, strict=True):
        store(array, place, vector)


def _to_spectra(room: tuple, steps: Steps, image: Rows, width: Value, spectrum: Rows) -> None:
    (cells, tile), (passes, roots, frequencies), step = room, steps, lanes(image[0])
    length, cell = frequencies.shape[0], 2 * step
    count = length // 2 + 1
    for part in span(0, cell, step):
        for column in span(0, width, step):
            j = minimum(column, width - step)  # the last square overlaps the one before
            columns = simd.transposed(image[0], _rows_at(image[0], image[1][part:], j))
            _store_all(cells[j * cell + part :], [i * cell for i in range(step)], columns)
    transform(cells, width, passes, roots)
    for column in span(0, count, step // 2):
        j = minimum(column, count - step // 2)
        for i in span(0, step // 2):
            k = j + i
            near = get(cells, frequencies[k]) * 0.5
            far = get(cells, frequencies[select(k == 0, 0, length - k)]) * 0.5
            put(tile, 2 * cell * i, near + far)
            put(tile, 2 * cell * i + cell, Cell(near.imag - far.imag, far.real - near.real))
        for part in span(0, cell, step):
            rows = simd.transposed(tile[part:], [i * cell for i in range(step)])
            _store_all(spectrum[0], _rows_at(spectrum[0], spectrum[1][part:], 2 * j), rows)


def _to_rows(
    room: tuple, steps: Steps, image: Rows, width: Value, spectrum: Rows, scale: Value
) -> None:
    (cells, tile), (passes, roots, frequencies), step = room, steps, lanes(image[0])
    length, cell = frequencies.shape[0], 2 * step
    count = length // 2 + 1
    for column in span(0, count, step // 2):
        j = minimum(column, count - step // 2)
        for part in span(0, cell, step):
            columns = simd.transposed(spectrum[0], _rows_at(spectrum[0], spectrum[1][part:], 2 * j))
            _store_all(tile[part:], [i * cell for i in range(step)], columns)
        for i in span(0, step // 2):
            k, real, imag = j + i, get(tile, 2 * cell * i) * scale, get(tile, 2 * cell * i + cell)
            for is_own_mirror in either((k == 0) | (2 * k == length)):
                if is_own_mirror:
                    put(cells, cell * k, real.swapped())
                else:
                    turned = imag.conjugate() * scale
                    put(cells, cell * k, real.swapped() + turned)
                    put(cells, cell * (length - k), real.swapped() - turned)
    transform(cells, length, passes, roots)
    for part in span(0, cell, step):
        for column in span(0, width, step):
            j = minimum(column, width - step)
            rows = simd.transposed(cells[step - part :], [frequencies[j + i] for i in range(step)])
            _store_all(image[0], _rows_at(image[0], image[1][part:], j), rows)


@shared
def transform_rows(
    piece: Piece,
    scratch: Memory,
    steps: Steps,
    sides: tuple[Rows, Rows],
    width: Value,
    scale: Value,
) -> None:
    """Transform rows of `width`, or with a `scale` other than 0 invert that, and multiply by it.

    Two real rows travel as the parts of one complex line.
    """
    room = cells_and_spare(scratch, piece, steps)
    for block in span(piece.start, piece.stop):
        image, spectrum = ((array, rows[2 * lanes(array) * block :]) for array, rows in sides)
        for is_forward in either(scale == 0):
            if is_forward:
                _to_spectra(room, steps, image, width, spectrum)
            else:
                _to_rows(room, steps, image, width, spectrum, scale)


class Columns:
    """A block of a plane's columns, from `first` on: a cell wide, or what is left of `pitch`."""

    def __init__(self, plane: Memory, first: Value, pitch: Value) -> None:
        self.array, self.pitch, self.width = plane[first:], pitch, pitch - first

    def _row(self, row: Value) -> Iterator[tuple[Memory, list[Value] | None]]:
        step, ahead = lanes(self.array), (row + _ROWS_AHEAD) * self.pitch
        for place in (*range(0, 2 * step, simd.CACHE_LINE // self.array.itemsize), 2 * step - 1):
            simd.prefetch(self.array, ahead + place)
        for is_whole in either(self.width >= 2 * step):
            masks = [simd.lane_numbers(self.array, at) < self.width for at in (0, step)]
            yield self.array[row * self.pitch :], None if is_whole else masks

    def read(self, cells: Memory, rows: Value, swap: Any) -> None:
        """Into the first `rows` cells. `swap` is 1 to exchange real and imaginary parts, or 0."""
        step = lanes(cells)
        for row in span(0, rows):
            for line, masks in self._row(row):
                halves = (
                    simd.load_where(masks[i], line, i * step, 0) if masks else load(line, i * step)
                    for i in range(2)
                )
                real, imag = simd.deinterleave(*halves)
                store(cells, (2 * row + swap) * step, real)
                store(cells, (2 * row + 1 - swap) * step, imag)

    def write(self, cells: Memory, frequencies: Memory, rows: Value, swap: Any) -> None:
        step = lanes(cells)
        for row in span(0, rows):
            cell = cells[frequencies[row] :]
            halves = simd.interleave(load(cell, swap * step), load(cell, (1 - swap) * step))
            for line, masks in self._row(row):
                for i, half in enumerate(halves):
                    if masks:
                        simd.store_where(masks[i], line, i * step, half)
                    else:
                        store(line, i * step, half)


def get_complex(array: Memory, at: Value) -> Cell:
    """A cell from complex numbers as NumPy stores them."""
    return Cell(*simd.deinterleave(load(array, at), load(array, at + lanes(array))))


@shared
def transform_columns(
    piece: Piece,
    scratch: Memory,
    steps: Steps,
    spectrum: Memory,
    planes: Memory,
    pitch: Value,
    filled: Value,
    kept: Value,
    inverse: Value,
    gains: Memory,
) -> None:
    """Transform, in place, the columns of planes whose rows are `pitch` apart. `inverse` is 0 or 1.

    `filled` rows are read and `kept` are written. `gains`, unless it is empty, holds cells for each
    block of columns: the transform is multiplied by them and inverted while it is in the cache.
    """
    (passes, roots, frequencies), (cells, spare) = steps, cells_and_spare(scratch, piece, steps)
    cell, length = 2 * lanes(cells), frequencies.shape[0]
    blocks = (pitch + cell - 1) // cell
    for block in span(piece.start, piece.stop):
        columns = Columns(spectrum[planes[block // blocks] :], block % blocks * cell, pitch)
        columns.read(cells, filled, inverse)
        transform(cells, filled, passes, roots)
        for is_filtered in either(gains.shape[0] > 0):
            if is_filtered:
                for k in span(0, length):
                    gain = get_complex(gains, (block * length + k) * cell)
                    put(spare, k * cell, (get(cells, frequencies[k]) * gain).swapped())
                transform(spare, length, passes, roots)
                columns.write(spare, frequencies, kept, 1)
            else:
                columns.write(cells, frequencies, kept, inverse)
