"""The vector passes of the methods that count photons: photometric, and Richardson-Lucy."""

from .elementwise import Element, at_least, at_most, clamp, fused, product, square
from .tracing import Value, intrinsic, select

# The least root, and the least share of it that momentum leaves: zero could never grow again.
_TINY, _KEPT = 1e-9, 0.3
_LEAST_LIGHT, _LEAST_HEIGHT = 1e-6, 1e-12  # of the peak


@fused
def weigh_by_model(
    model: Element,
    weights: Element,
    data: Value,
    root_weights: Value,
    residual_cap: Value,
    least: Value,
    gain: Value,
    shift: Value,
) -> Value:
    """Write each pixel's weight, and replace `model` by its residual times that.

    Returns the weighted squared residual.
    """
    weight = root_weights * root_weights / (least + gain * at_least(model + shift, 0))
    residual = at_most(model - data, residual_cap)
    weights.set(select(model - data > residual_cap, 0, weight))  # clipped, and bright enough
    model.set(weight * residual)
    return weight * residual * residual


@fused
def root_step(
    ahead: Element,
    root: Element,
    gradient: Value,
    penalty: Value,
    curvature: Value,
    top: Value,
    momentum: Value,
) -> None:
    """A gradient step from `ahead` to a new `root`, and on to a new `ahead`.

    `gradient` is the data term's in the light, and `penalty` that of the penalty in the root.
    """
    slope = 2 * ahead * gradient + penalty
    new = at_most(at_least(abs(ahead - slope / (curvature + 2 * abs(gradient))), _TINY), top)
    ahead.set(at_most(at_least(new + momentum * (new - root), _KEPT * new), top))
    root.set(new)


@fused
def log_gradient(out: Element, root: Value, least: Value, weight: Value) -> None:
    out.set(weight * root / (root * root + least))


@fused
def move_weights(
    nu: Element, determined: Value, rough: Value, most: Value, knee: Value, least: Value
) -> None:
    """Halfway, on a log scale, to MacKay's rule. A weight below `knee` is lowered further."""
    target = at_most(determined / rough, most)
    nu.set(intrinsic("sqrt", nu * (target * (target / (target + knee)) + least)))


@fused
def light_of(out: Element, root: Value, floor: Value) -> None:
    out.set(floor + root * root)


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
    """For the drop-in: ``blurred = data / blurred``, or 0 where `blurred` is below `least`."""
    value = blurred + 1e-12
    blurred.set(select(value < least, 0, data / value))


@fused
def apply_gain(x: Element, gain: Value, weight: Value, negligible: Value) -> None:
    """``x *= gain * weight``. What is `negligible` becomes 0 before it turns into denormals."""
    value = x * (gain * weight)
    x.set(select(abs(value) < negligible, 0, value))
