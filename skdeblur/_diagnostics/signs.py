"""Signs that a restoration has failed, as seen without the original.

No one sign decides: a sharp result of fine texture is rough, and a real PSF leaves a residual.
``causes.json`` weighs them for each cause; ``examples/benchmarks/fit_causes.py`` makes that file.
"""

import functools
import json
import math
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._model.variance import noise_variance, total_deviation
from .._priors.smoothing import smooth
from .._typing import Array, Region
from ..noise._sampling import block_shape, peak_regions

_PIXELS, _STRIDE = 144**2, 4  # of the part that is judged, and of the search for it; more is slower
_NEIGHBOURHOOD = 2.0  # σ of the local means of the residual's and the edges' power
_WHITE_LEFT = (2 * math.sqrt(math.pi) * _NEIGHBOURHOOD) ** -0.5  # of white noise by those, per axis
_FARTHEST = 10  # pixels, within which an overshoot is compared with the data
_FEWEST_PIXELS = 1024
_TINY = 1e-9
_ECHO_PIXELS = 400**2  # echoes lie several PSFs away from their edge
_BEYOND_REASON = 8.0  # times the change that the edges nearby account for


def most_changed(before: Array, after: Array, pixels: int = _PIXELS) -> Region:
    """A part of the channel that changed most, round the place where it did."""
    space = before.shape[1:]
    thin = (slice(None), *[slice(None, None, _STRIDE)] * len(space))
    change = np.nan_to_num(after[thin].astype(float) - before[thin]) ** 2
    channel = int(change.reshape(len(change), -1).sum(axis=1).argmax())
    near = ndimage.uniform_filter(change[channel], _STRIDE + 1)
    regions = peak_regions(near, _STRIDE, space, block_shape(space, pixels), of_blocks=False)
    return (slice(channel, channel + 1), *next(regions))


def _strongest_wave(image: Array) -> float:
    power = np.abs(fft.rfftn(image[0])) ** 2
    return math.log1p(power.max() / (power.mean() + _TINY**2))


def _variation(image: Array) -> float:
    steps = (
        np.abs(np.diff(image, axis=a)).mean() for a in range(1, image.ndim) if image.shape[a] > 1
    )
    return float(sum(steps)) + _TINY


def _ringing(restored: Array, fit: Array, counted: Array, known: Calibration) -> float:
    """The RMS by which a result leaves the data's local range: the lesser of above and below."""
    half = (slice(None), *[slice(None, None, 2)] * known.ndim)
    x, fit, counted = restored[half], fit[half], counted[half]
    radius = min(2 * known.width, _FARTHEST)
    window = (1, *[2 * max(round(radius / 2), 1) + 1] * known.ndim)
    beyond = ndimage.minimum_filter(fit, window) - x, x - ndimage.maximum_filter(fit, window)
    return math.sqrt(min(np.mean(np.square(np.maximum(side, 0) * counted)) for side in beyond))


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
    counted = part.pixels < (np.inf if known.saturation is None else known.saturation)
    counted &= True if (good := part.good()) is None else good
    left = (part.pixels - fit)[counted] / np.broadcast_to(
        total_deviation(part, known, fit), fit.shape
    )[counted]
    return math.sqrt(np.sum(np.square(left), dtype=float) / max(left.size, 1))


def measure_signs(
    observation: Observation, restored: Array, reblurred: Array, psf: Array, known: Calibration
) -> dict[str, float] | None:
    """Each sign, mostly as the log of a ratio. None if there is too little to judge."""
    good = observation.good()
    data = observation.pixels if good is None else np.where(good, observation.pixels, reblurred)
    part = most_changed(data, restored)
    y, x, fit = (
        ((array[part] - known.offset) / known.peak).astype(np.float32)
        for array in (data, restored, reblurred)
    )
    counted = np.ones(y.shape, bool) if good is None else good[part]
    if known.saturation is not None:
        counted = counted & (data[part] < known.saturation)
    if np.count_nonzero(counted) < _FEWEST_PIXELS or 0 in (np.ptp(fit), np.ptp(y[counted])):
        return None
    where: Any = ... if counted.all() else counted

    def rms(array: Array) -> float:
        return math.sqrt(np.mean(np.square(array[where]), dtype=float)) + _TINY

    noise = known.noise.of_channel(part[0].start)
    level, residual = noise.level / known.peak, (y - fit) * counted
    own, signal = replace(known, noise=noise), fit * known.peak + known.offset
    residual /= np.sqrt(noise_variance(observation.cut(part), own, signal))
    # Blurring once more shows how much there was to gain, and where.
    edges = fit - Blur(psf, "reflect").apply(Observation(fit))
    at_stake, change = rms(edges), rms(x - fit)
    expected = math.hypot(at_stake, level)
    energy, edge_energy = (smooth(a * a, _NEIGHBOURHOOD)[where].ravel() for a in (residual, edges))
    usual, highest = np.quantile(energy[::_STRIDE], [0.5, 0.98]) + 1e-8
    together = np.cov(energy[::_STRIDE], edge_energy[::_STRIDE])
    ringing = _ringing(x, fit, counted, known)
    steps = np.abs(np.diff(x, axis=int(np.argmax(x.shape)))) + np.float32(_TINY)
    ratios = {
        "amplification": change / at_stake,
        "departure": rms(x - y) / expected,
        "roughness": _variation(x) / _variation(fit),
        "range": (np.ptp(x[where]) + _TINY) / (np.ptp(fit[where]) + _TINY),
        "ringing": ringing / expected + 0.01,
        "ringing_share": ringing / change + 0.01,
        "residual": rms(residual) / at_stake,
        "residual_scale": rms(smooth(residual, _NEIGHBOURHOOD))
        / rms(residual)
        / _WHITE_LEFT**known.ndim,
        "residual_patchiness": highest / usual,
        "noise": level / at_stake,
        "noise_smoothing": noise.white_equivalent,
        "psf_norm": known.psf_norm,
        "psf_power": noise.psf_power,
        "spread_of_edges": steps.mean() / math.sqrt(np.mean(steps**2)),
    }
    return {name: math.log(ratio) for name, ratio in ratios.items()} | {
        "on_bound": math.sqrt(np.mean(((restored[part] == 0) & (fit > 3 * level))[where])),
        "pattern": _strongest_wave(x - y),
        "residual_pattern": _strongest_wave(residual),
        "residual_at_edges": together[0, 1] / (math.sqrt(together[0, 0] * together[1, 1]) or 1),
        "noise_correlation": noise.correlated,
        "psf_significance": noise.psf_significance,
        # On a background, as on any bright one: an offset must not change the verdict.
        "darkness": 0.0 if known.floors else known.darkness,
        "photons": float(noise.grows),
        "volume": float(known.ndim > 2),
    }


@functools.cache
def _table() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("causes.json").read_text())


def weigh(signs: dict[str, float]) -> tuple[float, str]:
    """The log of the odds of failure over those that are tolerated, and the likeliest cause."""
    table = _table()
    within = {
        name: min(max(signs[name], low), high) for name, (low, high) in table["ranges"].items()
    }
    odds = {
        cause: sum(weight * within.get(name, 1.0) for name, weight in weights.items())
        for cause, weights in table["causes"].items()
    }
    return float(np.logaddexp.reduce(list(odds.values()))), max(odds, key=odds.__getitem__)
