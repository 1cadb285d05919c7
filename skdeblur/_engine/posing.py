"""From an observation and a calibration to the Problem, and from its solution back."""

import math

import numpy as np

from .._kernels.vector import Bound
from .._priors.smoothing import fill_holes, smooth
from .._problem.problem import Problem, extend_from_frame
from .._typing import Array
from ..operators._base import ChannelOperator
from .calibration import Calibration
from .observation import Observation

# The variance is read off a smoothed image: weights that follow the noise itself bias the fit.
VARIANCE_SMOOTHING = 1.5
# Correlated noise lies mostly at low frequencies, where any good restoration takes it for the
# scene. This share of its variance therefore never shows in the residual.
_ABSORBED = 0.7
_EDGE_REACH = 3.0  # σ, in pixels, of the surround in which an edge's error shows


class Units:
    """The scale of each channel: it brings the peak near 1, and all channels to the same noise."""

    def __init__(
        self, calibration: Calibration, operator: ChannelOperator, dtype: np.dtype
    ) -> None:
        factors = np.array(calibration.noise.channels)
        self.scale = (calibration.peak * factors).reshape(
            -1, *[1] * (len(operator.output_shape) - 1)
        )
        self.operator, self.dtype = operator, dtype

    def of_image(self, values: Array) -> Array:
        scale = self.scale.astype(self.dtype)
        with np.errstate(over="ignore"):  # a masked pixel may hold anything
            return np.divide(values, scale, dtype=self.dtype, order="C", casting="unsafe")

    def of_bound(self, bound: Bound) -> Bound:
        if not isinstance(bound, np.ndarray) and (bound in (0, math.inf, -math.inf)):
            return float(bound)
        if np.ndim(bound) == 0 and np.ptp(self.scale) == 0:
            return float(self.dtype.type(bound / self.scale.flat[0]))
        values = self.of_image(np.broadcast_to(bound, self.operator.frame_shape))
        return extend_from_frame(values, self.operator.frame, self.operator.input_shape)

    def back(self, x: Array) -> Array:
        """The frame of a scene, as a new array in the caller's units."""
        return x[self.operator.frame] * self.scale.astype(self.dtype)


def _squared_slopes(data: Array) -> Array:
    """What an edge that is one pixel off adds to the variance. All channels share it."""
    soft = smooth(data, VARIANCE_SMOOTHING)
    squares = np.zeros_like(soft[:1])
    for axis in range(1, data.ndim):
        if data.shape[axis] > 1:
            squares += np.mean(np.gradient(soft, axis=axis) ** 2, axis=0)
    return smooth(squares, _EDGE_REACH).repeat(len(data), axis=0)


def pose(
    observation: Observation,
    calibration: Calibration,
    units: Units,
    limits: tuple[Bound, Bound],
    nu: float,
    tau: float | None,
) -> Problem:
    """Turn masks, NaN, photon noise, clipping and the PSF's error into one problem's weights."""
    data, good = units.of_image(observation.pixels), observation.good()
    root_weights: Bound = 1.0
    if good is not None:
        data = fill_holes(data, good)
        root_weights = np.ascontiguousarray(good, data.dtype)
    if calibration.noise.grows:
        signal = smooth(data, VARIANCE_SMOOTHING) * units.scale.astype(data.dtype)
        root_weights = root_weights / np.sqrt(calibration.noise.relative_variance(signal))
    noise = calibration.noise.level / calibration.peak
    if calibration.psf_error:
        error = _squared_slopes(data) * (calibration.psf_error * root_weights / noise) ** 2
        root_weights = root_weights / np.sqrt(1 + error)
    ceiling: Bound = math.inf
    if calibration.saturation is not None:
        clipped = observation.pixels >= calibration.saturation
        if clipped.any():
            ceiling = np.full(data.shape, math.inf, data.dtype)
            ceiling[clipped] = 0
    left_over = 1 - _ABSORBED * calibration.noise.correlated
    return Problem(
        operator=units.operator,
        data=data,
        noise=noise,
        root_weights=root_weights,
        ceiling=ceiling,
        lower=units.of_bound(limits[0]),
        upper=units.of_bound(limits[1]),
        nu=nu,
        contrast=calibration.contrast / (calibration.peak * calibration.gain),
        correlated=calibration.noise.correlated,
        target=None if tau is None else tau * noise * math.sqrt(left_over),
    )
