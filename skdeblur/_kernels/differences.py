"""Forward differences along one axis of a flat array.

A block is one run of that axis: `block` elements, in which neighbours lie `stride` apart.
"""

import numpy as np

from .._typing import Array
from .jit import kernel


@kernel
def squared_differences(start: int, stop: int, x: Array, block: int, stride: int) -> float:
    total = 0.0
    for b in range(start, stop):
        here, ahead = x[b * block : (b + 1) * block - stride], x[b * block + stride :]
        for i in range(len(here)):
            total += np.float64(ahead[i] - here[i]) ** 2
    return total


@kernel
def add_second_differences(
    start: int, stop: int, out: Array, weight: float, x: Array, block: int, stride: int
) -> None:
    """``out += weight * DᵀD x``."""
    for b in range(start, stop):
        here, ahead = x[b * block : (b + 1) * block - stride], x[b * block + stride :]
        out_here, out_ahead = out[b * block :], out[b * block + stride :]
        for i in range(len(here)):
            out_here[i] -= weight * (ahead[i] - here[i])
        for i in range(len(here)):
            out_ahead[i] += weight * (ahead[i] - here[i])


@kernel
def spread_squares(start: int, stop: int, out: Array, x: Array, block: int, stride: int) -> None:
    """Add half the square of each difference to both of its pixels."""
    half = x.dtype.type(0.5)
    for b in range(start, stop):
        here, ahead = x[b * block : (b + 1) * block - stride], x[b * block + stride :]
        for side in (out[b * block :], out[b * block + stride :]):
            for i in range(len(here)):
                side[i] += half * (ahead[i] - here[i]) ** 2


@kernel
def add_weighted_bending(
    start: int,
    stop: int,
    out: Array,
    scale: float,
    weights: Array,
    x: Array,
    block: int,
    stride: int,
) -> None:
    """``out += scale * Dᵀ W D x``, where W holds the sum of each difference's two `weights`."""
    for b in range(start, stop):
        first, second = b * block, b * block + stride
        here, ahead = x[first : first + block - stride], x[second:]
        own, other = weights[first:], weights[second:]
        for side, factor in ((out[first:], -scale), (out[second:], scale)):
            for i in range(len(here)):
                side[i] += factor * (own[i] + other[i]) * (ahead[i] - here[i])
