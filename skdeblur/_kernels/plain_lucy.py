"""The vector passes of Richardson-Lucy as scikit-image defines it."""

from .._typing import Array
from .vector import Bound, at, fused


@fused
def divide_data(blurred: Array, data: Array, least: float) -> None:
    """``blurred = data / blurred``, or 0 where `blurred` is below `least`."""
    zero, guard = blurred.dtype.type(0), blurred.dtype.type(1e-12)
    for i in range(blurred.size):
        value = blurred[i] + guard
        ratio = data[i] / value
        blurred[i] = zero if value < least else ratio


@fused
def apply_gain(x: Array, gain: Array, weight: Bound, negligible: float) -> None:
    """``x *= gain * weight``. What is `negligible` becomes 0 before it turns into denormals."""
    zero = x.dtype.type(0)
    for i in range(x.size):
        value = x[i] * (gain[i] * at(weight, i))
        x[i] = zero if abs(value) < negligible else value
