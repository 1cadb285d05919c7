"""Douglas-Rachford updates of the terms that total variation and plug-and-play split off.

Each term keeps one state s. With its proximal point p(s), it draws the scene towards 2p - s, and
then moves by ``rate * (new value - p)``. This is over-relaxed ADMM with half the storage.
The kernels sweep the lines of a `Grid`. Before each stands its fallback for whole arrays.
"""

import math
from typing import Any

import numpy as np

from ..._typing import Array, Region
from ..arrays import AnyArray
from ..fusion import one_kernel
from . import tracing
from .dct import power_of
from .elementwise import clamp, fused, square, sums_of
from .fourier import Cell, Columns, Steps, cells_and_spare, get, get_complex, put, transform
from .grid import Lines, Window
from .jit import shared, with_fallback
from .simd import in_double, lane_numbers, lane_sum, lanes, load, splat, store
from .tracing import Memory, Piece, Value, Variable, maximum, minimum, select, span

_NEGLIGIBLE = 1e-15  # a state below this would soon be denormal
RELAXATION = 1.7  # 1 is plain ADMM; more is quicker, and 2 no longer converges
_TINY = _NEGLIGIBLE**2


@one_kernel
def _moved(state: Array, target: Array, start: Array, rate: float) -> list[Array]:
    return [state + rate * (target - start)]


@one_kernel
def _data_state(state: Array, fit: Array, terms: tuple, coupling: float, rate: float) -> list:
    (data, root, cap), move = terms, fit - state
    residual, weight = fit - data, root * root
    move = move - minimum(residual + move, cap) * (weight / (weight + coupling))
    residual = minimum(residual, cap)
    return [state + rate * move, weight * residual * residual]


def _plain_relax_data(
    _: Any, frame: Region, state: Array, blurred: Array, terms: tuple, coupling: float, rate: float
) -> tuple:
    inside, squares = _data_state(state[frame], blurred[frame], terms, coupling, rate)
    (state[...],) = _moved(state, blurred, state, rate)
    state[frame] = inside
    return sums_of(squares)


@with_fallback(_plain_relax_data)
@shared
def relax_data(
    piece: Piece,
    layout: tuple,
    frame: tuple,
    state: Memory,
    blurred: Memory,
    terms: tuple,
    coupling: Value,
    rate: Value,
) -> tuple[Value]:
    """Move the data term's state by `rate`; returns the weighted squared residual of `blurred`.

    `terms` are the data, the roots of its weights and the residual_cap, over the `frame`.
    """
    grid, total = Lines(layout), Variable(in_double(splat(state, 0)))
    for channel in span(0, grid.channels):
        for line in span(piece.start, piece.stop):
            own, fits = (grid.of(array, channel, line) for array in (state, blurred))
            window = Window(frame, line)
            for i in grid.columns(state):
                data, root, cap = (window.read(state, a, channel, i, 0) for a in terms)
                seen = data, select(window.covers(state, i), root, 0), cap
                new, misfit = _data_state(load(own, i), load(fits, i), seen, coupling, rate)
                store(own, i, select(_is_real(grid, own, i), new, 0))
                total.value += in_double(misfit)
    return (lane_sum(total.value),)


@fused
def measure_change(x: Value, previous: Value, counts: Value) -> tuple[Value, Value, Value]:
    """Over the pixels where `counts` is set, sum the change squared, x, and x squared."""
    value, step = (select(counts != 0, one, 0) for one in (x, x - previous))
    return square(step), value, square(value)


def _is_real(grid: Lines, like: Memory, i: Value) -> Value:
    return lane_numbers(like, i) < grid.width


def _ahead(grid: Lines, line: Memory, i: Value, wraps: Any) -> Value:
    end = grid.width - 1
    return select(lane_numbers(line, i) == end, line[end - wraps * end], load(line, i + 1))


def _behind(grid: Lines, line: Memory, i: Value, wraps: Any) -> Value:
    return select(lane_numbers(line, i) == 0, line[wraps * (grid.width - 1)], load(line, i - 1))


def _states(grid: Lines, states: Memory, channel: Value, line: Value) -> list[Memory]:
    """Those of a line's differences: ahead and behind, along each axis in turn."""
    count = 2 * len(grid.axes) + 2
    first = states[(line * grid.channels + channel) * count * grid.pitch :]
    return [first[i * grid.pitch :] for i in range(count)]


def _neighbours(x: Array, axis: int, wraps: int = 1) -> tuple[Array, Array]:
    """The pixels behind and ahead along `axis`. An open end is its own neighbour."""

    def part(array: Array, start: int | None, stop: int | None) -> Array:
        return array[(slice(None),) * axis + (slice(start, stop),)]

    first, last = part(x, None, 1), part(x, -1, None)
    padded = np.concatenate([last, x, first] if wraps else [first, x, last], axis=axis)
    return part(padded, None, -2), part(padded, 2, None)


