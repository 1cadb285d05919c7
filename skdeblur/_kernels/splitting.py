"""Douglas-Rachford updates of the terms that total variation and plug-and-play split off.

Each term keeps one state s. With its proximal point p(s), it pulls the scene towards 2p - s, and
then moves by ``RELAXATION * (new value - p)``. This is over-relaxed ADMM with half the storage.
"""

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .vector import Bound, at, clamp, fused

RELAXATION = 1.7


@fused
def relax_data(
    state: Array, blurred: Array, data: Array, weights: Array, ceiling: Bound, coupling: float
) -> float:
    """Move the state of the data term; returns the weighted squared residual of `blurred`."""
    total, relaxation = 0.0, state.dtype.type(RELAXATION)
    for i in range(state.size):
        reflected = blurred[i] + blurred[i] - state[i]
        excess = min(reflected - data[i], at(ceiling, i))
        nearest = reflected - excess * weights[i] / (weights[i] + coupling)
        state[i] += relaxation * (nearest - blurred[i])
        residual = min(blurred[i] - data[i], at(ceiling, i))
        total += np.float64(weights[i] * residual * residual)
    return total


@fused
def relax_bounds(
    pull: Array, state: Array, x: Array, weight: float, lower: Bound, upper: Bound
) -> None:
    """Move the state of the bounds, and start `pull` with their part of it."""
    relaxation = state.dtype.type(RELAXATION)
    for i in range(x.size):
        low, high = at(lower, i), at(upper, i)
        value = state[i] + relaxation * (x[i] - clamp(state[i], low, high))
        inside = clamp(value, low, high)
        state[i], pull[i] = value, weight * (inside + inside - value)


@fused
def track_change(previous: Array, x: Array, counted: Array) -> tuple[float, float, float]:
    """Copy x to `previous`. Over the `counted` pixels, sum the change squared, x, and x squared."""
    moved = total = square = 0.0
    for i in range(x.size):
        value, before = np.float64(x[i] * counted[i]), np.float64(previous[i] * counted[i])
        moved += (value - before) ** 2
        total += value
        square += value**2
        previous[i] = x[i]
    return moved, total, square


@fused
def kept_share(kept: Array, squares: Array, inside: Array, threshold: float) -> None:
    """The share of each gradient that survives soft thresholding. It clears `squares`."""
    one, zero, tiny = kept.dtype.type(1), kept.dtype.type(0), kept.dtype.type(1e-30)
    for i in range(kept.size):
        kept[i] = max(one - (threshold if inside[i] else zero) / np.sqrt(squares[i] + tiny), zero)
        squares[i] = zero


@inline
def _relax_run(state: Array, kept: Array, squares: Array, low: Array, high: Array) -> None:
    relaxation, tiny = state.dtype.type(RELAXATION), state.dtype.type(1e-15)
    for i in range(len(low)):
        value = state[i] + relaxation * (high[i] - low[i] - kept[i] * state[i])
        state[i] = value = value if abs(value) > tiny else value - value  # no denormals
        squares[i] += value * value


@kernel
def relax_gradients(
    start: int,
    stop: int,
    x: Array,
    ahead: Array,
    behind: Array,
    kept: Array,
    squares: Array,
    wrap: bool,
) -> None:
    """Move the states of each pixel's two differences along the middle axis, and add up squares.

    Arrays are (outer, length, inner), and the range counts rows of `inner` elements, or whole lines
    if `inner` is 1. Only what belongs to those pixels is written.
    """
    flat, length, inner = x.ravel(), x.shape[1], x.shape[2]
    a, b, k, s = ahead.ravel(), behind.ravel(), kept.ravel(), squares.ravel()
    run = length if inner == 1 else inner
    for piece in range(start, stop):
        i, j = piece * run, (piece + 1) * run
        first = i // (length * inner) * length * inner
        last = first + (length - 1) * inner
        end, begin = min(j, last), max(i, first + inner)
        _relax_run(a[i:], k[i:], s[i:], flat[i:end], flat[i + inner :])
        _relax_run(b[begin:], k[begin:], s[begin:], flat[begin - inner : j - inner], flat[begin:])
        if wrap and j > last:
            _relax_run(a[last:], k[last:], s[last:], flat[last:j], flat[first:])
        if wrap and i == first:
            _relax_run(b[i:], k[i:], s[i:], flat[last : last + inner], flat[i:])


@inline
def _pull_run(
    pull: Array, count: int, weight: float, ahead: Array, low: Array, behind: Array, high: Array
) -> None:
    one = pull.dtype.type(1)
    for i in range(count):
        edge = (low[i] + low[i] - one) * ahead[i] + (high[i] + high[i] - one) * behind[i]
        pull[i] += weight * edge


@kernel
def pull_gradients(
    start: int,
    stop: int,
    pull: Array,
    ahead: Array,
    behind: Array,
    kept: Array,
    weight: float,
    wrap: bool,
) -> None:
    """Add `weight` times the transposed differences of the reflected states, as laid out above."""
    p, length, inner = pull.ravel(), pull.shape[1], pull.shape[2]
    a, b, k = ahead.ravel(), behind.ravel(), kept.ravel()
    run = length if inner == 1 else inner
    for piece in range(start, stop):
        i, j = piece * run, (piece + 1) * run
        first = i // (length * inner) * length * inner
        last = first + (length - 1) * inner
        end, begin = min(j, last), max(i, first + inner)
        _pull_run(p[i:], end - i, -weight, a[i:], k[i:], b[i + inner :], k[i + inner :])
        before = begin - inner
        _pull_run(p[begin:], j - begin, weight, a[before:], k[before:], b[begin:], k[begin:])
        if wrap and j > last:
            _pull_run(p[last:], inner, -weight, a[last:], k[last:], b[first:], k[first:])
        if wrap and i == first:
            _pull_run(p[i:], inner, weight, a[last:], k[last:], b[i:], k[i:])


@fused
def solve_spectra(
    data: Array, pull: Array, transfer: Array, gain: Array, inverse: Array, absorbed: Bound
) -> None:
    """Turn `pull` into the scene ``gain * conj(transfer) * data + inverse * pull``.

    `data` becomes the blurred scene, plus the share `absorbed` of what that leaves unexplained.
    """
    for i in range(data.size):
        h, d, p = transfer[i], data[i], pull[i]
        real = gain[i] * (h.real * d.real + h.imag * d.imag) + inverse[i] * p.real
        imag = gain[i] * (h.real * d.imag - h.imag * d.real) + inverse[i] * p.imag
        pull[i] = complex(real, imag)
        real, imag = h.real * real - h.imag * imag, h.real * imag + h.imag * real
        share = at(absorbed, i).real
        data[i] = complex(real + share * (d.real - real), imag + share * (d.imag - imag))
