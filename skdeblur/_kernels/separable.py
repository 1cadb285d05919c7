"""Correlation with a sum of outer products of 1-D filters.

An axis is extended by an index map: entry j is the source index of position j, or -1 for a zero.
Output i is then ``sum(taps[t] * source[map[i + t]])``, which covers every boundary.
"""

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .simd import fma, lanes, load, splat, store

ROWS = 4  # output rows made together, so that each source row is loaded a quarter as often


def stagger(taps: Array) -> Array:
    """Weights ``[..., j, r]`` of source row j in output row r of a group of ``ROWS``."""
    staggered = np.zeros((*taps.shape[:-1], taps.shape[-1] + ROWS - 1, ROWS), taps.dtype)
    for row in range(ROWS):
        staggered[..., row : row + taps.shape[-1], row] = taps
    return staggered


@inline
def weigh_rows(
    source: Array,
    base: int,
    offsets: Array,
    weights: Array,
    count: int,
    width: int,
    out: Array,
    at: tuple[int, int, int, int],
) -> None:
    """``out[at[r] + i] = sum(weights[j, r] * source[base + offsets[j] + i] for j < count)``.

    Row 0 is stored last, so rows that are not wanted can be pointed at it.
    """
    step = lanes(source)
    if width < 2 * step:
        for r in range(ROWS - 1, -1, -1):
            for i in range(width):
                total = 0.0
                for j in range(count):
                    total += weights[j, r] * source[base + offsets[j] + i]
                out[at[r] + i] = total
        return
    for block in range(0, width, 2 * step):
        i = min(block, width - 2 * step)  # the last block overlaps the one before
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(source, 0.0)
        for j in range(count):
            u = np.uint64(j)
            a = load(source, base + offsets[u] + i)
            b = load(source, base + offsets[u] + i + step)
            w0, w1 = splat(source, weights[u, 0]), splat(source, weights[u, 1])
            w2, w3 = splat(source, weights[u, 2]), splat(source, weights[u, 3])
            a0, a1, a2, a3 = fma(w0, a, a0), fma(w1, a, a1), fma(w2, a, a2), fma(w3, a, a3)
            b0, b1, b2, b3 = fma(w0, b, b0), fma(w1, b, b1), fma(w2, b, b2), fma(w3, b, b3)
        _store_pair(out, at[3] + i, a3, b3)
        _store_pair(out, at[2] + i, a2, b2)
        _store_pair(out, at[1] + i, a1, b1)
        _store_pair(out, at[0] + i, a0, b0)


@inline
def _store_pair(out: Array, at: int, first: object, second: object) -> None:
    store(out, at, first)
    store(out, at + lanes(out), second)


@inline
def row_starts(first: int, stride: int, wanted: int) -> tuple[int, int, int, int]:
    """Where a group's rows go; those past the `wanted` ones are pointed at the first."""
    return (
        first,
        first + stride * (wanted > 1),
        first + 2 * stride * (wanted > 2),
        first + 3 * stride * (wanted > 3),
    )


@inline
def _gather_rows(
    index_map: Array, row: int, stride: int, staggered: Array, offsets: Array, weights: Array
) -> int:
    """List the source rows that a group of output rows needs, leaving out rows of zeros."""
    count = 0
    for j in range(min(len(staggered), len(index_map) - row)):
        if index_map[row + j] >= 0:
            offsets[count] = index_map[row + j] * stride
            for r in range(ROWS):
                weights[count, r] = staggered[j, r]
            count += 1
    return count