@one_kernel
def _sum_of_squares(states: list) -> list[Array]:
    return [sum(state * state for state in states)]  # type: ignore[list-item]


@one_kernel
def _shrinkage(squares: Array, threshold: float, share: float, a: float, b: float) -> list[Array]:
    """``a + b`` times the share of the gradient that is kept."""
    return [a + b * maximum(1 - share - threshold / np.sqrt(squares + _TINY), 0)]


@one_kernel
def _gradient_states(states: list, remaining: Array, x: Array, beside: tuple, rate: float) -> list:
    (forward, backward), (behind, ahead) = states, beside
    return [remaining * forward + rate * (ahead - x), remaining * backward + rate * (x - behind)]


def _plain_relax_gradients(
    _: Any, scene: Region, wraps: int, x: Array, states: list, reflection: Array, numbers: tuple
) -> None:
    (rate, threshold, share), inside = numbers, (slice(None), *scene[1:])

    def kept(a: float, b: float) -> Array:
        (squares,) = _sum_of_squares(states)
        squares = np.sum(squares, axis=0, keepdims=True) if len(x) > 1 else squares
        factors = np.full_like(squares, a + b)
        (factors[inside],) = _shrinkage(squares[inside], threshold, share, a, b)
        return factors

    remaining = kept(1, -rate)
    for axis in range(1, x.ndim):
        pair, beside = states[2 * axis - 2 : 2 * axis], _neighbours(x, axis, wraps)
        pair[0][...], pair[1][...] = _gradient_states(pair, remaining, x, beside, rate)
    reflection[...] = kept(-1, 2)


@with_fallback(_plain_relax_gradients)
@shared
def relax_gradients(
    piece: Piece,
    layout: tuple,
    scene: tuple,
    wraps: Value,
    x: Memory,
    states: Memory,
    reflection: Memory,
    numbers: tuple[Value, Value, Value],
) -> None:
    """Move the states by `rate` towards the differences of x. `wraps` is 0 or 1.

    Within the `scene`, the proximal point shortens a pixel's states by `threshold` and by `share`.
    The first channel of `reflection` receives the factor that turns the new states into 2p - s.
    """
    grid, (rate, threshold, share) = Lines(layout), numbers

    def kept(squares: Value, inside: Value) -> Value:
        left = 1 - splat(x, share) - threshold / tracing.intrinsic("sqrt", squares)
        return select(inside, maximum(left, 0), 1)

    for line in span(piece.start, piece.stop):
        window, around = Window(scene, line), grid.neighbours(line, wraps)
        for i in grid.columns(x):
            squares, inside = Variable(splat(x, _TINY)), window.covers(x, i)
            for channel in span(0, grid.channels):
                own_states = _states(grid, states, channel, line)
                squares.value += power_of([load(state, i) for state in own_states])
            remaining = 1 - rate * kept(squares.value, inside)
            squares.value = _TINY
            for channel in span(0, grid.channels):
                own = grid.of(x, channel, line)
                sides = [[load(grid.of(x, channel, n), i) for n in pair] for pair in around]
                sides.append([_ahead(grid, own, i, wraps), _behind(grid, own, i, wraps)])
                here = load(own, i)
                steps = [step for ahead, behind in sides for step in (ahead - here, here - behind)]
                for state, step in zip(_states(grid, states, channel, line), steps, strict=True):
                    value = remaining * load(state, i) + rate * step
                    store(state, i, value := select(abs(value) > _NEGLIGIBLE, value, 0))
                    squares.value += value * value
            factor = select(_is_real(grid, x, i), 2 * kept(squares.value, inside) - 1, 0)
            store(grid.of(reflection, 0, line), i, factor)


def _divergence(
    grid: Lines, gradients: tuple, channel: Value, line: Value, around: list, i: Value
) -> Value:
    """The transposed differences of the reflected states, times their weight.

    At an open end the state is zero, so all axes may wrap.
    """
    states, reflection, weight = gradients
    own, factors = _states(grid, states, channel, line), grid.of(reflection, 0, line)
    middle = sum(load(b, i) - load(a, i) for a, b in zip(own[::2], own[1::2], strict=True))
    total = load(factors, i) * middle
    total += _behind(grid, factors, i, 1) * _behind(grid, own[-2], i, 1)
    total -= _ahead(grid, factors, i, 1) * _ahead(grid, own[-1], i, 1)
    for axis, pair in enumerate(around):
        for side, other in enumerate(pair):
            facing = _states(grid, states, channel, other)[2 * axis + 1 - side]
            part = load(grid.of(reflection, 0, other), i) * load(facing, i)
            total = total + part if side else total - part
    return weight * total


