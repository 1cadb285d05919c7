"""Moving numbers between the lanes of vectors."""

from collections.abc import Sequence
from typing import Any

from .simd import VECTOR_BYTES, load, pick
from .tracing import Memory, Value

# Without AVX-512, a number moves cheaply only within its own 16 bytes.
_GROUP_BYTES = 64 if VECTOR_BYTES == 64 else 16


def _group(count: int) -> int:
    return count * _GROUP_BYTES // VECTOR_BYTES


def _unzipped(count: int) -> list[int]:
    group = _group(count)
    starts = [first + side for first in range(0, count, group) for side in (0, count)]
    return [start + lane for start in starts for lane in range(0, group, 2)]


def lane_order(count: int) -> list[int]:
    """Which of `count` complex numbers `deinterleave` puts into each lane."""
    return [place // 2 for place in _unzipped(count)]


def deinterleave(a: Value, b: Value) -> tuple[Value, Value]:
    """From complex numbers as NumPy stores them to real and imaginary parts, in `lane_order`."""
    order = _unzipped(a.code.type.count)
    return pick(a, b, order), pick(a, b, [place + 1 for place in order])


def interleave(a: Value, b: Value) -> tuple[Value, Value]:
    """The inverse of `deinterleave`."""
    count = a.code.type.count
    order = _unzipped(count)
    places = order + [place + 1 for place in order]
    sources = sorted(range(2 * count), key=places.__getitem__)
    return pick(a, b, sources[:count]), pick(a, b, sources[count:])


def transposed(array: Memory, starts: Sequence[Any]) -> list[Value]:
    """The columns of the square whose rows begin at `starts`."""
    count, columns = len(starts), []
    group = _group(count)
    for first in range(0, count, group):
        # Loads put each group in its place, which leaves only the cheap moves.
        parts = [load(array, start + first, group) for start in starts]
        rows = (
            parts
            if group == count
            else [
                pick(a, b, range(count)) for a, b in zip(parts[:group], parts[group:], strict=True)
            ]
        )
        for _ in range(group.bit_length() - 1):
            pairs = zip(rows[: group // 2], rows[group // 2 :], strict=True)
            rows = [row for a, b in pairs for row in interleave(a, b)]
        columns += rows
    return columns
