"""Shrinking the DCT of every 8×8 block of an image, and averaging the overlapping results.

A vector holds blocks that lie side by side. They share their vertical transforms, forward and
back, and the work goes by strips that are narrow enough to stay in the cache. Of a smooth image,
most of the high vertical frequencies are negligible: a vector's *depth* counts the others.

The ripples that this leaves are removed by averaging each pixel with the near ones whose
surroundings look the same. Two pixels weigh each other alike, so half of the offsets are measured.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from ..fusion import one_kernel
from . import tracing
from .dct import BLOCK, dct, inverse_dct, load_eight, power_of, shrink, store_eight
from .jit import shared, with_fallback
from .simd import any_lane, lanes, load, local_zeros, prefetch, splat, store
from .tracing import INDEX, Memory, Piece, Value, Variable, maximum, minimum, select, span, when

LANES = lanes(np.dtype(np.float32))
_STRIP = 256  # columns: wider strips repeat fewer, but their rows leave the cache
_PITCH = _STRIP + 2 * LANES
_ROWS_AHEAD = 2  # the processor does not foresee the rows of a strip
# Where things lie in a thread's room, each a number of lines of _PITCH.
_COLUMNS, _PILOT, _BLOCKS, _WEIGHTS, _SUMS, _TOTALS, _SCRATCH = (
    lines * _PITCH for lines in (0, 8, 16, 80, 81, 89, 97)
)
REACH = 2  # farther neighbours remove more ripples, at the square of the cost
_OFFSETS = [(y, x) for x in range(-REACH, REACH + 1) for y in range(REACH + 1) if (y, x) > (0, 0)]
_BLEND_STRIP = 112
_BLEND_PITCH = _BLEND_STRIP + LANES
_ROW = len(_OFFSETS) * _BLEND_PITCH
_PIXELS = 2**20  # of a band of rows; the work takes some 250 times as many values
_CUDA_BANDS = 5  # times as high, since a fused formula keeps no values in between
_dct, _inverse_dct = one_kernel(dct), one_kernel(inverse_dct)


def _depth(guide: Memory, negligible: Value) -> Value:
    depth = Variable(BLOCK)

    def is_too_deep() -> Value:
        power = power_of(load_eight(guide, (depth.value - 1) * _PITCH, 1))
        return select(any_lane(power > negligible), 0, depth.value) > 1

    with tracing.as_long_as(is_too_deep):
        depth.value -= 1
    return depth.value


def _shrink_blocks(work: Memory, depth: Value, wiener: bool, negligible: Value) -> None:
    kept = Variable(splat(work, 0))
    for u in span(0, depth):
        own, pilot = (dct(load_eight(work, at + u * _PITCH, 1)) for at in (_COLUMNS, _PILOT))
        shrunk, power = shrink(own, pilot if wiener else None, u == 0, negligible)
        kept.value += power
        store_eight(work, _BLOCKS + BLOCK * u * _PITCH, _PITCH, inverse_dct(shrunk))
    # A block that keeps few coefficients keeps little noise, so it counts for more.
    store(work, _WEIGHTS, 1 / kept.value)


def _shrink_strip(
    work: Memory, depths: Memory, vectors: Value, wiener: bool, negligible: Value
) -> None:
    for v in span(0, vectors):
        depth: Any = BLOCK if wiener else _depth(work[_COLUMNS + v * LANES :], negligible)
        for line in span(BLOCK * depth, BLOCK * depths[v]):  # what the row above has left
            store(work, _BLOCKS + line * _PITCH + v * LANES, splat(work, 0))
        depths[v] = depth
        _shrink_blocks(work[v * LANES :], depth, wiener, negligible)


def _sum(vectors: list[Any]) -> Any:
    return sum(vectors[1:], vectors[0])


def _add_blocks(work: Memory, depth: Value, top: Value) -> Value:
    """Add the eight blocks that cover each column to the rows from `top`; return that one."""
    weights = load_eight(work, _WEIGHTS + BLOCK - 1, -1)
    store_eight(work, _PITCH, _PITCH, [splat(work, 0)] * (BLOCK - 1))
    for u in span(0, depth):
        parts = load_eight(work, _BLOCKS + BLOCK * u * _PITCH + BLOCK - 1, _PITCH - 1)
        terms = [weight * part for weight, part in zip(weights, parts, strict=True)]
        store(work, u * _PITCH, _sum(terms[:4]) + _sum(terms[4:]))
    first, *rows = inverse_dct(load_eight(work, 0, _PITCH))
    # The sums move up by a row as they are added to.
    earlier = load_eight(work, _SUMS, _PITCH)[:-1]
    sums = [row + before for row, before in zip(rows[:-1], earlier[1:], strict=True)]
    store_eight(work, _SUMS, _PITCH, [*sums, rows[-1]])
    store(work, _TOTALS + (top & BLOCK - 1) * _PITCH, _sum(weights))
    totals = load_eight(work, _TOTALS, _PITCH)
    return (first + earlier[0]) / _sum(totals)


def _bands(out: Array) -> Iterator[tuple[int, int]]:
    """The top and the height of each."""
    pixels = _PIXELS * (_CUDA_BANDS if getattr(out.device, "is_cuda", False) else 1)
    count = min(math.ceil(out.size / pixels), len(out))
    for i in range(count):
        yield (top := len(out) * i // count), len(out) * (i + 1) // count - top


def _window(x: Any, axis: int, first: int, count: int = BLOCK) -> Array:
    """Along the axis -1 or -2: entry `first` of every run of `count` pixels."""
    part = slice(first, first + x.shape[axis] - count + 1)
    return x[..., part] if axis == -1 else x[..., part, :]


def _shifts(x: Array, axis: int, count: int = BLOCK) -> list[Array]:
    return [_window(x, axis, i, count) for i in range(count)]


@one_kernel
def _total(values: list[Array]) -> list[Array]:
    return [_sum(values)]


@one_kernel
def _dot(values: list[Array], weights: list[Array]) -> list[Array]:
    return _total([one * weight for one, weight in zip(values, weights, strict=True)])


@one_kernel
def _shrunk_rows(own: list, pilot: list | None, has_mean: bool, negligible: float) -> list[Any]:
    """Rows of blocks after shrinkage, and then the sum of the squared gains."""
    shrunk, kept = shrink(dct(own), pilot and dct(pilot), has_mean, negligible)
    return [*inverse_dct(shrunk), kept]


def _plain_shrink(_: int, noisy: Array, pilot: Array | None, negligible: float, out: Array) -> None:
    margin, parts = 2 * (BLOCK - 1), []

    def columns(image: Array, band: tuple) -> list[list[Array]]:
        """Of all blocks, for the vertical frequency 0 and for the others."""
        mean, *others = _dct(_shifts(image[band], -2))
        return [_shifts(mean[None], -1), _shifts(np.stack(others), -1)]

    def overlapped(values: list[Array], axis: int) -> list[Array]:
        """Each block's entry i, moved to its pixel."""
        return [_window(one, axis, i) for i, one in enumerate(values[::-1])]

    for top, rows in _bands(out):
        band = slice(top, top + rows + margin), slice(out.shape[1] + margin)
        guides = [None, None] if pilot is None else columns(pilot, band)
        parts_of_band = zip(columns(noisy, band), guides, (True, False), strict=True)
        groups = [_shrunk_rows(*part, negligible) for part in parts_of_band]
        weights = _shifts(1 / _total([row for group in groups for row in group[-1]])[0], -1)
        lines: list[Array] = []
        for group in groups:  # in halves, as torch's kernels take eight arrays
            values = overlapped(group[:-1], -1)
            lines.extend(_dot(values[:4], weights[:4])[0] + _dot(values[4:], weights[4:])[0])
        (sums,) = _total(overlapped(_inverse_dct(lines), -2))
        parts.append(sums / _total(_shifts(_total(weights)[0], -2))[0])
    out[...] = np.concatenate(parts)