@one_kernel
def _products(states: list, factors: Array, scale: float) -> list[Array]:
    return [scale * factors * state for state in states]


@one_kernel
def _plus_divergence(total: Array, fluxes: list, behind: Array, ahead: Array) -> list[Array]:
    return [total + (behind - fluxes[0]) + (fluxes[1] - ahead)]


@one_kernel
def _reflected(state: Array, nearest: Array, weight: float) -> list[Array]:
    return [weight * (2 * nearest - state)]


def _plain_assemble_rhs(
    _: Any, scene: Region, rhs: Array, x: Array, gradients: tuple, bounds: tuple, rate: float
) -> None:
    (states, factors, scale), (state, *limits, weight) = gradients, bounds

    def clamped() -> Array:
        value = state.copy()
        for limit, side in zip(limits, (np.maximum, np.minimum), strict=True):
            part = value[scene] if isinstance(limit, AnyArray) else value
            side(part, limit, out=part)
        return value

    (state[...],) = _moved(state, x, clamped(), rate)
    (total,) = _reflected(state, clamped(), weight)
    for axis in range(1, x.ndim):
        fluxes = _products(states[2 * axis - 2 : 2 * axis], factors, scale)
        behind, ahead = _neighbours(fluxes[0], axis)[0], _neighbours(fluxes[1], axis)[1]
        (total,) = _plus_divergence(total, fluxes, behind, ahead)
    rhs[...] = total


@with_fallback(_plain_assemble_rhs)
@shared
def assemble_rhs(
    piece: Piece,
    layout: tuple,
    scene: tuple,
    rhs: Memory,
    x: Memory,
    gradients: tuple[Memory, Memory, Value],
    bounds: tuple[Memory, Any, Any, Value],
    rate: Value,
) -> None:
    """Move the state of the bounds by `rate`, and write the right-hand side of both terms.

    `gradients` are the states, the reflection and a weight; `bounds` the state, the two limits over
    the `scene`, and a weight.
    """
    grid, (state, lower, upper, weight) = Lines(layout), bounds
    for line in span(piece.start, piece.stop):
        window, around = Window(scene, line), grid.neighbours(line, 1)
        for channel in span(0, grid.channels):
            own, now, out = (grid.of(array, channel, line) for array in (state, x, rhs))
            for i in grid.columns(x):
                low = window.read(x, lower, channel, i, -math.inf)
                high = window.read(x, upper, channel, i, math.inf)
                value = load(own, i)
                value += rate * (load(now, i) - clamp(value, low, high))
                store(own, i, value)
                (total,) = _reflected(value, clamp(value, low, high), weight)
                total += _divergence(grid, gradients, channel, line, around, i)
                store(out, i, select(_is_real(grid, x, i), total, 0))


@shared
def solve_columns(
    piece: Piece,
    scratch: Memory,
    steps: Steps,
    spectra: tuple[Memory, Memory],
    pitch: Value,
    filters: tuple[Memory, Memory, Memory, Memory],
    numbers: tuple[Value, Value, Value, Value],
) -> None:
    """Transform the data and `rhs` along their first axis, solve for the scene, and go back.

    `SpectralSystem` gives the formula, and lays out the `filters`.
    """
    (passes, roots, frequencies), (transfer, along, across, noise) = steps, filters
    cells, spare = cells_and_spare(scratch, piece, steps)
    identity, laplacian, white, share = (splat(cells, number) for number in numbers)
    step, length = lanes(cells), frequencies.shape[0]
    cell = 2 * step
    data, rhs, fit, scene = cells, *(spare[i * length * cell :] for i in range(3))
    for block in span(piece.start, piece.stop):
        sides = [Columns(spectrum, block * cell, pitch) for spectrum in spectra]
        for columns, lines in zip(sides, (data, rhs), strict=True):
            columns.read(lines, length, 0)
            transform(lines, length, passes, roots)
        penalty = identity + laplacian * load(across, block * step)
        for is_correlated in tracing.either(noise.shape[0] > 0):
            for k in span(0, length):
                at = block * length + k
                h, d = get_complex(transfer, at * cell), get(data, frequencies[k])
                correlated = share * load(noise, at * step) if is_correlated else 0
                precision = 1 / (white + correlated)
                symbol = precision * power_of([h.real, h.imag]) + laplacian * along[k] + penalty
                x: Cell = (h.conjugate() * d * precision + get(rhs, frequencies[k])) * (1 / symbol)
                blurred = h * x
                if is_correlated:
                    blurred += (d - blurred) * (precision * correlated)
                put(fit, k * cell, blurred.swapped())
                put(scene, k * cell, x.swapped())
        for columns, lines in zip(sides, (fit, scene), strict=True):
            transform(lines, length, passes, roots)
            columns.write(lines, frequencies, length, 1)
