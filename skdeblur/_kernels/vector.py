"""Vector passes of the solvers, fused, threaded, and summed in float64."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .._typing import Array
from .jit import inline, kernel
from .sums import overall
from .threads import split, thread_map

Bound = Array | float


def fused(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a loop over flat arrays into a threaded pass over arrays of any shape.

    The first argument is an array; the other arrays have its size and are C-contiguous too. Floats
    are cast to its dtype. What the loop returns, a number or a tuple, is summed over the pieces.
    """
    compiled = kernel(loop)

    @functools.wraps(loop)
    def run(*args: Any) -> Any:
        size, cast = args[0].size, args[0].dtype.type
        flat = []
        for arg in args:
            if isinstance(arg, np.ndarray):
                if arg.size != size or not arg.flags.c_contiguous:
                    raise ValueError(f"{loop.__name__} needs C-contiguous arrays of one size.")
                arg = arg.ravel()
            elif isinstance(arg, float | int | np.floating) and not isinstance(arg, bool):
                arg = cast(arg)
            flat.append(arg)
        pieces = split(size, size)
        if len(pieces) == 1:
            return overall(loop.__name__, compiled(*flat))
        calls = [[a[i:j] if isinstance(a, np.ndarray) else a for a in flat] for i, j in pieces]
        parts = thread_map(lambda call: compiled(*call), calls)
        if isinstance(parts[0], tuple):
            return overall(loop.__name__, tuple(map(sum, zip(*parts, strict=True))))
        return None if parts[0] is None else overall(loop.__name__, sum(parts))

    return run


def at(value: Bound, i: int) -> float:
    """Inside a kernel, element `i` of an array, or the number itself."""
    return value[i] if isinstance(value, np.ndarray) else value


@overload(at, inline="always")
def _at(value, i):  # type: ignore[no-untyped-def]  # numba wants it spelt as the lambdas are
    return (lambda value, i: value[i]) if isinstance(value, types.Array) else lambda value, i: value


@inline
def clamp(value: float, lower: float, upper: float) -> float:
    value = value if value > lower else lower
    return value if value < upper else upper


@fused
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


def norm(a: Array) -> float:
    return float(np.sqrt(dot(a, a)))


@fused
def combine(out: Array, a: float, x: Array, b: float, y: Array) -> None:
    """``out = a * x + b * y``, where `out` is a third array; see `update` otherwise."""
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i]


@fused
def update(y: Array, keep: float, a: float, x: Array) -> float:
    """``y = keep * y + a * x``; returns the new ``‖y‖²``."""
    total = 0.0
    for i in range(y.size):
        value = keep * y[i] + a * x[i]
        y[i] = value
        total += np.float64(value) ** 2
    return total


@fused
def multiply(y: Array, x: Array) -> None:
    """``y *= x``."""
    for i in range(y.size):
        y[i] *= x[i]


@fused
def projected_step(
    out: Array, x: Array, step: float, direction: Array, lower: Bound, upper: Bound
) -> tuple[float, float]:
    """``out = clip(x + step * direction)``; returns ``s·direction`` and ``s·s``, s = out - x."""
    slope = length = 0.0
    for i in range(x.size):
        value = clamp(x[i] + step * direction[i], at(lower, i), at(upper, i))
        out[i] = value
        moved = np.float64(value - x[i])
        slope += moved * np.float64(direction[i])
        length += moved * moved
    return slope, length


@fused
def projected_gradient_square(x: Array, gradient: Array, lower: Bound, upper: Bound) -> float:
    """Squared norm of the gradient without the entries that push `x` out of its bounds."""
    total = 0.0
    for i in range(x.size):
        g = np.float64(gradient[i])
        blocked = ((x[i] <= at(lower, i)) & (g > 0)) | ((x[i] >= at(upper, i)) & (g < 0))
        total += 0.0 if blocked else g * g
    return total


@fused
def subtract_data(blurred: Array, data: Array, root_weights: Bound, ceiling: Bound) -> float:
    """``blurred = min(root_weights * (blurred - data), ceiling)``; returns its squared norm."""
    total = 0.0
    for i in range(blurred.size):
        value, top = at(root_weights, i) * (blurred[i] - data[i]), at(ceiling, i)
        value = top if value > top else value
        blurred[i] = value
        total += np.float64(value) ** 2
    return total


@fused
def squared_distance(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i] - b[i]) ** 2
    return total
