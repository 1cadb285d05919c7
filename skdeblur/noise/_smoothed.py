"""Noise whose high frequencies are gone: to interpolation, resizing, denoising or compression.

The quietest frequencies then say nothing of those that deblurring amplifies. But a scene's spectrum
does not rise. So where the spectrum over |H|² does, it is noise, whatever its shape.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ._fit import BIN_VARIANCE, colour
from ._spectrum import Cells

# A cell is noise if it is this far above the scene, and the blur passes less than this share of
# its power. Laxer limits find fainter noise, and take patterns in the scene for it.
_RISE, _QUIET_GAIN = 3.0, 0.05
# So must be this share of a ring: the few zeros of a shake also show the error of its PSF.
_NOISY_SHARE = 0.25
_FEWEST_BINS = 4
# A spectrum with fewer bins has up to so many rings joined. Fitted on scenes of up to 1,024 pixels.
_ENOUGH_BINS, _WIDEST = 1500, 4
_SCENE_GAINS = 20  # the cells within this factor of a ring's highest gain tell its scene
# A scene may have this much more power in the directions that a shake smears than in the others.
_ANISOTROPY = 3.0
# Over the power that the usual fit found there. Below it that fit is the more exact.
_CLEAR_EXCESS = 3.0
# Correlated noise that is this far above the floor falls more steeply than that fit allows for.
_EMPTIED = 100.0


def _ring_means(cells: Cells, weights: Array, logs: Array) -> tuple[Array, Array, Array]:
    """For each ring: the weighted mean of `logs`, twice its standard error, and the weight."""
    total = np.bincount(cells.ring, weights) + 1e-9
    mean = np.bincount(cells.ring, weights * logs) / total
    return mean, 2 * np.sqrt(BIN_VARIANCE / total), total


def _rise(cells: Cells, is_ragged: bool) -> Array:
    """The log of each cell's power over the most that the scene can have put there."""
    scene, highest = np.log(cells.power / cells.gain), np.zeros(cells.ring.max() + 1)
    np.maximum.at(highest, cells.ring, np.where(cells.count >= _FEWEST_BINS, cells.gain, 0))
    telling = cells.count * (_SCENE_GAINS * cells.gain >= highest[cells.ring])
    mean, error, _ = _ring_means(cells, telling, scene)
    power, power_error, bins = _ring_means(cells, cells.count, np.log(cells.power))
    # The spectrum of a pattern does rise, up to its peak. A ragged one has peaks by chance.
    lowest, most = power - power_error, np.where(bins > 1, power + power_error, -np.inf)
    mean[: np.argmax(most >= lowest.max() if is_ragged else lowest)] = np.inf
    sideways = _SCENE_GAINS * cells.gain < highest[cells.ring]
    return scene - np.minimum.accumulate(mean + error)[cells.ring] - sideways * np.log(_ANISOTROPY)


def smoothed_power(cells: Cells, white: float, correlated: float) -> float:
    """The noise's power where it overtakes the scene; 0 unless the usual fit clearly missed it."""
    joined = np.clip(round(np.sqrt(_ENOUGH_BINS / cells.count.sum())), 1, _WIDEST)
    cells = replace(cells, index=cells.index // joined)
    rise = np.maximum(_rise(cells, joined > 1), 0.1)
    clear = rise - np.sqrt(BIN_VARIANCE / cells.count) > np.log(_RISE)
    noisy = cells.count * (clear & (cells.gain < _QUIET_GAIN))
    mean, error, bins = _ring_means(cells, noisy, np.log(-cells.power * np.expm1(-rise)))
    enough = bins >= np.maximum(_NOISY_SHARE * np.bincount(cells.ring, cells.count), _FEWEST_BINS)
    if not enough.any():
        return 0.0
    ring = np.argmax(np.where(enough, mean - error, -np.inf))
    power, frequency = np.exp(mean - error)[ring], cells.frequency[cells.ring == ring].mean()
    missed = power > _CLEAR_EXCESS * (white + correlated * colour(frequency))
    emptied = (
        correlated > _EMPTIED * white and power > correlated * colour(frequency) / _CLEAR_EXCESS
    )
    return float(power) if missed or emptied else 0.0
