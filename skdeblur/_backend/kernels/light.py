"""The vector passes of the photometric method."""

from .elementwise import Element, at_least, at_most, fused
from .tracing import Value, intrinsic, select

# The least root, and the least share of it that momentum leaves: zero could never grow again.
_TINY, _KEPT = 1e-9, 0.3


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
