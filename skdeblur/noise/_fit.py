"""Splitting a power spectrum into a blurred scene and noise: white, correlated or smoothed.

The model is ``power = scene(f) * |H|² + white + correlated * colour(f)``. The
scene's log-log spectrum is a parabola. Noise differs from it by having power at the zeros of H.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ._spectrum import PHOTOGRAPH_SLOPE, Cells, SpectrumModel, log_normal

# Slope and bend of a typical scene's log-log spectrum, and how far they are expected to vary.
_SCENE_SHAPE = np.array([0.0, PHOTOGRAPH_SLOPE, 0.0])
_SCENE_SPREAD = np.array([1e3, 0.4, 0.25])
# How far a real scene's log power strays from any smooth, isotropic spectrum.
_SCENE_SCATTER = 0.3
_FEWEST_BINS = 200  # fewer give a level that scatters by over a tenth
_FIT_STEPS = 5  # further steps no longer change which candidate is best
# The fit of the white noise starts low enough to see the scene, or it could call any floor a scene.
_WHITE_FROM = 0.08
# Without a PSF it starts higher, since the blur bends the spectrum more than the model can.
_WHITE_FROM_WITHOUT_PSF = 0.2
# Of the log power in one bin, allowing for the window's making neighbours alike.
_BIN_VARIANCE = 3.0
# Cycles a pixel. Deblurring gains its detail between the first two, so there the noise must be
# right; higher up, demosaicing and resampling have often filtered it away. A PSF with no zeros in
# that band needs a wider one to tell noise from scene.
_LOWEST_FREQUENCY = 0.03
_DETAIL_FREQUENCY = 0.35
_WIDER_FREQUENCY = 0.45
# Drop in χ² from which correlated noise counts as found.
_SIGNIFICANT = 12.0
_QUIET_SHARE = 0.08  # of the bins: more give a steadier figure, and hold more of the scene
_LEAST_EXCESS, _LEAST_SCATTER = 0.05, 0.02  # or cells of pure noise would dominate the fit
# The values that are tried: wider ranges allow for stranger images, and finer ones cost time.
_WHITE_OVER_QUIET, _GRADIENTS = np.geomspace(0.4, 1.15, 28), np.geomspace(1e-8, 1e4, 100)
_LEAST_CORRELATED, _UPPER_QUANTILE, _CORRELATED_STEPS = 0.02, 0.3, 32
_MOST_EFFECTIVE_BINS = 100  # the 1/f² model is too coarse for the data's precision
# A cell is noise if it is this far above the scene, and the blur passes less than this share of
# its power. Laxer limits find fainter noise, and take patterns in the scene for it.
_RISE, _QUIET_GAIN = 3.0, 0.05
# This share of a ring must be noise: the few zeros of a shake also show the error of its PSF.
_NOISY_SHARE = 0.25
_FEWEST_RING_BINS = 4
# A spectrum with fewer bins has up to so many rings joined. Fitted on scenes of up to 1,024 pixels.
_ENOUGH_BINS, _MOST_JOINED = 1500, 4
_SCENE_GAINS = 20  # the cells within this factor of a ring's highest gain tell its scene
# A scene may have this much more power in the directions that a shake smears than in the others.
_ANISOTROPY = 3.0
# Smoothed noise must top the usual fit by this factor; below it, that fit is the more exact.
_CLEAR_EXCESS = 3.0
# Correlated noise that is this far above the floor falls more steeply than that fit allows for.
_STEEP_FALL = 100.0


def colour(frequency: Array) -> Array:
    """The power spectrum of correlated noise, about 1 on average over a plane.

    It lies between that of a sensor's noise, which is flat, and that of a PSF's error, which
    follows the scene.
    """
    return (0.22**2 / (frequency**2 + 0.02**2)) ** 0.75


def quiet_power(cells: Cells) -> float:
    """Power where least of the scene can come through: an upper bound of the white noise."""
    order = np.argsort(cells.gain / cells.frequency**2)
    count, logs = cells.count[order], np.log(cells.power[order])
    bins = max(_QUIET_SHARE * count.sum(), min(count.sum() / 2, _FEWEST_BINS))
    weights = np.clip(bins - (np.cumsum(count) - count), 0, count)
    return float(np.exp(np.average(logs, weights=weights)))


def _misfit(cells: Cells, noise: Array, scatter: Array | float) -> Array:
    """χ² of the best scene for each row of `noise`."""
    terms = np.log(cells.frequency / np.median(cells.frequency)) ** np.arange(3)[:, None]
    weight: Array = 1 / (_BIN_VARIANCE / cells.count + np.square(scatter))
    excess = np.maximum(cells.power - noise, _LEAST_EXCESS * cells.power)
    levels = np.log(excess / cells.gain) - _SCENE_SHAPE @ terms
    shape = np.tile(_SCENE_SHAPE, (len(noise), 1))
    shape[:, 0] = np.average(levels, axis=1, weights=weight * (excess / cells.power) ** 2)
    # Single precision halves the time, and is far finer than the spectrum's scatter.
    arrays = terms, weight, cells.gain / cells.power, noise / cells.power
    terms, weight, gain, noise = (array.astype(np.float32) for array in arrays)
    model = SpectrumModel(terms, len(terms), _SCENE_SHAPE, _SCENE_SPREAD**-2, log_normal, weight)
    for _ in range(_FIT_STEPS):
        _, descent, curvature = model.scoring(shape, gain, noise)
        shape += np.clip(np.linalg.solve(curvature, descent[..., None])[..., 0], -1, 1)
    return 2 * model.scoring(shape, gain, noise)[0]


def _likeliest(candidates: Array, misfit: Array) -> float:
    """A mean weighted by likelihood, which unlike the best candidate varies smoothly."""
    likelihood = np.exp((misfit.min() - misfit) / 2)
    return float(np.exp(np.average(np.log(candidates), weights=likelihood)))


def white_variance(cells: Cells) -> float:
    """The variance of the white noise."""
    quiet = quiet_power(cells)
    unknown_blur = cells.gain.min() > 0.99  # 1 but for rounding
    high = cells.where(cells.frequency > (_WHITE_FROM_WITHOUT_PSF if unknown_blur else _WHITE_FROM))
    if high.count.sum() < _FEWEST_BINS:
        return quiet
    candidates = quiet * _WHITE_OVER_QUIET
    # A cell that is above the floor by chance alone must not count for less than one below it.
    chance = np.exp(2 * np.sqrt(_BIN_VARIANCE / high.count))
    scatter = _LEAST_SCATTER + _SCENE_SCATTER * np.maximum(1 - quiet * chance / high.power, 0)
    return _likeliest(candidates, _misfit(high, candidates[:, None], scatter))


def wiener_fit(cells: Cells, white: float, correlated: float) -> tuple[float, float]:
    """The likeliest variance of the scene's gradient, if its power falls as 1/f².

    With it comes the share of the noise's variance that Wiener's filter then leaves unfitted.
    """
    noise = white + correlated * colour(cells.frequency) + 1e-14
    blurred_scene = cells.gain / (2 * np.pi * cells.frequency) ** 2
    model = _GRADIENTS[:, None] * blurred_scene + noise
    with_scene = cells.count[cells.power > 2 * noise].sum(initial=1)
    weight = cells.count * min(_MOST_EFFECTIVE_BINS / with_scene, 1)
    detail = _likeliest(_GRADIENTS, (np.log(model) + cells.power / model) @ weight)
    return detail, float(np.average(noise / (noise + detail * blurred_scene), weights=cells.count))


def correlated_variance(cells: Cells, white: float) -> float:
    """The variance of the noise beyond `white`; zero unless it is significant."""
    for top in _DETAIL_FREQUENCY, _WIDER_FREQUENCY:
        band = cells.where((cells.frequency > _LOWEST_FREQUENCY) & (cells.frequency < top))
        if band.count.sum() < 5 * _FEWEST_BINS:
            continue
        spectrum = colour(band.frequency)
        most = max(float(np.quantile(band.power / spectrum, _UPPER_QUANTILE)), white)
        candidates = np.geomspace(_LEAST_CORRELATED * white + 1e-6 * most, most, _CORRELATED_STEPS)
        misfit = _misfit(band, white + candidates[:, None] * spectrum, _SCENE_SCATTER)
        if misfit[0] - misfit.min() >= _SIGNIFICANT:
            return _likeliest(candidates, misfit)
    return 0.0


def _ring_means(cells: Cells, weights: Array, logs: Array) -> tuple[Array, Array, Array]:
    """For each ring: the weighted mean of `logs`, twice its standard error, and the weight."""
    total = np.bincount(cells.ring, weights) + 1e-9
    mean = np.bincount(cells.ring, weights * logs) / total
    return mean, 2 * np.sqrt(_BIN_VARIANCE / total), total


def _rise(cells: Cells, has_few_bins: bool) -> Array:
    """The log of each cell's power over the most that the scene can have put there."""
    scene, highest = np.log(cells.power / cells.gain), np.zeros(cells.ring.max() + 1)
    np.maximum.at(highest, cells.ring, np.where(cells.count >= _FEWEST_RING_BINS, cells.gain, 0))
    is_suppressed = _SCENE_GAINS * cells.gain < highest[cells.ring]
    mean, error, _ = _ring_means(cells, cells.count * ~is_suppressed, scene)
    power, power_error, bins = _ring_means(cells, cells.count, np.log(cells.power))
    # The spectrum of a pattern does rise, up to its peak. Few bins give peaks by chance.
    lowest, most = power - power_error, np.where(bins > 1, power + power_error, -np.inf)
    mean[: np.argmax(most >= lowest.max() if has_few_bins else lowest)] = np.inf
    falling = np.minimum.accumulate(mean + error)
    return scene - falling[cells.ring] - is_suppressed * np.log(_ANISOTROPY)


