"""The vector passes of Richardson-Lucy as scikit-image defines it."""

from .elementwise import Element, fused
from .tracing import Value, select


@fused
def divide_data(blurred: Element, data: Value, least: Value) -> None:
    """``blurred = data / blurred``, or 0 where `blurred` is below `least`."""
    value = blurred + 1e-12
    blurred.set(select(value < least, 0, data / value))


@fused
def apply_gain(x: Element, gain: Value, weight: Value, negligible: Value) -> None:
    """``x *= gain * weight``. What is `negligible` becomes 0 before it turns into denormals."""
    value = x * (gain * weight)
    x.set(select(abs(value) < negligible, 0, value))
