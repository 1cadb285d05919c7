"""Averaging each pixel with the near ones whose surroundings look the same.

Two pixels weigh each other alike, so only half of the offsets are measured. Their weights are kept
for a few rows, in strips that are narrow enough to stay in the cache.
"""

import numpy as np

from ..._typing import Array
from . import denoising_fallbacks as fallbacks
from .dct import power_of
from .jit import shared, with_fallback
from .scratch import scratch_rows
from .simd import lanes, load, prefetch, splat, store
from .tracing import Memory, Piece, Value, minimum, span, when

REACH = 2  # farther neighbours remove more ripples, at the square of the cost
_OFFSETS = [(y, x) for x in range(-REACH, REACH + 1) for y in range(REACH + 1) if (y, x) > (0, 0)]
_LANES = lanes(np.dtype(np.float32))
_STRIP = 112
_ROWS_AHEAD = 2  # the processor does not foresee the rows of a strip
_PITCH = _STRIP + _LANES
_ROW = len(_OFFSETS) * _PITCH


def new_scratch(workers: int) -> Array:
    return scratch_rows(workers, (REACH + 2) * _ROW + _LANES, np.float32)


def _weigh(pilot: Memory, pitch: Value, columns: Value, sums: Memory, weights: Memory) -> None:
    """For each offset, the weights of a row of pixels that starts `REACH` before `pilot`."""
    for x in span(0, columns + _LANES, _LANES):
        first = pilot[x - REACH - 1 :]
        rows = {y: first[y * pitch :] for y in range(-1, REACH + 2)}
        prefetch(first, (REACH + 1 + _ROWS_AHEAD) * pitch)
        own, moved = [load(rows[y], 0) for y in (-1, 0, 1)], {}
        for i, (dy, dx) in enumerate(_OFFSETS):
            for y in range(dy - 1, dy + 2):
                if (y, dx) not in moved:
                    moved[y, dx] = load(rows[y], dx)
            steps = [value - moved[dy - 1 + y, dx] for y, value in enumerate(own)]
            store(sums, i * _PITCH + x, power_of(steps))
    for line in span(0, _ROW, _PITCH):
        for at in span(line, line + columns + _LANES, _LANES):
            root = 9 / ((load(sums, at) + load(sums, at + 1)) + (load(sums, at + 2) + 9))
            store(weights, at, root * root)


def _average(noisy: Memory, pitch: Value, weights: list[Memory]) -> Value:
    """`weights` are those of this row and of the rows above it."""
    # Two sums of each kind, so that one addition need not wait for the last.
    totals, norms = [load(noisy, 0), splat(noisy, 0)], [splat(noisy, 1), splat(noisy, 0)]
    for i, (dy, dx) in enumerate(_OFFSETS):
        at = i * _PITCH + REACH
        for side, weight in enumerate((load(weights[0], at), load(weights[dy], at - dx))):
            sign = 1 - 2 * side
            totals[side] += weight * load(noisy[sign * dy * pitch :], sign * dx)
            norms[side] += weight
    return (totals[0] + totals[1]) / (norms[0] + norms[1])


@with_fallback(lambda *args: fallbacks.blend_neighbours(REACH, *args[:-1]))
@shared
def blend_neighbours(
    piece: Piece,
    noisy: Memory,
    pilot: Memory,
    margin: Value,
    share: Value,
    unit: Value,
    out: Memory,
    scratch: Memory,
) -> None:
    """Move a range of rows of `out` by `share` towards that average of `noisy`.

    The noise has unit variance, and the result is multiplied by `unit`. Likeness is judged on 3×3
    pixels of `pilot`. In both the image starts at (`margin`, `margin`); `out` is a whole number of
    vectors wide.
    """
    pitch, width = noisy.shape[1], out.shape[1]
    start, stop, work = piece.start, piece.stop, scratch.row(piece.worker)
    for left in span(0, width, _STRIP):
        columns = minimum(width - left, _STRIP)
        for row in span(start - REACH, stop):
            here = (row + margin) * pitch + left + margin
            ring = [
                work[(1 + (row + 2 * REACH - dy) % (REACH + 1)) * _ROW :] for dy in range(REACH + 1)
            ]
            _weigh(pilot[here:], pitch, columns, work, ring[0])
            with when(row >= start):
                for x in span(0, columns, _LANES):
                    prefetch(noisy, here + x + (REACH + _ROWS_AHEAD) * pitch)
                    prefetch(out, (row + _ROWS_AHEAD) * width + left + x)
                    mean = _average(noisy[here + x :], pitch, [one[x:] for one in ring])
                    value = load(out, at := row * width + left + x)
                    store(out, at, unit * (value + share * (mean - value)))
