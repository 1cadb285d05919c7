"""Signs that a restoration has failed, as seen without the original."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._priors.smoothing import smooth
from .._typing import Array, Region
from ..noise._sampling import block_around, block_shape
from .blur import Blur
from .calibration import Calibration
from .observation import Observation
from .variance import noise_variance, total_deviation

_PIXELS, _STRIDE = 144**2, 4  # of the part that is judged, and of the search for it; more is slower
_NEIGHBOURHOOD = 2.0  # σ of the local means of the residual, and of the edges' power
_WHITE_LEFT = (2 * math.sqrt(math.pi) * _NEIGHBOURHOOD) ** -0.5  # of white noise by those, per axis
_FEWEST_PIXELS = 1024
_TINY = 1e-9
_ECHO_PIXELS = 400**2  # echoes lie several PSFs away from their edge
_BEYOND_REASON = 8.0  # times the change that the edges nearby account for


class Signs(NamedTuple):
    """The limits are fitted to the cases of ``examples/benchmarks/awkward_cases.py``."""

    #: How many times more of the residual is left after smoothing than of white noise.
    coarseness: float = 0.0
    #: The residual and the restoration's change, over what blurring once more would change.
    left: float = 0.0
    change: float = 0.0
    #: The mean step between pixels in the result, over that in its blur, and over their RMS.
    roughness: float = 0.0
    evenness: float = 1.0
    #: The power of the strongest wave in the change, over the mean.
    wave: float = 0.0

    @property
    def is_calm(self) -> bool:
        """Whether the change is modest and the residual white, as in planes under a true PSF."""
        return 0 < self.coarseness < 1.2 and self.change < min(3 / self.coarseness, 4)

    @property
    def failure(self) -> str:
        """The test that the result fails, if any."""
        tests = {
            "wave": self.wave > 1800 and self.roughness > 3.3,
            "specks": self.evenness < 0.33 and self.change > 3.5 and self.left > 0.9,
            "residual": self.coarseness > 3 and self.left > 0.37,
        }
        return next(filter(tests.get, tests), "")


def most_changed(before: Array, after: Array, pixels: int = _PIXELS) -> Region:
    """A part of the channel that changed most, round the place where it did."""
    space = before.shape[1:]
    thin = (slice(None), *[slice(None, None, _STRIDE)] * len(space))
    change = np.nan_to_num(after[thin].astype(float) - before[thin]) ** 2
    channel = int(change.reshape(len(change), -1).sum(axis=1).argmax())
    near = ndimage.uniform_filter(change[channel], _STRIDE + 1)
    middle = _STRIDE * np.array(np.unravel_index(near.argmax(), near.shape))
    return (slice(channel, channel + 1), *block_around(middle, space, block_shape(space, pixels)))


def _steps(image: Array) -> Array:
    steps = [np.diff(image, axis=axis).ravel() for axis in range(1, image.ndim)]
    return np.abs(np.concatenate(steps)) + np.float32(_TINY)


def counted_in(observation: Observation, known: Calibration) -> Array:
    """The pixels that are good, and not clipped."""
    counted = observation.pixels < (np.inf if known.saturation is None else known.saturation)
    return counted if (good := observation.good()) is None else counted & good


def stray_share(restored: Array, reblurred: Array, psf: Array) -> float:
    """The share of a restoration's change that lies away from all edges, as their echoes do."""
    part = most_changed(reblurred, restored, _ECHO_PIXELS)
    scale = np.abs(reblurred[part]).max() or 1
    x, fit = (smooth((a[part] / scale).astype(np.float32), 1.0) for a in (restored, reblurred))
    edges = fit - Blur(psf, "reflect").apply(Observation(fit))
    near = Blur(np.flip(psf), "reflect").apply(Observation(edges**2))
    change, near = smooth((x - fit) ** 2, _NEIGHBOURHOOD), smooth(near, _NEIGHBOURHOOD)
    if not min(change.sum(), near.sum()) > 0:
        return 0.0
    return float(np.maximum(change / change.sum() - _BEYOND_REASON * near / near.sum(), 0).sum())


def unexplained(observation: Observation, restored: Array, fit: Array, known: Calibration) -> float:
    """The RMS residual where an image changed most, over its noise and the PSF's error."""
    region = (slice(None), *most_changed(fit, restored)[1:])
    part, fit = observation.cut(region), fit[region]
    counted = counted_in(part, known)
    left = (part.pixels - fit)[counted] / np.broadcast_to(
        total_deviation(part, known, fit), fit.shape
    )[counted]
    return math.sqrt(np.sum(np.square(left), dtype=float) / max(left.size, 1))


def measure_signs(
    observation: Observation, restored: Array, reblurred: Array, blur: Blur, known: Calibration
) -> Signs:
    """Where the image changed most. There are none if there is too little to judge."""
    good = observation.good()
    data = observation.pixels if good is None else np.where(good, observation.pixels, reblurred)
    part = most_changed(data, restored)
    y, x, fit = (
        ((array[part] - known.offset) / known.peak).astype(np.float32)
        for array in (data, restored, reblurred)
    )
    counted = counted_in(observation.cut(part), known)
    if np.count_nonzero(counted) < _FEWEST_PIXELS or 0 in (np.ptp(fit), np.ptp(y[counted])):
        return Signs()
    where: Any = ... if counted.all() else counted

    def rms(array: Array) -> float:
        return math.sqrt(np.mean(np.square(array[where]), dtype=float)) + _TINY

    own = replace(known, noise=known.noise.of_channel(part[0].start))
    variance = noise_variance(observation.cut(part), own, fit * known.peak + known.offset)
    residual = (y - fit) * counted / np.sqrt(variance)
    # Blurring once more shows how much there was to gain.
    at_stake = rms(fit - blur.mirrored.apply(Observation(fit)))
    # A clipped highlight may be restored to any height.
    steps = _steps(x if known.saturation is None else np.minimum(x, y.max()))
    power = np.abs(fft.rfftn((x - y)[0])) ** 2
    return Signs(
        coarseness=rms(smooth(residual, _NEIGHBOURHOOD)) / rms(residual) / _WHITE_LEFT**known.ndim,
        left=rms(residual) / at_stake,
        change=rms(x - fit) / at_stake,
        roughness=steps.mean() / _steps(fit).mean(),
        evenness=steps.mean() / math.sqrt(np.mean(steps**2)),
        wave=power.max() / (power.mean() + _TINY**2),
    )