def smoothed_power(cells: Cells, white: float, correlated: float) -> float:
    """The noise's power where it overtakes the scene; 0 unless the usual fit clearly missed it.

    Resizing, denoising and compression remove the noise's high frequencies, which that fit reads.
    But a scene's spectrum does not rise, so wherever the spectrum over |H|² does, it is noise.
    """
    joined = np.clip(round(np.sqrt(_ENOUGH_BINS / cells.count.sum())), 1, _MOST_JOINED)
    cells = replace(cells, index=cells.index // joined)
    rise = np.maximum(_rise(cells, joined > 1), 0.1)
    clear = rise - np.sqrt(_BIN_VARIANCE / cells.count) > np.log(_RISE)
    noisy = cells.count * (clear & (cells.gain < _QUIET_GAIN))
    mean, error, bins = _ring_means(cells, noisy, np.log(-cells.power * np.expm1(-rise)))
    needed = np.maximum(_NOISY_SHARE * np.bincount(cells.ring, cells.count), _FEWEST_RING_BINS)
    enough = bins >= needed
    if not enough.any():
        return 0.0
    ring = np.argmax(np.where(enough, mean - error, -np.inf))
    power, frequency = np.exp(mean - error)[ring], cells.frequency[cells.ring == ring].mean()
    fitted = correlated * colour(frequency)
    missed = power > _CLEAR_EXCESS * (white + fitted)
    is_steep = correlated > _STEEP_FALL * white and power > fitted / _CLEAR_EXCESS
    return float(power) if missed or is_steep else 0.0
