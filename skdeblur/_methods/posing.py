"""From an observation and a calibration to the Problem, and from its solution back."""

import math
from typing import Any

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.vector import Bound, Bounds
from .._model import Calibration, Observation, Settings, compact, limits_of
from .._model.variance import SMOOTHING, noise_variance, per_channel, psf_gain, psf_variance
from .._optimize import Problem, Stopping, extend_from_frame
from .._priors.smoothing import fill_holes, smooth
from .._typing import Array
from ..operators._base import ChannelOperator

# Correlated noise lies mostly at low frequencies, where any good restoration takes it for the
# scene. This share of its variance therefore never shows in the residual.
_HIDDEN_SHARE = 0.7
# The errors of a JPEG or an estimated PSF are less coarse than `colour` has them, so at most this
# share is taken to be of that kind. Fitted on qualities from 50 to 92, and on real shakes.
_IF_INEXACT = 0.55
# The best weight of a penalty grows as σ^1.6, more slowly than the variance. So the weights of a
# noise map are divided by this power of their mean over so many pixels around.
_LOCAL_POWER, _SURROUND = 0.1, 3.0
# A bound right at a background turns the noise on it into specks, so it lies so many deviations
# lower, unless the method keeps empty places flat.
_SLACK = 0.5
_LIT = 2.0  # photons, from which a pixel gets half of the full share
_DIMMEST = 0.02  # photons that a pixel counts for, so that a blank result has a place for light
_MOST = 2.0  # times its light that a pixel may gain; a greater loss has another cause
_MOST_EXCESS = 0.3  # of the light; Wiener's filter reaches it on stars under a Gaussian


class Units:
    """The zero and the scale of each channel: they bring the peak near 1, and all to one noise."""

    def __init__(self, known: Calibration, operator: ChannelOperator, image: Observation) -> None:
        self.operator, self.dtype, self.like = operator, image.dtype, image.pixels
        channels = np.reshape(known.noise.channels, (-1, *[1] * (self.like.ndim - 1)))
        self.scale = known.peak * channels
        self.zero: Bound = float(self.dtype.type(known.offset))
        if image.background is not None:
            self.zero = compact(image.background)
        self._is_shifted = isinstance(self.zero, AnyArray) or self.zero != 0

    def _scale_for(self, values: Array) -> Array:
        """A scene may have fewer axes than its data."""
        return self.scale.reshape(-1, *[1] * (values.ndim - 1)).astype(self.dtype)

    def of_image(self, values: Array) -> Array:
        scale = self._scale_for(values)
        with np.errstate(over="ignore"):  # a masked pixel may hold anything
            if self._is_shifted:
                values = np.subtract(values, self.zero, dtype=self.dtype, casting="unsafe")
            return np.divide(values, scale, dtype=self.dtype, order="C", casting="unsafe")

    def of_bound(self, bound: Bound) -> Bound:
        above = compact(np.subtract(bound, self.zero))
        if not isinstance(above, AnyArray):
            if above in (0, math.inf, -math.inf):
                return above
            if np.ptp(self.scale) == 0:
                return float(self.dtype.type(above / self.scale.flat[0]))
        values = np.broadcast_to(np.asarray(bound, like=self.like), self.operator.frame_shape)
        frame, shape = self.operator.frame, self.operator.input_shape
        return extend_from_frame(self.of_image(values), frame, shape)

    def restate(self, values: Array, out: Array | None = None) -> Array:
        """Undo `of_image`."""
        out = np.multiply(values, self._scale_for(values), out=out)
        return np.add(out, self.zero, out=out) if self._is_shifted else out


def _variance_line(
    observation: Observation, known: Calibration, units: Units, data: Array
) -> tuple[Bound, Bound, Bound]:
    """`Problem.variance`."""

    def as_full_array(values: Any) -> Bound:
        if not isinstance(one := compact(np.add(values, 0.0)), AnyArray):
            return one
        return np.ascontiguousarray(np.broadcast_to(one, data.shape), data.dtype, like=data)

    assert known.emission is not None
    found, noise = known.emission, known.noise.level / known.peak
    least: Bound = per_channel(found.least, units.scale)
    gain: Bound = per_channel(found.gains, units.scale) * units.scale
    shift = (units.zero - per_channel(found.dark, units.scale)) / units.scale
    if observation.noise_map is not None:
        least, gain = noise_variance(observation, known, data), 0.0
    if observation.background is not None:  # only the light above it has passed through the PSF
        least, shift = least + gain * np.maximum(shift, 0), np.minimum(shift, 0)
    if known.psf_error:
        share = (known.psf_error / known.total_noise_factor) ** 2 / noise
        gain = gain + share * psf_gain((data + shift) / noise)
    return as_full_array(least), as_full_array(gain), as_full_array(shift)


def choose_nu(settings: Settings, calibration: Calibration) -> float:
    """The caller's ν, or what the method's own rule makes of the noise."""
    if not isinstance(settings.nu, str):
        return float(settings.nu)
    level = (settings.tau or 1.0) * calibration.total_noise_factor * calibration.noise.level
    return settings.method.nu_rule(level / calibration.peak, settings, calibration)


