"""The passes of a real Fourier transform over several axes, a block of lines at a time.

Spectra are flat views of complex arrays, as real and imaginary parts in turn. Rows are given by
their offsets, in whole blocks of two vectors' lanes: the last row is repeated to fill its block.
A block is read before it is written, so an image and its spectrum may share their rows.
"""

from collections.abc import Iterator
from typing import Any

from .butterflies import Cell, get, put, transform
from .jit import shared
from .simd import (
    CACHE_LINE,
    deinterleave,
    interleave,
    lane_numbers,
    lanes,
    load,
    load_where,
    prefetch,
    store,
    store_where,
    transposed,
)
from .tracing import Memory, Piece, Value, either, minimum, select, span

# The processor does not foresee so many rows read side by side: cache lines and rows to ask ahead.
_LINES_AHEAD, _ROWS_AHEAD = 3, 16

Steps = tuple[Memory, Memory, Memory]  # as in a `Plan`


def cells_and_spare(scratch: Memory, piece: Piece, steps: Steps) -> tuple[Memory, Memory]:
    """A thread's room for a block of lines, and what it has beyond that."""
    cells = scratch.row(piece.worker)
    return cells, cells[2 * lanes(cells) * steps[2].shape[0] :]


def _rows_at(array: Memory, rows: Memory, column: Value) -> list[Value]:
    starts = [rows[i] + column for i in range(lanes(array))]
    for start in starts:
        prefetch(array, start + _LINES_AHEAD * CACHE_LINE // array.itemsize)
    return starts


def _store_all(array: Memory, places: list[Any], vectors: list[Value]) -> None:
    for place, vector in zip(places, vectors, strict=True):
        store(array, place, vector)


def _to_spectra(
    cells: Memory, tile: Memory, steps: Steps, image: tuple, width: Value, spectrum: tuple
) -> None:
    step, (passes, roots, frequencies) = lanes(cells), steps
    length, cell = frequencies.shape[0], 2 * step
    count = length // 2 + 1
    for part in span(0, cell, step):
        for column in span(0, width, step):
            j = minimum(column, width - step)  # the last square overlaps the one before
            columns = transposed(image[0], _rows_at(image[0], image[1][part:], j))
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
            rows = transposed(tile[part:], [i * cell for i in range(step)])
            _store_all(spectrum[0], _rows_at(spectrum[0], spectrum[1][part:], 2 * j), rows)


def _to_rows(
    cells: Memory,
    tile: Memory,
    steps: Steps,
    image: tuple,
    width: Value,
    spectrum: tuple,
    scale: Value,
) -> None:
    step, (passes, roots, frequencies) = lanes(cells), steps
    length, cell = frequencies.shape[0], 2 * step
    count = length // 2 + 1
    for column in span(0, count, step // 2):
        j = minimum(column, count - step // 2)
        for part in span(0, cell, step):
            columns = transposed(spectrum[0], _rows_at(spectrum[0], spectrum[1][part:], 2 * j))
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
            rows = transposed(cells[step - part :], [frequencies[j + i] for i in range(step)])
            _store_all(image[0], _rows_at(image[0], image[1][part:], j), rows)


@shared
def transform_rows(
    piece: Piece,
    scratch: Memory,
    steps: Steps,
    image: Memory,
    image_rows: Memory,
    width: Value,
    spectrum: Memory,
    spectrum_rows: Memory,
    scale: Value,
) -> None:
    """Transform rows of `width`, or with a `scale` other than 0 invert that, and multiply by it.

    Two real rows travel as the parts of one complex line.
    """
    cells, tile = cells_and_spare(scratch, piece, steps)
    for block in span(piece.start, piece.stop):
        row = 2 * lanes(cells) * block
        sides = (image, image_rows[row:]), width, (spectrum, spectrum_rows[row:])
        for is_forward in either(scale == 0):
            if is_forward:
                _to_spectra(cells, tile, steps, *sides)
            else:
                _to_rows(cells, tile, steps, *sides, scale)


class Columns:
    """A block of a plane's columns, from `first` on: a cell wide, or what is left of `pitch`."""

    def __init__(self, plane: Memory, first: Value, pitch: Value) -> None:
        self.array, self.pitch, self.width = plane[first:], pitch, pitch - first

    def _row(self, row: Value) -> Iterator[tuple[Memory, list[Value] | None]]:
        step, ahead = lanes(self.array), (row + _ROWS_AHEAD) * self.pitch
        for place in (*range(0, 2 * step, CACHE_LINE // self.array.itemsize), 2 * step - 1):
            prefetch(self.array, ahead + place)
        for is_whole in either(self.width >= 2 * step):
            masks = [lane_numbers(self.array, at) < self.width for at in (0, step)]
            yield self.array[row * self.pitch :], None if is_whole else masks

    def read(self, cells: Memory, rows: Value, swap: Any) -> None:
        """Into the first `rows` cells. `swap` is 1 to exchange real and imaginary parts, or 0."""
        step = lanes(cells)
        for row in span(0, rows):
            for line, masks in self._row(row):
                halves = (
                    load_where(masks[i], line, i * step, 0) if masks else load(line, i * step)
                    for i in range(2)
                )
                real, imag = deinterleave(*halves)
                store(cells, (2 * row + swap) * step, real)
                store(cells, (2 * row + 1 - swap) * step, imag)

    def write(self, cells: Memory, frequencies: Memory, rows: Value, swap: Any) -> None:
        step = lanes(cells)
        for row in span(0, rows):
            cell = cells[frequencies[row] :]
            halves = interleave(load(cell, swap * step), load(cell, (1 - swap) * step))
            for line, masks in self._row(row):
                for i, half in enumerate(halves):
                    if masks:
                        store_where(masks[i], line, i * step, half)
                    else:
                        store(line, i * step, half)


def get_complex(array: Memory, at: Value) -> Cell:
    """A cell from complex numbers as NumPy stores them."""
    return Cell(*deinterleave(load(array, at), load(array, at + lanes(array))))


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
