"""Shrinking the DCT of every 8×8 block of an image, and averaging the overlapping results.

A vector holds 16 blocks that lie side by side. They share their vertical transforms, forward and
back, and the work goes by strips that are narrow enough to stay in the cache.
"""

from .._typing import Array
from .dct import BLOCK, dct, inverse_dct, load_eight, shrink, store_eight
from .jit import inline, kernel
from .simd import load, splat, store

LANES = 16
STRIP = 112  # columns: wider strips repeat fewer, but their rows leave the cache
_PITCH = STRIP + 2 * LANES
# Where things lie in the scratch array, each a number of lines of _PITCH.
_COLUMNS, _PILOT, _BLOCKS, _WEIGHTS, _SUMS, _TOTALS, SCRATCH = (
    lines * _PITCH for lines in (0, 8, 16, 80, 81, 89, 97)
)


@inline
def _shrink_blocks(work: Array, x: int, wiener: bool) -> None:
    kept = splat(work, 0.0)
    for u in range(BLOCK):
        c = dct(work, load_eight(work, _COLUMNS + u * _PITCH + x, 1))
        pilot = dct(work, load_eight(work, _PILOT + u * _PITCH + x, 1)) if wiener else c
        c, part = shrink(work, c, pilot, wiener, u == 0)
        kept = kept + part
        store_eight(work, _BLOCKS + BLOCK * u * _PITCH + x, _PITCH, inverse_dct(work, c))
    # A block that keeps few coefficients keeps little noise, so it counts for more.
    store(work, _WEIGHTS + x, splat(work, 1.0) / kept)


@inline
def _add_blocks(work: Array, x: int, top: int) -> None:
    """Add the eight blocks that cover each of 16 columns to a ring of eight rows."""
    w = load_eight(work, _WEIGHTS + x + BLOCK - 1, -1)
    for u in range(BLOCK):
        p = load_eight(work, _BLOCKS + BLOCK * u * _PITCH + x + BLOCK - 1, _PITCH - 1)
        low = w[0] * p[0] + w[1] * p[1] + w[2] * p[2] + w[3] * p[3]
        store(work, u * _PITCH + x, low + (w[4] * p[4] + w[5] * p[5] + w[6] * p[6] + w[7] * p[7]))
    store_eight(work, x, _PITCH, inverse_dct(work, load_eight(work, x, _PITCH)))
    total = (w[0] + w[1] + w[2] + w[3]) + (w[4] + w[5] + w[6] + w[7])
    for r in range(BLOCK):
        at = (top + r) % BLOCK * _PITCH + x
        store(work, _SUMS + at, load(work, _SUMS + at) + load(work, r * _PITCH + x))
        store(work, _TOTALS + at, load(work, _TOTALS + at) + total)


@kernel
def shrink_sliding(
    start: int, stop: int, noisy: Array, pilot: Array, wiener: bool, out: Array, work: Array
) -> None:
    """Denoise a range of rows of a float32 image whose noise has unit variance.

    `out` is a multiple of 16 wide. The inputs are 32 columns wider and 14 rows higher, with the
    image starting at (7, 7).
    """
    width, pitch, zero = out.shape[1], noisy.shape[1], splat(work, 0.0)
    for left in range(0, width, STRIP):
        columns = min(STRIP, width - left)
        for top in range(start, stop + BLOCK - 1):
            for x in range(0, columns + 2 * LANES, LANES):
                at = top * pitch + left + x
                store_eight(work, _COLUMNS + x, _PITCH, dct(work, load_eight(noisy, at, pitch)))
                if wiener:
                    store_eight(work, _PILOT + x, _PITCH, dct(work, load_eight(pilot, at, pitch)))
            for x in range(0, columns + LANES, LANES):
                _shrink_blocks(work, x, wiener)
            row = top - (BLOCK - 1)
            for x in range(0, columns, LANES):
                _add_blocks(work, x, top)
                at = top % BLOCK * _PITCH + x
                if row >= start:
                    mean = load(work, _SUMS + at) / load(work, _TOTALS + at)
                    store(out, row * width + left + x, mean)
                store(work, _SUMS + at, zero)
                store(work, _TOTALS + at, zero)
        for at in range(_SUMS, SCRATCH, LANES):
            store(work, at, zero)
