"""The fallbacks of the kernels in `splitting`, whose docstrings say what they do."""

from typing import Any

import numpy as np

from ..._typing import Array, Region
from ..arrays import AnyArray
from ..fusion import one_kernel
from .sums import sums_of
from .tracing import maximum, minimum

NEGLIGIBLE = 1e-15  # a state below this would soon be denormal


def _neighbours(x: Array, axis: int, wraps: int = 1) -> tuple[Array, Array]:
    """The pixels behind and ahead along `axis`. An open end is its own neighbour."""

    def part(array: Array, start: int | None, stop: int | None) -> Array:
        return array[(slice(None),) * axis + (slice(start, stop),)]

    first, last = part(x, None, 1), part(x, -1, None)
    padded = np.concatenate([last, x, first] if wraps else [first, x, last], axis=axis)
    return part(padded, None, -2), part(padded, 2, None)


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


def relax_data(
    _: Any, frame: Region, state: Array, blurred: Array, terms: tuple, coupling: float, rate: float
) -> tuple:
    inside, squares = _data_state(state[frame], blurred[frame], terms, coupling, rate)
    (state[...],) = _moved(state, blurred, state, rate)
    state[frame] = inside
    return sums_of(squares)


@one_kernel
def _squared(now: Array, previous: Array) -> list[Array]:
    return [(now - previous) * (now - previous), now * now]


def measure_change(_: Any, frame: Region, x: Array, previous: Array) -> tuple:
    steps, squares = _squared(x[frame], previous[frame])
    return sums_of(steps, x[frame], squares)


@one_kernel
def _sum_of_squares(states: list) -> list[Array]:
    return [sum(state * state for state in states)]  # type: ignore[list-item]


@one_kernel
def _shrinkage(squares: Array, threshold: float, share: float, a: float, b: float) -> list[Array]:
    """``a + b`` times the share of the gradient that is kept."""
    return [a + b * maximum(1 - share - threshold / np.sqrt(squares + NEGLIGIBLE**2), 0)]


@one_kernel
def _gradient_states(states: list, remaining: Array, x: Array, beside: tuple, rate: float) -> list:
    (forward, backward), (behind, ahead) = states, beside
    return [remaining * forward + rate * (ahead - x), remaining * backward + rate * (x - behind)]


def relax_gradients(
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


@one_kernel
def _products(states: list, factors: Array, scale: float) -> list[Array]:
    return [scale * factors * state for state in states]


@one_kernel
def _plus_divergence(total: Array, fluxes: list, behind: Array, ahead: Array) -> list[Array]:
    return [total + (behind - fluxes[0]) + (fluxes[1] - ahead)]


@one_kernel
def _reflected(state: Array, nearest: Array, weight: float) -> list[Array]:
    return [weight * (2 * nearest - state)]


def assemble_rhs(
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
