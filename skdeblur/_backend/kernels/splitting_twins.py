"""The plain twins of the kernels in `splitting`, whose docstrings say what they do."""

from typing import Any

import numpy as np

from ..._typing import Array, Region
from ..arrays import AnyArray
from .sums import sums_of

NEGLIGIBLE = 1e-15  # a state below this would soon be denormal


def relax_data(
    _: Any, frame: Region, state: Array, blurred: Array, terms: tuple, coupling: float, rate: float
) -> tuple:
    (data, root, residual_cap), move = terms, blurred - state
    residual, weight = blurred[frame] - data, root * root
    move[frame] -= np.minimum(residual + move[frame], residual_cap) * (weight / (weight + coupling))
    state += rate * move
    residual = np.minimum(residual, residual_cap)
    return sums_of(weight * residual * residual)


def measure_change(_: Any, frame: Region, x: Array, previous: Array) -> tuple:
    now, step = x[frame].astype(float), x[frame] - previous[frame]
    return sums_of(step * step, now, now * now)


def relax_gradients(
    _: Any, scene: Region, wraps: int, x: Array, states: list, reflection: Array, numbers: tuple
) -> None:
    (rate, threshold, share), inside = numbers, (slice(None), *scene[1:])

    def kept() -> Array:
        squares: Any = sum(state * state for state in states)
        squares = np.sum(squares, axis=0, keepdims=True) if len(x) > 1 else squares
        factors = np.full_like(squares, 1)
        shortened = 1 - share - threshold / np.sqrt(squares[inside] + NEGLIGIBLE**2)
        factors[inside] = np.maximum(shortened, 0)
        return factors

    remaining = 1 - rate * kept()
    for axis, forward, backward in zip(range(1, x.ndim), states[::2], states[1::2], strict=True):
        step = rate * (np.roll(x, -1, axis=axis) - x)
        if not wraps:
            step[(slice(None),) * axis + (-1,)] = 0
        forward[...] = remaining * forward + step
        backward[...] = remaining * backward + np.roll(step, 1, axis=axis)
    reflection[...] = 2 * kept() - 1


def gather_pull(
    _: Any, scene: Region, pull: Array, x: Array, gradients: tuple, bounds: tuple, rate: float
) -> None:
    (states, factors, scale), (state, *limits, weight) = gradients, bounds

    def clamped() -> Array:
        value = state.copy()
        for limit, side in zip(limits, (np.maximum, np.minimum), strict=True):
            part = value[scene] if isinstance(limit, AnyArray) else value
            side(part, limit, out=part)
        return value

    state += rate * (x - clamped())
    divergence: Any = 0
    for axis, forward, backward in zip(range(1, x.ndim), states[::2], states[1::2], strict=True):
        flux = factors * forward + np.roll(factors * backward, -1, axis=axis)
        divergence = divergence + (np.roll(flux, 1, axis=axis) - flux)
    pull[...] = weight * (2 * clamped() - state) + scale * divergence