@inline
def _filter_line(
    line: Array, base: int, taps: Array, width: int, out: Array, at: int, add: bool
) -> None:
    step = lanes(line)
    if width < 4 * step:
        for i in range(width):
            total = 0.0
            for t in range(len(taps)):
                total += taps[t] * line[np.uint64(base + i + t)]
            out[at + i] = total + out[at + i] if add else total
        return
    # The last block may overlap the one before, so what it adds to is read first.
    last, shared = width - 4 * step, min(max(len(taps) - step, 0), step)
    e0 = e1 = e2 = e3 = splat(line, 0.0)
    if add:
        e0, e1 = load(out, at + last), load(out, at + last + step)
        e2, e3 = load(out, at + last + 2 * step), load(out, at + last + 3 * step)
    for block in range(0, width, 4 * step):
        i = min(block, last)
        a0, a1, a2, a3 = e0, e1, e2, e3
        if add and i < last:
            a0, a1 = load(out, at + i), load(out, at + i + step)
            a2, a3 = load(out, at + i + 2 * step), load(out, at + i + 3 * step)
        # Taps that lie a vector apart share their loads, which are slow where they are unaligned.
        for phase in range(shared):
            t, p = phase, base + i + phase
            v0, v1, v2 = load(line, p), load(line, p + step), load(line, p + 2 * step)
            while t < len(taps):
                w, v3 = splat(line, taps[np.uint64(t)]), load(line, base + i + t + 3 * step)
                a0, a1, a2, a3 = fma(w, v0, a0), fma(w, v1, a1), fma(w, v2, a2), fma(w, v3, a3)
                v0, v1, v2, t = v1, v2, v3, t + step
        for t in range(shared, min(step, len(taps))):
            w, p = splat(line, taps[np.uint64(t)]), base + i + t
            a0, a1 = fma(w, load(line, p), a0), fma(w, load(line, p + step), a1)
            a2, a3 = fma(w, load(line, p + 2 * step), a2), fma(w, load(line, p + 3 * step), a3)
        _store_pair(out, at + i, a0, a1)
        _store_pair(out, at + i + 2 * step, a2, a3)


@kernel
def filter_planes(
    start: int,
    stop: int,
    source: Array,
    out: Array,
    shapes: tuple[int, int, int, int],
    row_map: Array,
    column_map: Array,
    lead: int,
    vertical: Array,
    horizontal: Array,
    lines: Array,
    pitch: int,
    weights: Array,
    offsets: Array,
) -> None:
    """Filter the last two axes of a stack of planes, for a range of groups of rows.

    `lead` positions of `column_map` come before source column 0. The vertical pass stays in
    `lines`, which fits the cache, so each pixel is read from memory and written once.
    """
    rows_in, width_in, rows_out, width_out = shapes
    groups = (rows_out + ROWS - 1) // ROWS
    at = row_starts(lead, pitch, ROWS)
    for group in range(start, stop):
        plane, row = group // groups, group % groups * ROWS
        for term in range(len(vertical)):
            count = _gather_rows(row_map, row, width_in, vertical[term], offsets, weights)
            base = plane * rows_in * width_in
            weigh_rows(source, base, offsets, weights, count, width_in, lines, at)
            for r in range(min(ROWS, rows_out - row)):
                for edge in range(len(column_map) - width_in):
                    j = edge if edge < lead else edge + width_in
                    if column_map[j] >= 0:
                        lines[r * pitch + j] = lines[at[r] + column_map[j]]
                target = (plane * rows_out + row + r) * width_out
                _filter_line(lines, r * pitch, horizontal[term], width_out, out, target, term > 0)


@kernel
def filter_axis(
    start: int,
    stop: int,
    source: Array,
    out: Array,
    origin: int,
    shapes: tuple[int, int, int],
    index_map: Array,
    staggered: Array,
    weights: Array,
    offsets: Array,
) -> None:
    """Filter the middle axis of an array seen as (outer, length, inner), for a range of groups.

    `out` begins at row `origin` of the whole result.
    """
    length_in, length_out, inner = shapes
    groups = (length_out + ROWS - 1) // ROWS
    for group in range(start, stop):
        outer, row = group // groups, group % groups * ROWS
        count = _gather_rows(index_map, row, inner, staggered, offsets, weights)
        at = row_starts((outer * length_out + row - origin) * inner, inner, length_out - row)
        weigh_rows(source, outer * length_in * inner, offsets, weights, count, inner, out, at)
