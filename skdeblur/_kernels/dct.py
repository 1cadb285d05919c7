"""The orthonormal 8-point DCT and shrinkage, on tuples of vectors: 16 blocks at once."""

import math
from typing import Any

from .._typing import Array
from .jit import inline
from .simd import load, splat, store

BLOCK = 8  # larger blocks suit flat areas, and ring more beside edges
# In standard deviations: fewer than 1% of the coefficients of pure noise pass it.
_THRESHOLD = 2.7

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))

Eight = Any  # a tuple of eight vectors


@inline
def load_eight(array: Array, at: int, stride: int) -> Eight:
    return (
        load(array, at),
        load(array, at + stride),
        load(array, at + 2 * stride),
        load(array, at + 3 * stride),
        load(array, at + 4 * stride),
        load(array, at + 5 * stride),
        load(array, at + 6 * stride),
        load(array, at + 7 * stride),
    )


@inline
def store_eight(array: Array, at: int, stride: int, values: Eight) -> None:
    store(array, at, values[0])
    store(array, at + stride, values[1])
    store(array, at + 2 * stride, values[2])
    store(array, at + 3 * stride, values[3])
    store(array, at + 4 * stride, values[4])
    store(array, at + 5 * stride, values[5])
    store(array, at + 6 * stride, values[6])
    store(array, at + 7 * stride, values[7])


@inline
def _odd_part(like: Array, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The odd rows of the transform. The matrix is symmetric, so it serves the inverse too."""
    c1, c3, c5, c7 = splat(like, _C1), splat(like, _C3), splat(like, _C5), splat(like, _C7)
    return (
        c1 * a + c3 * b + c5 * c + c7 * d,
        c3 * a - c7 * b - c1 * c - c5 * d,
        c5 * a - c1 * b + c7 * c + c3 * d,
        c7 * a - c5 * b + c3 * c - c1 * d,
    )


@inline
def dct(like: Array, x: Eight) -> Eight:
    """`like` is any array of the vectors' element type."""
    c2, c4, c6 = splat(like, _C2), splat(like, _C4), splat(like, _C6)
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    y1, y3, y5, y7 = _odd_part(like, x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    outer, inner, p, q = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    y0, y4 = c4 * (outer + inner), c4 * (outer - inner)
    return y0, y1, c2 * p + c6 * q, y3, y4, y5, c6 * p - c2 * q, y7


@inline
def inverse_dct(like: Array, y: Eight) -> Eight:
    c2, c4, c6 = splat(like, _C2), splat(like, _C4), splat(like, _C6)
    outer, inner = c4 * (y[0] + y[4]), c4 * (y[0] - y[4])
    p, q = c2 * y[2] + c6 * y[6], c6 * y[2] - c2 * y[6]
    s0, s1, s2, s3 = outer + p, inner + q, inner - q, outer - p
    d0, d1, d2, d3 = _odd_part(like, y[1], y[3], y[5], y[7])
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@inline
def _gain(like: Array, coefficient: Any, wiener: bool) -> Any:
    # The small term keeps the powers clear of denormals.
    power = coefficient * coefficient + splat(like, 1e-4)
    knee = one = splat(like, 1.0)
    if not wiener:
        power, knee = (power * power) * (power * power), splat(like, _THRESHOLD**8)
    return one - knee / (power + knee)


@inline
def shrink(like: Array, c: Eight, pilot: Eight, wiener: bool, has_mean: bool) -> tuple[Eight, Any]:
    """Shrink coefficients that are in units of the noise, and sum the squares of the gains.

    The gain is Wiener's for the power of `pilot`, or else a threshold on it. The threshold is steep
    but continuous, so rounding never flips it. The mean of a block is left alone.
    """
    g0 = splat(like, 1.0) if has_mean else _gain(like, pilot[0], wiener)
    g1, g2 = _gain(like, pilot[1], wiener), _gain(like, pilot[2], wiener)
    g3, g4 = _gain(like, pilot[3], wiener), _gain(like, pilot[4], wiener)
    g5, g6 = _gain(like, pilot[5], wiener), _gain(like, pilot[6], wiener)
    g7 = _gain(like, pilot[7], wiener)
    kept = (g0 * g0 + g1 * g1 + g2 * g2 + g3 * g3) + (g4 * g4 + g5 * g5 + g6 * g6 + g7 * g7)
    low, high = (
        (c[0] * g0, c[1] * g1, c[2] * g2, c[3] * g3),
        (c[4] * g4, c[5] * g5, c[6] * g6, c[7] * g7),
    )
    return low + high, kept
