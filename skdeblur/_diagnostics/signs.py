"""Signs that a restoration has failed, as seen without the original.

The limits were fitted on 1,300 seeded signals, images and volumes: those of
``examples/benchmarks/awkward_cases.py`` below seed 520, patterns and print under their true PSFs,
and bodies, spots and photographs under PSFs up to twice too wide.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._model import Blur, Calibration, Observation
from .._model.variance import counted_in, total_deviation
from .._priors.smoothing import smooth
from .._typing import Array, Region
from ..noise._sampling import block_shape, peak_regions

_PIXELS, _STRIDE = 144**2, 4  # of the part that is judged, and of the search for it; more is slower
_FEWEST_PIXELS = 200
_COARSE = 1.5  # σ, in pixels, of the smoothing that leaves the coarse part of a residual
_AGAINST_NOISE = 0.6  # σ, in pixels, that edges are smoothed by before they are measured
_WHITE_LEFT = (2 * math.sqrt(math.pi) * _COARSE) ** -0.5  # of white noise by that, for each axis
_EDGE = 0.03  # of the contrast; the cost of a larger gradient grows only as its logarithm
_TINY = 1e-9
_ECHO_PIXELS = 400**2  # echoes lie several PSFs away from their edge
_NEIGHBOURHOOD = 2.0  # σ, in pixels, of the local means of the change and of the edges' power
_EXPECTED_CHANGE = 8.0  # at most so many times their share of the change is due to edges nearby


class Signs(NamedTuple):
    """What a result shows. The first two are RMS values, over what one more blurring changes."""

    #: How far the restoration moved the pixels: 2 to 3 for edges, and more for points.
    change: float = 0.0
    #: The data less the blur of the result.
    residual: float = 0.0
    #: How many times more of the residual is left after smoothing than of white noise.
    coarseness: float = 0.0
    #: The mean log size of the gradients, which is low for a few sharp edges and high for ringing.
    gradient_cost: float = 0.0
    #: The mean gradient, over that of the result's blur and over its own RMS.
    roughness: float = 0.0
    evenness: float = 1.0
    #: `NoiseProfile.white_equivalent`, which is large if structure was taken for smoothed noise.
    smoothing: float = 1.0

    @property
    def coarse_residual(self) -> float:
        return self.residual * self.coarseness

    @property
    def is_white(self) -> bool:
        """Whether the residual may be all noise."""
        return self.coarseness <= 1.6

    @property
    def is_suspect(self) -> bool:
        """Whether the PSF is worth a closer look, which costs up to two restorations."""
        misfit = min(self.residual, 2) ** 0.2 * self.coarseness**0.5
        return self.change * max(misfit, 0.7) > 2.7

    def failure(self, may_have_stars: bool) -> str:
        """The code of the first test that the result fails, if any."""
        if self.change > 5 and self.roughness > 5 and self.evenness > 0.75:
            return "amplified_pattern"
        is_specked = self.evenness < 0.33 and not may_have_stars
        if self.change > 3.5 and self.residual > 0.9 and is_specked:
            return "unexplained_pixels"
        is_amplified = self.change > 3 and self.residual > 0.75 and not self.is_white
        if is_amplified or (self.residual > 1 and self.smoothing > 3):
            return "unexplained_residual"
        return ""


def thinned(ndim: int) -> Region:
    """Every few pixels of (channels, *space), to spare a pass over a large image."""
    return (slice(None), *[slice(None, None, _STRIDE)] * ndim)


def most_changed(before: Array, after: Array, pixels: int = _PIXELS, good: Any = True) -> Region:
    """A part of the channel that changed most, round the place where it did.

    Of the `thinned` pixels, only the `good` ones count.
    """
    space, thin = before.shape[1:], thinned(before.ndim - 1)
    change = np.nan_to_num(np.where(good, after[thin].astype(float) - before[thin], 0)) ** 2
    channel = int(change.reshape(len(change), -1).sum(axis=1).argmax())
    near = ndimage.uniform_filter(change[channel], _STRIDE + 1)
    regions = peak_regions(near, _STRIDE, space, block_shape(space, pixels), of_blocks=False)
    return (slice(channel, channel + 1), *next(regions))


def echo_share(restored: Array, reblurred: Array, psf: Array) -> float:
    """The share of a restoration's change that lies away from all edges, as their echoes do."""
    part = most_changed(reblurred, restored, _ECHO_PIXELS)
    scale = np.abs(reblurred[part]).max() or 1
    x, fit = (smooth((a[part] / scale).astype(np.float32), 1.0) for a in (restored, reblurred))
    edges = fit - Blur(psf, "reflect").apply(Observation(fit))
    near = Blur(np.flip(psf), "reflect").apply(Observation(edges**2))
    change, near = smooth((x - fit) ** 2, _NEIGHBOURHOOD), smooth(near, _NEIGHBOURHOOD)
    if not min(change.sum(), near.sum()) > 0:
        return 0.0
    return float(np.maximum(change / change.sum() - _EXPECTED_CHANGE * near / near.sum(), 0).sum())


