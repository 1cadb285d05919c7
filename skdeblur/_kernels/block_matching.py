"""Finding groups of 16 similar 8×8 blocks, and shrinking each group in a 3-D transform.

Images are flat float32 arrays with rows of `pitch`, and a block is the offset of its corner.
"""

from typing import Any

import numpy as np

from .._typing import Array
from .dct import BLOCK, dct, inverse_dct, load_eight, shrink, store_eight
from .jit import inline, kernel
from .simd import fma, load, splat, store

LANES = GROUP = 16  # larger groups gain little; this many fill a vector
#: Blocks are looked for this far up, down, left and right.
REACH = 15
SEARCH_WIDTH = 2 * LANES

# A vector holds one pixel of one member of 16 groups: the layout is (member, row, column, lane).
_ROW, _MEMBER = BLOCK * LANES, BLOCK * BLOCK * LANES
GROUPS_SIZE = GROUP * _MEMBER


@kernel
def match_blocks(image: Array, pitch: int, groups: Array, line: Array, nearest: Array) -> None:
    """Fill each row of `groups` with the blocks most like its first, the most alike first."""
    for index in range(len(groups)):
        members = groups[index]
        own = members[0]
        members[:] = own
        nearest[:] = np.inf
        nearest[0] = -1
        for step in range(2 * REACH + 1):
            # Near rows come first: they hold the best matches, so few later ones get in.
            first = own + (step + 1) // 2 * (1 - step % 2 * 2) * pitch - REACH
            left = right = splat(image, 0.0)
            for y in range(BLOCK):
                for x in range(BLOCK):
                    at = y * pitch + x
                    pixel = splat(image, image[np.uint64(own + at)])
                    a, b = load(image, first + at) - pixel, load(image, first + at + LANES) - pixel
                    left, right = fma(a, a, left), fma(b, b, right)
            store(line, 0, left)
            store(line, LANES, right)
            for x in range(2 * REACH + 1):
                if line[x] < nearest[GROUP - 1] and first + x != own:
                    rank = GROUP - 1
                    while nearest[rank - 1] > line[x]:
                        nearest[rank], members[rank] = nearest[rank - 1], members[rank - 1]
                        rank -= 1
                    nearest[rank], members[rank] = line[x], first + x


@inline
def _transform_members(work: Array, inverse: bool) -> None:
    for axis in range(2):
        along, across = (LANES, _ROW) if axis else (_ROW, LANES)
        for line in range(GROUP * BLOCK):
            at = line // BLOCK * _MEMBER + line % BLOCK * across
            values = load_eight(work, at, along)
            store_eight(
                work, at, along, inverse_dct(work, values) if inverse else dct(work, values)
            )


@inline
def _pair_up(work: Array) -> None:
    """Turn neighbouring members into their sum and difference; this is its own inverse."""
    half = splat(work, 0.5**0.5)
    for member in range(0, GROUP, 2):
        for at in range(member * _MEMBER, (member + 1) * _MEMBER, LANES):
            a, b = load(work, at), load(work, at + _MEMBER)
            store(work, at, half * (a + b))
            store(work, at + _MEMBER, half * (a - b))


@inline
def _gather(image: Array, pitch: int, groups: Array, work: Array) -> None:
    for lane in range(len(groups)):
        for member in range(GROUP):
            for y in range(BLOCK):
                source = groups[lane, member] + y * pitch
                target = member * _MEMBER + y * _ROW + lane
                for x in range(BLOCK):
                    work[np.uint64(target + x * LANES)] = image[np.uint64(source + x)]
    _transform_members(work, False)
    _pair_up(work)


@inline
def _shrink_groups(work: Array, pilot_work: Array, wiener: bool) -> Any:
    kept = splat(work, 0.0)
    for at in range(0, 2 * _MEMBER, LANES):
        c = dct(work, load_eight(work, at, 2 * _MEMBER))
        pilot = dct(work, load_eight(pilot_work, at, 2 * _MEMBER)) if wiener else c
        c, part = shrink(work, c, pilot, wiener, at == 0)
        kept = kept + part
        store_eight(work, at, 2 * _MEMBER, inverse_dct(work, c))
    return kept


@kernel
def filter_groups(
    images: tuple, groups: Array, window: Array, sums: Array, totals: Array, scratch: Array
) -> None:
    """Add the denoised blocks of `groups` to `sums`, and their weights to `totals`.

    The noise has unit variance. `scratch` has two rows of ``GROUPS_SIZE``.
    """
    (noisy, pilot, wiener, pitch), work, pilot_work = images, scratch[0], scratch[1]
    for first in range(0, len(groups), LANES):
        some = groups[first : first + LANES]
        _gather(noisy, pitch, some, work)
        if wiener:
            _gather(pilot, pitch, some, pilot_work)
        kept = _shrink_groups(work, pilot_work, wiener)
        _pair_up(work)
        _transform_members(work, True)
        store(pilot_work, 0, splat(work, 1.0) / kept)
        for lane in range(len(some)):
            for member in range(GROUP):
                for y in range(BLOCK):
                    source = member * _MEMBER + y * _ROW + lane
                    target = some[lane, member] + y * pitch
                    for x in range(BLOCK):
                        weight, at = pilot_work[lane] * window[y, x], np.uint64(target + x)
                        sums[at] += weight * work[np.uint64(source + x * LANES)]
                        totals[at] += weight