def limits_over_background(image: Observation, known: Calibration, settings: Settings) -> Bounds:
    """As `limits_of`, and hardly under a background, unless the caller lifts the lower bound."""
    lower, upper = limits_of(image, settings.bounds, known.signed)
    is_given = not isinstance(settings.bounds, str)
    if image.pattern is not None and is_given:
        lower, upper = lower - image.pattern, upper - image.pattern
    if image.background is None or (is_given and np.min(lower) == -math.inf):
        return lower, upper
    is_slack = bool(known.floors) and not settings.method.follows_likelihood
    slack = _SLACK * is_slack * known.noise.level * min(known.noise.channels)
    if known.floor_offsets and known.emission is not None:  # the sky's own noise is known
        slack *= min(*known.emission.least, 1.0) ** 0.5
    raised = np.minimum(np.maximum(lower, compact(image.background) - slack), upper)
    return raised if raised.ndim else float(raised), upper


def stopping_of(settings: Settings, calibration: Calibration) -> Stopping:
    """The rules for one run, in the units of its problem."""
    if settings.tau is None or not settings.method.stops_by_discrepancy:
        return Stopping(None, settings.epsilon)
    noise, floor = calibration.noise.level / calibration.peak, calibration.noise.floor
    left_over = math.sqrt(1 - _HIDDEN_SHARE * calibration.noise.correlated)
    target = max(settings.tau, floor) * noise * left_over
    is_inexact = calibration.psf_error > 0 and calibration.emission is not None
    return Stopping(target, settings.epsilon, settings.tau < floor, is_inexact)


def pose(
    observation: Observation, known: Calibration, settings: Settings, units: Units, limits: Bounds
) -> Problem:
    """Turn masks, NaN, photon noise, clipping and the PSF's error into one problem's weights."""
    data, good = units.of_image(observation.pixels), observation.good()
    root_weights: Bound = 1.0
    if good is not None:
        data = fill_holes(data, good)
        root_weights = np.ascontiguousarray(good, data.dtype, like=data)
    variance, noise = Problem.variance, known.noise.level / known.peak
    if settings.method.follows_likelihood and known.emission is not None:
        variance = _variance_line(observation, known, units, data)
    elif known.noise.grows or known.psf_error or observation.noise_map is not None:
        signal = units.restate(smooth(data, SMOOTHING))
        errors = noise_variance(observation, known, signal)
        root_weights = root_weights / np.sqrt(errors + psf_variance(known, data / noise))
        if observation.noise_map is not None and not settings.method.stops_by_discrepancy:
            weights = np.reciprocal(errors)
            weights = weights if good is None else fill_holes(weights, good)
            root_weights = root_weights * (smooth(weights, _SURROUND) + 1e-12) ** -_LOCAL_POWER
    residual_cap: Bound = math.inf
    if known.saturation is not None and known.light is None:  # or they are filled in
        clipped = observation.pixels >= known.saturation
        if (clipped if good is None else clipped & good).any():
            residual_cap = np.full_like(data, math.inf)
            np.copyto(residual_cap, 0, where=clipped)
    return Problem(
        operator=units.operator,
        data=data,
        noise=noise,
        root_weights=root_weights,
        residual_cap=residual_cap,
        lower=units.of_bound(limits[0]),
        upper=units.of_bound(limits[1]),
        nu=choose_nu(settings, known),
        contrast=known.contrast / (known.peak * known.gain),
        correlated=min(known.noise.correlated, _IF_INEXACT if known.is_inexact else 1),
        variance=variance,
        target=stopping_of(settings, known).target,
    )


def correct_flux(x: Array, problem: Problem, photon: float) -> Array:
    """A scene like `x` whose blur holds as much light as the data. A `photon` is in their units.

    Weights that follow the noise favour the pixels that came out low, and a penalty dims what it
    smooths. Both take about the same from every lit pixel, so bright sources get no more.
    """
    counted = np.greater(problem.root_weights, 0) & np.isinf(problem.residual_cap)
    floor = np.where(np.isfinite(problem.lower), problem.lower, 0).astype(x.dtype)
    light = np.maximum(x - floor, x.dtype.type(_DIMMEST * photon))
    share = light / (light + x.dtype.type(_LIT * photon))
    axes = tuple(range(1, x.ndim))
    model, gained = problem.new_image(), problem.new_image()
    problem.operator.forward(x, model)
    problem.operator.forward(share, gained)
    lost = np.sum((problem.data - model) * counted, axes, float, keepdims=True)
    room = np.sum(gained * counted, axes, float, keepdims=True)
    most = _MOST * _LIT * photon
    each = np.clip(lost / np.where(room > 0, room, np.inf), -most, most)
    # A greater excess is that of rings which the bound cut off, and they grow with their source.
    total = np.sum(light[problem.operator.frame], axes, float, keepdims=True)
    excess = np.clip((each * room - lost) / total, 0, _MOST_EXCESS)
    return np.clip(x + each * share - excess * light, *problem.bounds).astype(x.dtype)
