"""Direct correlation: with a sum of outer products of 1-D filters, or with a sparse stencil.

An axis is extended by an index map: entry j is the source index of position j, or -1 for a zero.
Output i is then ``sum(taps[t] * source[map[i + t]])``, which covers every boundary. Zeros lie only
at the ends, so the map of rows leaves them out.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from .jit import shared
from .simd import CACHE_LINE, lanes, load, splat, store
from .tracing import Memory, Piece, Value, Variable, either, maximum, minimum, select, span, when

ROWS = 4  # output rows made together, so that each source row is loaded a quarter as often
# Vectors of a line that are summed side by side, and taps that are applied together. Fewer sums
# would wait for one another, and more of either would not fit 16 registers.
_ACROSS, _TOGETHER = 8, 4
Rows = tuple[Memory, Memory, Value]  # of a source: their offsets, their weights, and how many


def stagger(taps: Array) -> Array:
    """Weights ``[..., j, r]`` of source row j in output row r of a group of ``ROWS``."""
    staggered = np.zeros((*taps.shape[:-1], taps.shape[-1] + ROWS - 1, ROWS), taps.dtype)
    for row in range(ROWS):
        staggered[..., row : row + taps.shape[-1], row] = taps
    return staggered


def _blocks(like: Memory, width: Value, vectors: int, *fewer: int) -> Iterator[tuple[int, int]]:
    """How many vectors of how many lanes to take at once. A narrow line goes number by number."""
    for is_wide in either(width >= vectors * lanes(like)):
        if is_wide:
            yield vectors, lanes(like)
        else:
            yield from _blocks(like, width, *fewer) if fewer else [(1, 1)]


def _weigh_rows(source: Memory, rows: Rows, width: Value, out: Memory, at: list[Value]) -> None:
    """``out[at[r] + i] = sum(weights[j, r] * source[offsets[j] + i] for j < count)``.

    Row 0 is stored last, so rows that are not wanted can be pointed at it.
    """
    offsets, weights, count = rows
    for vectors, step in _blocks(source, width, 3, 1):
        for block in span(0, width, vectors * step):
            i = minimum(block, width - vectors * step)  # the last block overlaps the one before
            sums = [[Variable(splat(source, 0, step)) for _ in range(vectors)] for _ in at]
            for j in span(0, count):
                parts = [load(source[offsets[j] + i :], v * step, step) for v in range(vectors)]
                for r, row in enumerate(sums):
                    weight = splat(source, weights[j * ROWS + r], step)
                    for total, part in zip(row, parts, strict=True):
                        total.value += weight * part
            for first, row in reversed(list(zip(at, sums, strict=True))):
                for v, total in enumerate(row):
                    store(out, first + i + v * step, total.value)


def source_rows(row_map: tuple, staggered: Any, length: Any, row: Any) -> Rows:
    """For the group of output rows from `row` on, under flat `staggered` taps of `length` rows.

    `row_map` has the offsets of the rows that are not zeros, and how many zeros come before them.
    """
    offsets, zeros = row_map
    skipped, first = maximum(zeros - row, 0), maximum(row - zeros, 0)
    count = minimum(length - skipped, offsets.shape[0] - first)
    return offsets[first:], staggered[skipped * ROWS :], count


def _add_taps(sums: list[Variable], line: Memory, taps: Memory, count: Value, step: int) -> None:
    def add(first: Value, number: int) -> None:
        """Taps that lie a vector apart share their loads, which are slow if unaligned."""
        weights = [splat(line, taps[first + t * step], step) for t in range(number)]
        for v in range(len(sums) + number - 1):
            part = load(line[first:], v * step, step)
            for t, weight in enumerate(weights):
                if 0 <= v - t < len(sums):
                    sums[v - t].value += weight * part

    if len(sums) < _ACROSS:
        for t in span(0, count):
            add(t, 1)
        return
    for group in span(0, count, _TOGETHER * step):
        for number in range(_TOGETHER, 0, -1):
            # These first taps have just so many of their kind left in the group.
            start = group if number == _TOGETHER else maximum(count - number * step, group)
            for first in span(start, minimum(count - (number - 1) * step, group + step)):
                add(first, number)


def _filter_line(line: Memory, taps: Memory, width: Value, out: Memory, add: Value) -> None:
    for vectors, step in _blocks(line, width, _ACROSS, 2):
        places, last = range(0, vectors * step, step), width - vectors * step
        tail = [Variable(splat(line, 0, step)) for _ in places]
        with when(add):  # the last block may overlap the one before, so its start is put aside
            for at, kept in zip(places, tail, strict=True):
                kept.value = load(out, last + at, step)
        for block in span(0, width, vectors * step):
            i, sums = minimum(block, last), [Variable(splat(line, 0, step)) for _ in places]
            with when(add):
                for at, total, kept in zip(places, sums, tail, strict=True):
                    total.value = select(i < last, load(out, i + at, step), kept.value)
            _add_taps(sums, line[i:], taps, taps.shape[0], step)
            for at, total in zip(places, sums, strict=True):
                store(out, i + at, total.value)


@shared
def filter_planes(
    piece: Piece, source: Memory, out: Memory, down: tuple, across: tuple, scratch: Memory
) -> None:
    """Filter a stack of planes, for a range of groups of rows.

    `down` has the map of the rows and the staggered taps of each term. `across` has the map of the
    columns, how many of its positions come before source column 0, and the taps of each term.

    The vertical pass stays in `scratch`, which fits the cache, so each pixel is read from memory
    and written once. That has ``ROWS`` extended lines, each with a cache line to spare.
    """
    (row_map, vertical), (column_map, lead, horizontal) = down, across
    width_in, (_, height, width) = source.shape[2], out.shape
    groups, pitch = (height + ROWS - 1) // ROWS, scratch.shape[1] // ROWS
    # So that the vertical pass stores whole cache lines.
    lines = scratch.row(piece.worker)[-lead & CACHE_LINE // scratch.itemsize - 1 :]
    at = [lead + r * pitch for r in range(ROWS)]
    for group in span(piece.start, piece.stop):
        plane, row = group // groups, group % groups * ROWS
        for term in span(0, horizontal.shape[0]):
            rows = source_rows(row_map, vertical.row(term), vertical.shape[1], row)
            _weigh_rows(source.row(plane), rows, width_in, lines, at)
            for r in span(0, minimum(height - row, ROWS)):
                line, target = lines[r * pitch :], out.row(plane).row(row + r)
                for edge in span(0, column_map.shape[0] - width_in):
                    j = select(edge < lead, edge, edge + width_in)
                    line[j] = select(column_map[j] < 0, 0, line[lead + maximum(column_map[j], 0)])
                _filter_line(line, horizontal.row(term), width, target, term > 0)


@shared
def apply_stencil(
    piece: Piece, source: Memory, out: Memory, plane_starts: Memory, rows: Rows
) -> None:
    """Weigh the source at the flat offsets of `rows`, for a range of groups of output rows.

    `source` has every row that a whole group reads. `out` is a stack of planes, and `plane_starts`
    holds the offset of each in `source`.
    """
    _, height, width = out.shape
    groups = (height + ROWS - 1) // ROWS
    for group in span(piece.start, piece.stop):
        plane, row = group // groups, group % groups * ROWS
        at = [select(row + r < height, row + r, row) * width for r in range(ROWS)]
        base = plane_starts[plane] + row * source.shape[-1]
        _weigh_rows(source[base:], rows, width, out.row(plane), at)
