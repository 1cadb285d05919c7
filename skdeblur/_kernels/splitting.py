"""Douglas-Rachford updates of the terms that total variation and plug-and-play split off.

Each term keeps one state s. With its proximal point p(s), it pulls the scene towards 2p - s, and
then moves by ``RELAXATION * (new value - p)``. This is over-relaxed ADMM with half the storage.
"""

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .vector import Bound, at, clamp, fused

RELAXATION = 1.7  # 1 is plain ADMM; more is quicker, and 2 no longer converges

#: An axis of a flat array: its length, its stride, and whether its ends are neighbours.
Axis = tuple[int, int, bool]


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


@inline
def _run(piece: int, axis: Axis) -> tuple[int, int, int, int]:
    """A piece's start and stop, and the starts of the first and last row along its axis."""
    length, inner, _ = axis
    size = length if inner == 1 else inner
    first = piece * size // (length * inner) * length * inner
    return piece * size, (piece + 1) * size, first, first + (length - 1) * inner


@kernel
def relax_gradients(
    start: int, stop: int, axis: Axis, x: Array, a: Array, b: Array, k: Array, s: Array
) -> None:
    """Move the states of each pixel's differences ahead (`a`) and behind (`b`) along an axis.

    `k` is the kept share, and `s` collects the squares. The range counts rows across the axis, or
    whole lines along the last axis. Only what belongs to those pixels is written.
    """
    _, inner, wraps = axis
    for piece in range(start, stop):
        i, j, first, last = _run(piece, axis)
        end, begin = min(j, last), max(i, first + inner)
        _relax_run(a[i:], k[i:], s[i:], x[i:end], x[i + inner :])
        _relax_run(b[begin:], k[begin:], s[begin:], x[begin - inner : j - inner], x[begin:])
        if wraps and j > last:
            _relax_run(a[last:], k[last:], s[last:], x[last:j], x[first:])
        if wraps and i == first:
            _relax_run(b[i:], k[i:], s[i:], x[last : last + inner], x[i:])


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
    start: int, stop: int, axis: Axis, p: Array, a: Array, b: Array, k: Array, weight: float
) -> None:
    """Add to `p` the transposed differences of the reflected states, as laid out above."""
    _, inner, wraps = axis
    for piece in range(start, stop):
        i, j, first, last = _run(piece, axis)
        end, begin = min(j, last), max(i, first + inner)
        _pull_run(p[i:], end - i, -weight, a[i:], k[i:], b[i + inner :], k[i + inner :])
        before = begin - inner
        _pull_run(p[begin:], j - begin, weight, a[before:], k[before:], b[begin:], k[begin:])
        if wraps and j > last:
            _pull_run(p[last:], inner, -weight, a[last:], k[last:], b[first:], k[first:])
        if wraps and i == first:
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
