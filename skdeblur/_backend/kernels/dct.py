"""The orthonormal 8-point DCT and shrinkage, on lists of vectors: a block in each lane."""

import math
from typing import Any

from .simd import load, store
from .tracing import Memory, Value, maximum, select

BLOCK = 8  # larger blocks suit flat areas, and ring more beside edges
# In standard deviations: fewer than 1% of the coefficients of pure noise pass it.
_THRESHOLD = 2.7
_SMALL = 1e-4  # keeps the powers clear of denormals

_HALF_ROOT = math.sqrt(0.5)
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))

Eight = list[Any]


def load_eight(array: Memory, at: Any, stride: Any) -> Eight:
    return [load(array[at:], i * stride) for i in range(BLOCK)]


def store_eight(array: Memory, at: Any, stride: Any, values: Eight) -> None:
    for i, value in enumerate(values):
        store(array[at:], i * stride, value)


def _odd_part(a: Value, b: Value, c: Value, d: Value) -> list[Value]:
    """The odd rows of the transform. The matrix is symmetric, so it serves the inverse too."""
    u, v = _C3 * a - _C5 * d, _C5 * a + _C3 * d
    w, z = _C1 * b - _C7 * c, _C7 * b + _C1 * c
    p, q = _HALF_ROOT * (u + z), v + w
    return [p + _HALF_ROOT * q, u - z, v - w, p - _HALF_ROOT * q]


def dct(x: Eight) -> Eight:
    s0, s1, s2, s3 = (x[i] + x[7 - i] for i in range(4))
    y1, y3, y5, y7 = _odd_part(*(x[i] - x[7 - i] for i in range(4)))
    outer, inner, p, q = _C4 * (s0 + s3), s1 + s2, s0 - s3, s1 - s2
    y0, y4 = outer + _C4 * inner, outer - _C4 * inner
    return [y0, y1, _C2 * p + _C6 * q, y3, y4, y5, _C6 * p - _C2 * q, y7]


def inverse_dct(y: Eight) -> Eight:
    outer, inner = _C4 * (y[0] + y[4]), _C4 * (y[0] - y[4])
    p, q = _C2 * y[2] + _C6 * y[6], _C6 * y[2] - _C2 * y[6]
    even = [outer + p, inner + q, inner - q, outer - p]
    pairs = list(zip(even, _odd_part(*y[1::2]), strict=True))
    return [s + d for s, d in pairs] + [s - d for s, d in reversed(pairs)]


def shrink(
    own: Eight, pilot: Eight | None, has_mean: Any, negligible: Any = 0.0
) -> tuple[Eight, Value]:
    """Shrink coefficients that are in units of the noise, and sum the squares of the gains.

    The gain is Wiener's for the power of `pilot`, or else a threshold. That is steep but
    continuous, so rounding never flips it, and 0 up to a `negligible` power. A mean is left alone.
    """

    def loss(coefficient: Value) -> Value:
        power = coefficient * coefficient + _SMALL
        if pilot is not None:
            return 1 / (power + 1)
        square = power * power
        return knee / maximum(square * square + _THRESHOLD**8, knee)

    knee = power_of([(negligible + _SMALL) * (negligible + _SMALL)]) + _THRESHOLD**8
    losses = list(map(loss, pilot or own))
    losses[0] = select(has_mean, 0, losses[0])
    shrunk = [c - c * lost for c, lost in zip(own, losses, strict=True)]
    return shrunk, power_of([1 - lost for lost in losses])


def power_of(values: Eight) -> Value:
    if len(values) > 4:  # in two chains, so that one addition need not wait for the last
        return power_of(values[::2]) + power_of(values[1::2])
    return sum((value * value for value in values[1:]), values[0] * values[0])
