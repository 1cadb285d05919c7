"""The penalty ‖∇f‖² on arrays of (channels, *space), with no difference across the border."""

import math
from collections.abc import Iterator

from .._kernels.differences import add_second_differences, squared_differences
from .._kernels.threads import run_split
from .._typing import Array


def _axes(x: Array) -> Iterator[tuple[int, int]]:
    for axis in range(1, x.ndim):
        yield math.prod(x.shape[axis:]), math.prod(x.shape[axis + 1 :])


def roughness(x: Array) -> float:
    """``‖∇x‖²``."""
    return sum(
        sum(run_split(squared_differences, x.size // block, x.size, x.ravel(), block, stride))
        for block, stride in _axes(x)
    )


def add_laplacian(out: Array, weight: float, x: Array) -> None:
    """``out += weight * ∇ᵀ∇ x``."""
    args = (out.ravel(), x.dtype.type(weight), x.ravel())
    for block, stride in _axes(x):
        run_split(add_second_differences, x.size // block, x.size, *args, block, stride)
