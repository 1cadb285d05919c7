"""Finding groups of 16 similar 8×8 blocks, and shrinking each group in a 3-D transform.

Images are flat float32 arrays with rows of `pitch`, and a block is the offset of its corner.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array
from .dct import BLOCK, Eight, dct, inverse_dct, load_eight, shrink, store_eight
from .jit import traced, with_fallback
from .simd import lanes, load, local_zeros, splat, store
from .tracing import Memory, Value, Variable, as_long_as, either, minimum, span, when

GROUP = 16  # larger groups gain little
#: Blocks are looked for this far up, down, left and right.
REACH = 15
_SEARCH_WIDTH = 32
#: The images need so many pixels all round.
MARGIN = _SEARCH_WIDTH - REACH + 2

# A vector holds one pixel of one member of several groups: (member, row, column, lane).
_LANES = lanes(np.dtype(np.float32))
_ROW, _MEMBER = BLOCK * _LANES, BLOCK * BLOCK * _LANES


def _compare(image: Memory, pitch: Value, own: Value, first: Value, line: Memory) -> None:
    """The squared distances from the block `own` to the row of blocks that starts at `first`."""
    sums = {at: Variable(splat(image, 0)) for at in range(0, _SEARCH_WIDTH, _LANES)}
    for y in span(0, BLOCK):
        for x in range(BLOCK):
            pixel = splat(image, image[own + y * pitch + x])
            for at, total in sums.items():
                step = load(image[first + y * pitch :], at + x) - pixel
                total.value += step * step
    for at, total in sums.items():
        store(line, at, total.value)


def _plain_match(image: Array, pitch: int, groups: Array) -> None:
    blocks = sliding_window_view(image.reshape(-1, pitch), (BLOCK, BLOCK))
    steps = np.arange(-REACH, REACH + 1)
    for members in groups:
        y, x = divmod(members[0], pitch)
        near = blocks[y - REACH : y + REACH + 1, x - REACH : x + REACH + 1]
        distances = np.sum(np.square(near - blocks[y, x]), axis=(2, 3))
        distances[REACH, REACH] = -1
        nearest = np.argsort(distances, axis=None)[: len(members)]
        members[:] = members[0] + (pitch * steps[:, None] + steps).flat[nearest]


@with_fallback(_plain_match, skipped=0)
@traced
def match_blocks(image: Memory, pitch: Value, groups: Memory) -> None:
    """Fill each row of `groups` with the blocks most like its first, the most alike first."""
    line, nearest = local_zeros(image.element, _SEARCH_WIDTH), local_zeros(image.element, GROUP)
    for index in span(0, groups.shape[0]):
        members = groups[index * GROUP :]
        own, nearest[0] = members[0], -1
        for member in span(1, GROUP):
            members[member], nearest[member] = own, math.inf
        for step in span(0, 2 * REACH + 1):
            # Near rows come first: they hold the best matches, so few later ones get in.
            first = own + (step + 1) // 2 * (1 - step % 2 * 2) * pitch - REACH
            _compare(image, pitch, own, first, line)
            for x in span(0, 2 * REACH + 1):
                with when((line[x] < nearest[GROUP - 1]) & (first + x != own)):
                    _insert(members, nearest, first + x, line[x])


def _insert(members: Memory, nearest: Memory, block: Value, distance: Value) -> None:
    rank = Variable(GROUP - 1)
    with as_long_as(lambda: nearest[rank.value - 1] > distance):
        nearest[rank.value], members[rank.value] = nearest[rank.value - 1], members[rank.value - 1]
        rank.value -= 1
    nearest[rank.value], members[rank.value] = distance, block


def _transform_members(work: Memory, transform: Callable[[Eight], Eight]) -> None:
    for along, across in ((_ROW, _LANES), (_LANES, _ROW)):
        for line in span(0, GROUP * BLOCK):
            at = line // BLOCK * _MEMBER + line % BLOCK * across
            store_eight(work, at, along, transform(load_eight(work, at, along)))


def _pair_up(work: Memory) -> None:
    """Turn neighbouring members into their sum and difference; this is its own inverse."""
    for member in span(0, GROUP, 2):
        for at in span(member * _MEMBER, (member + 1) * _MEMBER, _LANES):
            a, b = load(work, at), load(work, at + _MEMBER)
            store(work, at, 0.5**0.5 * (a + b))
            store(work, at + _MEMBER, 0.5**0.5 * (a - b))


def _rows(groups: Memory, count: Value, pitch: Value) -> Iterator[tuple[Value, ...]]:
    """Each block's rows: the lane, the row, and its place in an image and among the vectors."""
    for lane in span(0, count):
        for member in span(0, GROUP):
            for y in span(0, BLOCK):
                in_image = groups[lane * GROUP + member] + y * pitch
                yield lane, y, in_image, member * _MEMBER + y * _ROW + lane


