"""Forward differences along one axis of a flat array.

A block is one run of that axis: `block` elements, in which neighbours lie `stride` apart.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from .elementwise import Total, elements, square
from .jit import shared, with_fallback
from .sums import sums_of
from .tracing import Memory, Piece, Value, span


def _steps(b: Value, x: Memory, block: Value, stride: Value, *more: Any) -> Iterator[list[Any]]:
    """For block `b`, the differences of x, and the `elements` of `more` at their first pixels."""
    for here, ahead, *others in elements(b * block, (b + 1) * block - stride, x, x[stride:], *more):
        yield [ahead - here, *others]


def _pairs(x: Array, block: int, stride: int) -> tuple[Array, Array]:
    """Each pixel that has a next one, and that."""
    runs = x.reshape(-1, block // stride, stride)
    return runs[:, :-1], runs[:, 1:]


def _plain_steps(x: Array, block: int, stride: int) -> Array:
    return np.subtract(*_pairs(x, block, stride)[::-1])


def _add_to_both(out: Array, first: Array, second: Array) -> None:
    before, after = (np.pad(a, [(0, 0), m, (0, 0)]) for a, m in ((first, (0, 1)), (second, (1, 0))))
    out += (before + after).ravel()


def _plain_spread(out: Array, x: Array, *run: int) -> None:
    halves = 0.5 * np.square(_plain_steps(x, *run))
    _add_to_both(out, halves, halves)


def _plain_laplacian(out: Array, scale: Any, x: Array, *run: int) -> None:
    flux = scale * _plain_steps(x, *run)
    _add_to_both(out, -flux, flux)


def _plain_weighted(out: Array, scale: float, weights: Array, x: Array, *run: int) -> None:
    _plain_laplacian(out, scale * np.add(*_pairs(weights, *run)), x, *run)


@with_fallback(lambda *args: sums_of(np.square(_plain_steps(*args))))
@shared
def squared_differences(piece: Piece, x: Memory, block: Value, stride: Value) -> tuple[Value]:
    total = Total(x)
    for b in span(piece.start, piece.stop):
        for (step,) in _steps(b, x, block, stride):
            total.add(square(step))
    return (total.value,)


@with_fallback(_plain_laplacian)
@shared
def add_second_differences(
    piece: Piece, out: Memory, weight: Value, x: Memory, block: Value, stride: Value
) -> None:
    """``out += weight * DᵀD x``."""
    for b in span(piece.start, piece.stop):
        for side, signed in ((out, -weight), (out[stride:], weight)):
            for step, target, factor in _steps(b, x, block, stride, side, signed):
                target.set(target + factor * step)


@with_fallback(_plain_spread)
@shared
def spread_squares(piece: Piece, out: Memory, x: Memory, block: Value, stride: Value) -> None:
    """Add half the square of each difference to both of its pixels."""
    for b in span(piece.start, piece.stop):
        for side in (out, out[stride:]):
            for step, target in _steps(b, x, block, stride, side):
                target.set(target + 0.5 * (step * step))


@with_fallback(_plain_weighted)
@shared
def add_weighted_differences(
    piece: Piece, out: Memory, scale: Value, weights: Memory, x: Memory, block: Value, stride: Value
) -> None:
    """``out += scale * Dᵀ W D x``, where W holds the sum of each difference's two `weights`."""
    for b in span(piece.start, piece.stop):
        for side, signed in ((out, -scale), (out[stride:], scale)):
            more = side, signed, weights, weights[stride:]
            for step, target, factor, own, other in _steps(b, x, block, stride, *more):
                target.set(target + factor * (own + other) * step)
