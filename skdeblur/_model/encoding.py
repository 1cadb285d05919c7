"""How values stand for light."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._typing import Array

#: "linear", "srgb", or a gamma: the power of a value that gives the light.
Curve: TypeAlias = str | float

# IEC 61966-2-1: a straight line up to this value, and from there a shifted power.
_KNEE, _SLOPE, _SHIFT, _POWER = 0.04045, 12.92, 0.055, 2.4


@dataclass(frozen=True)
class Encoding:
    """What is known of it before the pixels are looked at."""

    white: float = 1.0
    is_8_bit: bool = False
    #: The curve that the file names, and whether it names a camera.
    stated: Curve | None = None
    from_camera: bool = False

    @classmethod
    def of(cls, dtype: np.dtype, preserve_range: bool) -> "Encoding":
        whole = dtype.kind in "iu" and preserve_range
        return cls(float(np.iinfo(dtype).max) if whole else 1.0, dtype == np.uint8)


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
