"""The vector passes of Richardson-Lucy: of the estimator, and then of the drop-in."""

from .elementwise import Element, at_least, at_most, clamp, fused, product, square
from .tracing import Value, select

_LEAST_LIGHT, _LEAST_HEIGHT = 1e-6, 1e-12  # of the peak


@fused
def excess_ratio(
    blurred: Element, data: Value, root_weights: Value, residual_cap: Value, background: Value
) -> Value:
    """``blurred = (data - blurred) / (blurred + background)`` on good pixels, and 0 on the others.

    Returns the weighted squared residual.
    """
    residual = at_most(blurred - data, residual_cap)
    ratio = -residual / at_least(blurred + background, _LEAST_LIGHT)
    blurred.set(select(root_weights > 0, ratio, 0))
    return square(root_weights * residual)


@fused
def multiplicative_step(
    x: Element, excess: Value, scale: Value, step: Element, floor: Value, lower: Value, upper: Value
) -> tuple[Value, Value, Value]:
    """Scale ``x - floor`` by ``1 + excess * scale``, and replace `step` by the move.

    Returns the move's product with the one before, its squared norm, and that of ``x - floor``.
    """
    height = at_least((x - floor) * (1 + excess * scale), _LEAST_HEIGHT)
    x.set(value := clamp(floor + height, lower, upper))
    step.set(move := value - x)
    return product(move, step), square(move), square(height)


@fused
def extrapolate(
    x: Element, previous: Element, momentum: Value, floor: Value, lower: Value, upper: Value
) -> None:
    """Move x on along its last change, and keep where it was in `previous`."""
    # A pixel that reached the floor could never rise again.
    value = at_least(x + momentum * (x - previous), 0.5 * (x + floor))
    previous.set(x)
    x.set(clamp(value, lower, upper))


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
