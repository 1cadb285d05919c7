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