@with_fallback(_plain_shrink)
@shared
def shrink_sliding(
    piece: Piece, bands: Value, noisy: Memory, pilot: Memory | None, negligible: Value, out: Memory
) -> None:
    """Denoise some of the `bands` of rows of a float32 image whose noise has unit variance.

    The gains are Wiener's for a `pilot`, or else a threshold. `out` is a whole number of vectors
    wide. The inputs are two vectors wider and 14 rows higher, with the image starting at (7, 7).
    """
    start, stop = (band * out.shape[0] // bands for band in (piece.start, piece.stop))
    work, depths = local_zeros(out.element, _SCRATCH), local_zeros(INDEX, _PITCH)
    width, pitch, least = out.shape[1], noisy.shape[1], splat(work, negligible)
    for left in span(0, width, _STRIP):
        vectors = minimum(width - left, _STRIP) // LANES
        for top in span(start, stop + BLOCK - 1):
            for v in span(0, vectors + 2):
                x, at = v * LANES, top * pitch + left + v * LANES
                prefetch(noisy, at + (BLOCK + _ROWS_AHEAD) * pitch)
                store_eight(work, _COLUMNS + x, _PITCH, dct(load_eight(noisy, at, pitch)))
                if pilot is not None:
                    store_eight(work, _PILOT + x, _PITCH, dct(load_eight(pilot, at, pitch)))
            _shrink_strip(work, depths, vectors + 1, pilot is not None, least)
            row = top - (BLOCK - 1)
            for v in span(0, vectors):
                depth = maximum(depths[v], depths[v + 1])
                mean = _add_blocks(work[v * LANES :], depth, top)
                with when(row >= start):
                    prefetch(out, (row + _ROWS_AHEAD) * width + left + v * LANES)
                    store(out, row * width + left + v * LANES, mean)


def _weigh(pilot: Memory, pitch: Value, columns: Value, sums: Memory, weights: Memory) -> None:
    """For each offset, the weights of a row of pixels that starts `REACH` before `pilot`."""
    for x in span(0, columns + LANES, LANES):
        first = pilot[x - REACH - 1 :]
        rows = {y: first[y * pitch :] for y in range(-1, REACH + 2)}
        prefetch(first, (REACH + 1 + _ROWS_AHEAD) * pitch)
        own, moved = [load(rows[y], 0) for y in (-1, 0, 1)], {}
        for i, (dy, dx) in enumerate(_OFFSETS):
            for y in range(dy - 1, dy + 2):
                if (y, dx) not in moved:
                    moved[y, dx] = load(rows[y], dx)
            steps = [value - moved[dy - 1 + y, dx] for y, value in enumerate(own)]
            store(sums, i * _BLEND_PITCH + x, power_of(steps))
    for line in span(0, _ROW, _BLEND_PITCH):
        for at in span(line, line + columns + LANES, LANES):
            root = 9 / ((load(sums, at) + load(sums, at + 1)) + (load(sums, at + 2) + 9))
            store(weights, at, root * root)


def _average(noisy: Memory, pitch: Value, weights: list[Memory]) -> Value:
    """`weights` are those of this row and of the rows above it."""
    # Two sums of each kind, so that one addition need not wait for the last.
    totals, norms = [load(noisy, 0), splat(noisy, 0)], [splat(noisy, 1), splat(noisy, 0)]
    for i, (dy, dx) in enumerate(_OFFSETS):
        at = i * _BLEND_PITCH + REACH
        for side, weight in enumerate((load(weights[0], at), load(weights[dy], at - dx))):
            sign = 1 - 2 * side
            totals[side] += weight * load(noisy[sign * dy * pitch :], sign * dx)
            norms[side] += weight
    return (totals[0] + totals[1]) / (norms[0] + norms[1])


@one_kernel
def _squared_steps(around: list[Array], centre: list[Array]) -> list[Array]:
    steps = [a - b for a, b in zip(around, centre, strict=True)]
    return _dot(steps, steps)


@one_kernel
def _weighed(squares: list[Array], values: Array) -> list[Array]:
    likeness = 9 / (_total(squares)[0] + 9)
    return [weights := likeness * likeness, weights * values]


def _plain_blend(
    noisy: Array, pilot: Array, margin: int, share: float, unit: float, out: Array
) -> None:
    parts, side = [], 2 * REACH + 1

    def moved(image: Array, top: int, rows: int, rim: int) -> Array:
        """A copy for each offset of a neighbour."""
        start, stop = margin - rim - REACH, margin + rim + REACH
        band = image[top + start : top + rows + stop, start : out.shape[1] + stop]
        copies = np.stack(_shifts(np.stack(_shifts(band, -1, side)), -2, side))
        return copies.reshape(side**2, *copies.shape[2:])

    for top, rows in _bands(out):
        around = moved(pilot, top, rows, 1)
        (squares,) = _squared_steps(_shifts(around, -2, 3), _shifts(around[side**2 // 2], -2, 3))
        weights, terms = _weighed(_shifts(squares, -1, 3), moved(noisy, top, rows, 0))
        parts.append(np.sum(terms, axis=0) / np.sum(weights, axis=0))
    out[...] = unit * (out + share * (np.concatenate(parts) - out))


@with_fallback(_plain_blend)
@shared
def blend_neighbours(
    piece: Piece,
    noisy: Memory,
    pilot: Memory,
    margin: Value,
    share: Value,
    unit: Value,
    out: Memory,
) -> None:
    """Move a range of rows of `out` by `share` towards that average of `noisy`.

    The noise has unit variance, and the result is multiplied by `unit`. Likeness is judged on 3×3
    pixels of `pilot`. In both the image starts at (`margin`, `margin`); `out` is a whole number of
    vectors wide.
    """
    pitch, width = noisy.shape[1], out.shape[1]
    work = local_zeros(out.element, (REACH + 2) * _ROW + LANES)
    for left in span(0, width, _BLEND_STRIP):
        columns = minimum(width - left, _BLEND_STRIP)
        for row in span(piece.start - REACH, piece.stop):
            here = (row + margin) * pitch + left + margin
            places = ((row + 2 * REACH - dy) % (REACH + 1) for dy in range(REACH + 1))
            ring = [work[(1 + place) * _ROW :] for place in places]
            _weigh(pilot[here:], pitch, columns, work, ring[0])
            with when(row >= piece.start):
                for x in span(0, columns, LANES):
                    prefetch(noisy, here + x + (REACH + _ROWS_AHEAD) * pitch)
                    prefetch(out, (row + _ROWS_AHEAD) * width + left + x)
                    mean = _average(noisy[here + x :], pitch, [one[x:] for one in ring])
                    value = load(out, at := row * width + left + x)
                    store(out, at, unit * (value + share * (mean - value)))