def _gather(image: Memory, pitch: Value, groups: Memory, count: Value, work: Memory) -> None:
    for _, _, source, target in _rows(groups, count, pitch):
        for x in range(BLOCK):
            work[target + x * _LANES] = image[source + x]
    _transform_members(work, dct)
    _pair_up(work)


def _shrink_groups(work: Memory, guide: Memory, wiener: bool, kept: Variable) -> None:
    for at in span(0, 2 * _MEMBER, _LANES):
        own, pilot = (dct(load_eight(array, at, 2 * _MEMBER)) for array in (work, guide))
        shrunk, power = shrink(own, pilot if wiener else None, at == 0)
        kept.value += power
        store_eight(work, at, 2 * _MEMBER, inverse_dct(shrunk))


def _plain_filter(images: tuple, groups: Array, window: Array, sums: Array, totals: Array) -> None:
    noisy, pilot, wiener, pitch = images
    places = groups.reshape(-1, BLOCK, 2, 1, 1) + pitch * np.arange(BLOCK)[:, None] + range(BLOCK)
    # The cosine transform of two values is their sum and difference.
    own, guide = (
        list(np.moveaxis(fft.dctn(image[places], axes=(1, 2, 3, 4), norm="ortho"), 1, 0))
        for image in (noisy, pilot)
    )
    has_mean = np.arange(2 * BLOCK**2).reshape(2, BLOCK, BLOCK) == 0
    shrunk, kept = shrink(own, guide if wiener else None, has_mean)
    blocks = fft.idctn(np.stack(shrunk, 1), axes=(1, 2, 3, 4), norm="ortho")
    weights = window / np.sum(kept, axis=(1, 2, 3)).reshape(-1, 1, 1, 1, 1)  # type: ignore[call-overload]
    np.add.at(sums, places, weights * blocks)
    np.add.at(totals, places, weights)


@with_fallback(_plain_filter, skipped=0)
@traced
def filter_groups(
    images: tuple, groups: Memory, window: Memory, sums: Memory, totals: Memory
) -> None:
    """Add the denoised blocks of `groups` to `sums`, and their weights to `totals`.

    The noise has unit variance.
    """
    noisy, pilot, wiener, pitch = images
    work, pilot_work = (local_zeros(sums.element, GROUP * _MEMBER) for _ in range(2))
    for first in span(0, groups.shape[0], _LANES):
        some, count = groups[first * GROUP :], minimum(groups.shape[0] - first, _LANES)
        _gather(noisy, pitch, some, count, work)
        kept = Variable(splat(work, 0))
        for is_wiener in either(wiener):
            if is_wiener:
                _gather(pilot, pitch, some, count, pilot_work)
            _shrink_groups(work, pilot_work, is_wiener, kept)
        _pair_up(work)
        _transform_members(work, inverse_dct)
        store(pilot_work, 0, 1 / kept.value)
        for lane, y, target, source in _rows(some, count, pitch):
            for x in range(BLOCK):
                weight = pilot_work[lane] * window[y * BLOCK + x]
                sums[target + x] += weight * work[source + x * _LANES]
                totals[target + x] += weight