def normalised_residual(
    observation: Observation, restored: Array, fit: Array, known: Calibration
) -> float:
    """The RMS residual where an image changed most, over its noise and the PSF's error."""
    region = (slice(None), *most_changed(fit, restored)[1:])
    part, fit = observation.cut(region), fit[region]
    deviation = np.broadcast_to(total_deviation(part, known, fit), fit.shape)
    counted = counted_in(part, known)
    residual = (part.pixels - fit)[counted] / deviation[counted]
    return math.sqrt(np.sum(np.square(residual), dtype=float) / max(residual.size, 1))


def _gradients(image: Array) -> Array:
    steps = (np.diff(image, axis=a, append=image.take([-1], a)) for a in range(1, image.ndim))
    return np.sqrt(sum(step * step for step in steps)) + np.float32(_TINY)


def residual_on_edges(image: Array, reblurred: Array) -> float:
    """The coarse residual's power along the edges, over its mean. Noise has 1."""
    edges = smooth(_gradients(smooth(image, 1.0)) ** 2, _NEIGHBOURHOOD)
    power = smooth(image - reblurred, 1.0) ** 2 + _TINY**2
    return float(np.average(power, weights=edges) / power.mean())


def steepness(image: Array, blur: Blur) -> float:
    """How many times steeper the strongest edges are than after one more blurring."""
    soft = smooth(image, _AGAINST_NOISE)
    once, twice = (_gradients(one) for one in (soft, blur.mirrored.apply(Observation(soft))))
    return float(np.linalg.norm(once**2) / np.linalg.norm(twice**2)) ** 0.5


def measure_signs(
    part: Observation, restored: Array, reblurred: Array, blur: Blur, known: Calibration
) -> Signs:
    """Of a small part of an image. There are none if it has too little to judge."""
    counted = counted_in(part, known)
    y, x, fit = (
        ((array - known.offset) / known.contrast).astype(np.float32)
        for array in (np.where(counted, part.pixels, reblurred), restored, reblurred)
    )
    if np.count_nonzero(counted) < _FEWEST_PIXELS or 0 in (np.ptp(fit), np.ptp(y[counted])):
        return Signs()
    where: Any = ... if counted.all() else counted

    def rms(array: Array) -> float:
        return math.sqrt(np.mean(np.square(array[where]), dtype=float)) + _TINY

    unit, residual = rms(fit - blur.mirrored.apply(Observation(fit))), rms(y - fit)
    # A clipped highlight may be restored to any height.
    gradients = _gradients(x if known.saturation is None else np.minimum(x, y.max()))
    return Signs(
        change=rms(x - fit) / unit,
        residual=residual / unit,
        coarseness=rms(smooth(y - fit, _COARSE)) / residual / _WHITE_LEFT**known.ndim,
        gradient_cost=float(np.log1p(gradients / _EDGE).mean()),
        roughness=float(gradients.mean() / _gradients(fit).mean()),
        evenness=float(gradients.mean()) / math.sqrt(np.mean(gradients**2)),
        smoothing=known.noise.white_equivalent,
    )
