"""Whether the variance of the noise grows with the signal."""

import numpy as np

from .._typing import Array

_FEWEST_SAMPLES = 200
_CLASSES = 12
# Bright parts must be this many times noisier, in variance, than dark ones. Texture that leaks
# through the blur makes up less.
_CLEAR_RATIO = 2.0


def variance_slope(signal: Array, variance: Array) -> float:
    """The slope of the variance against the signal, relative to the variance at the mean signal.

    The arguments are local means and local variances. The slope is zero unless growth is clear.
    """
    if signal.size < _FEWEST_SAMPLES:
        return 0.0
    order = np.argsort(signal)
    signal, variance = signal[order], variance[order]
    # Classes of equal count would put all the light of a dark scene into one.
    by_count = np.linspace(0, signal.size, _CLASSES + 1)
    by_value = np.searchsorted(signal, np.linspace(signal[0], signal[-1], _CLASSES + 1))
    edges = np.unique(np.round((by_count + 3 * by_value) / 4).astype(int))
    means = np.array([part.mean() for part in np.split(signal, edges[1:-1])], float)
    medians = np.array([np.median(part) for part in np.split(variance, edges[1:-1])], float)
    if not (medians.max() > 0 and means[-1] > means[0]):
        return 0.0
    means, medians = (means - signal.mean()) / np.ptp(means), medians / medians.max()
    spread = np.maximum(medians, 0.05)
    slope, middle = np.polyfit(means, medians, 1, w=1 / spread)
    line = middle + slope * means
    explained = np.std((medians - line) / spread) < 0.5 * np.std(np.log(spread))
    if not (middle > 0 and explained and line[-1] > _CLEAR_RATIO * max(line[0], 0)):
        return 0.0
    return float(slope / middle / (signal[edges[-2] :].mean() - signal[: edges[1]].mean()))
