"""The passes of a real Fourier transform over several axes, a block of lines at a time.

Spectra are flat views of complex arrays, as real and imaginary parts in turn. Rows are given by
their offsets, in whole blocks of two vectors' lanes: the last row is repeated to fill its block.
"""

from .._typing import Array
from .butterflies import get, put, times, transform
from .jit import inline, kernel
from .shuffle import deinterleave, interleave, transpose
from .simd import lanes, prefetch, splat

# The processor does not foresee so many rows read side by side: cache lines and rows to ask ahead.
_LINES_AHEAD, _ROWS_AHEAD = 3, 16


@inline
def _prefetch_rows(array: Array, starts: Array, first: int, column: int) -> None:
    for row in range(first, first + lanes(array)):
        prefetch(array, starts[row] + column + _LINES_AHEAD * lanes(array))


@inline
def _prefetch_cell(array: Array, at: int) -> None:
    prefetch(array, at)
    prefetch(array, at + lanes(array))
    prefetch(array, at + 2 * lanes(array) - 1)


@kernel
def rows_to_spectra(
    start: int,
    stop: int,
    cells: Array,
    tile: Array,
    passes: Array,
    roots: Array,
    samples: Array,
    frequencies: Array,
    image: Array,
    image_rows: Array,
    width: int,
    spectrum: Array,
    spectrum_rows: Array,
) -> None:
    """Transform rows of `width`. Two real rows travel as the parts of one complex line."""
    step, length, half = lanes(cells), len(samples), splat(cells, 0.5)
    count = length // 2 + 1
    for block in range(start, stop):
        row = 2 * step * block
        for part in range(0, 2 * step, step):
            for column in range(0, width, step):
                j = min(column, width - step)  # the last square overlaps the one before
                _prefetch_rows(image, image_rows, row + part, j)
                transpose((image, image_rows, row + part, j), (cells, samples, j, part))
        transform(cells, width, passes, roots)
        for column in range(0, count, step // 2):
            j = min(column, count - step // 2)
            for i in range(step // 2):
                a, b = get(cells, frequencies[j + i])
                c, d = get(cells, frequencies[length - j - i if j + i else 0])
                put(tile, 4 * step * i, (half * (a + c), half * (b + d)))
                put(tile, 4 * step * i + 2 * step, (half * (b - d), half * (c - a)))
            for part in range(0, 2 * step, step):
                _prefetch_rows(spectrum, spectrum_rows, row + part, 2 * j)
                transpose((tile, samples, 0, part), (spectrum, spectrum_rows, row + part, 2 * j))


@kernel
def spectra_to_rows(
    start: int,
    stop: int,
    cells: Array,
    tile: Array,
    passes: Array,
    roots: Array,
    samples: Array,
    frequencies: Array,
    image: Array,
    image_rows: Array,
    width: int,
    spectrum: Array,
    spectrum_rows: Array,
    scale: float,
) -> None:
    """The inverse of `rows_to_spectra`, but for `scale`. It keeps `width` samples."""
    step, length, gain = lanes(cells), len(samples), splat(cells, scale)
    count = length // 2 + 1
    for block in range(start, stop):
        row = 2 * step * block
        for column in range(0, count, step // 2):
            j = min(column, count - step // 2)
            for part in range(0, 2 * step, step):
                _prefetch_rows(spectrum, spectrum_rows, row + part, 2 * j)
                transpose((spectrum, spectrum_rows, row + part, 2 * j), (tile, samples, 0, part))
            for i in range(step // 2):
                a, c = get(tile, 4 * step * i)
                b, d = get(tile, 4 * step * i + 2 * step)
                k = j + i
                if k == 0 or 2 * k == length:
                    put(cells, 2 * step * k, (gain * c, gain * a))
                else:
                    put(cells, 2 * step * k, (gain * (b + c), gain * (a - d)))
                    put(cells, 2 * step * (length - k), (gain * (c - b), gain * (a + d)))
        transform(cells, length, passes, roots)
        for part in range(0, 2 * step, step):
            for column in range(0, width, step):
                j = min(column, width - step)
                _prefetch_rows(image, image_rows, row + part, j)
                transpose((cells, frequencies, j, step - part), (image, image_rows, row + part, j))


@kernel
def transform_columns(
    start: int,
    stop: int,
    cells: Array,
    spare: Array,
    passes: Array,
    roots: Array,
    samples: Array,
    frequencies: Array,
    spectrum: Array,
    planes: Array,
    pitch: int,
    filled: int,
    kept: int,
    inverse: bool,
    gains: Array,
) -> None:
    """Transform, in place, the columns of planes whose rows are `pitch` apart.

    `filled` rows are read and `kept` are written. `gains`, unless it is empty, holds cells for each
    block of columns: the transform is multiplied by them and inverted while it is in the cache.
    """
    cell, length = 2 * lanes(cells), len(samples)
    blocks = (pitch + cell - 1) // cell
    for block in range(start, stop):
        column = block % blocks * cell
        first, size = planes[block // blocks] + column, min(cell, pitch - column)
        for row in range(filled):
            _prefetch_cell(spectrum, first + (row + _ROWS_AHEAD) * pitch)
            if size == cell:
                a, b = get(spectrum, first + row * pitch)
            else:
                for i in range(cell):
                    spare[i] = spectrum[first + row * pitch + i] if i < size else 0
                a, b = get(spare, 0)
            a, b = deinterleave(a, b)
            put(cells, row * cell, (b, a) if inverse else (a, b))
        transform(cells, filled, passes, roots)
        result, free = cells, spare
        if len(gains):
            for k in range(length):
                a, b = times(get(cells, frequencies[k]), get(gains, (block * length + k) * cell))
                put(spare, k * cell, (b, a))
            transform(spare, length, passes, roots)
            result, free = spare, cells
        for row in range(kept):
            _prefetch_cell(spectrum, first + (row + _ROWS_AHEAD) * pitch)
            a, b = get(result, frequencies[row])
            pair = interleave(b, a) if inverse or len(gains) else interleave(a, b)
            if size == cell:
                put(spectrum, first + row * pitch, pair)
            else:
                put(free, 0, pair)
                for i in range(size):
                    spectrum[first + row * pitch + i] = free[i]
