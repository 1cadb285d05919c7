"""The curves between stored values and light."""

from typing import TypeAlias

import numpy as np

from .._typing import Array

#: "linear", "srgb", or a gamma: the power of a value that gives the light.
Curve: TypeAlias = str | float

# IEC 61966-2-1: a straight line up to this value, and from there a shifted power.
_KNEE, _SLOPE, _SHIFT, _POWER = 0.04045, 12.92, 0.055, 2.4


def to_light(values: Array, curve: Curve) -> Array:
    """For values with white at 1. Noise below zero stays there."""
    size = np.abs(values)
    if not isinstance(curve, str):
        return np.copysign(size**curve, values)
    bent = ((size + _SHIFT) / (1 + _SHIFT)) ** _POWER
    return np.copysign(np.where(size <= _KNEE, size / _SLOPE, bent), values)


def from_light(light: Array, curve: Curve) -> Array:
    size = np.abs(light)
    if not isinstance(curve, str):
        return np.copysign(size ** (1 / curve), light)
    bent = (1 + _SHIFT) * size ** (1 / _POWER) - _SHIFT
    return np.copysign(np.where(size <= _KNEE / _SLOPE, size * _SLOPE, bent), light)
