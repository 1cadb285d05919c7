"""Whether the variance of the noise grows with the signal."""

import numpy as np
import scipy  # its optimisers are slow to load, and wait until they are used

from .._typing import Array

_FEWEST_SAMPLES = 200  # fewer would show a slope by chance
_CLASSES = 12  # of brightness: more trace the line better, with unsteadier medians
# Bright parts must be this many times noisier, in variance, than dark ones. Texture that leaks
# through the blur makes up less.
_CLEAR_RATIO = 2.0
# Relative to the line. Stars that leak through grow with the square of the signal, and stray more.
_MOST_SCATTER = 0.35
_LEAST_SPREAD = 0.1  # of the median variance; a black class must not get all the weight
_OCTAVES = 24  # of brightness that a residual is sorted into
_ENOUGH = 2000  # pixels of one brightness; with more, the line's own error is what counts
_LINE_ROUNDS, _OUTLIER = 5, 5.0  # of reweighting, and the deviations that a residual is cut to


def _middle(ordered: Array) -> float:
    return (float(ordered[(len(ordered) - 1) // 2]) + float(ordered[len(ordered) // 2])) / 2


def variance_line(signal: Array, variance: Array) -> tuple[float, float] | None:
    """Fit local variances against local means; None unless they clearly grow.

    Returns the variance at the mean signal, and the slope relative to it.
    """
    if signal.size < _FEWEST_SAMPLES:
        return None
    order = np.argsort(signal)
    signal, variance = signal[order], variance[order]
    # Classes of equal count would put all the light of a dark scene into one.
    by_count = np.linspace(0, signal.size, _CLASSES + 1)
    by_value = np.searchsorted(signal, np.linspace(signal[0], signal[-1], _CLASSES + 1))
    by_value[-1] = signal.size
    edges = np.unique(np.round((by_count + by_value) / 2).astype(int))[1:-1]
    means = np.array([_middle(part) for part in np.split(signal, edges)]) - signal.mean()
    medians = np.array([_middle(np.sort(part)) for part in np.split(variance, edges)])
    if not (np.median(medians) > 0 and means[-1] > means[0]):
        return None
    # Errors are relative to what was measured, so a class that holds stars counts for little.
    spread = np.maximum(medians, _LEAST_SPREAD * np.median(medians))
    design = np.column_stack([np.ones_like(means), means]) / spread[:, None]
    middle, slope = np.linalg.lstsq(design, medians / spread)[0]
    line = middle + slope * means
    explained = np.std((medians - line) / spread) < min(0.5 * np.std(np.log(spread)), _MOST_SCATTER)
    if not (middle > 0 and explained and line[-1] > _CLEAR_RATIO * max(line[0], 0)):
        return None
    return float(middle), float(slope / middle)


def residual_line(light: Array, squares: Array, errors: Array) -> tuple[float, float, float]:
    """From a fit's light and its squared residuals: ``variance = a + b * light + c * errors``.

    Unlike `variance_line` it sees the few pixels of a star, as the fit has taken the star out.
    """
    units = np.array([1.0, light.max() or 1.0, errors.max() or 1.0])
    terms = np.column_stack([np.ones_like(light), light, errors]) / units
    octaves = np.log2(np.maximum(terms[:, 1], 2.0**-_OCTAVES)).round().astype(int) + _OCTAVES
    counts = np.bincount(octaves)
    seen = counts > 0

    def means(values: Array) -> Array:
        return np.bincount(octaves, values)[seen] / counts[seen]

    design = np.column_stack([means(term) for term in terms.T])
    kept, line, worth = squares, np.zeros(3), np.minimum(counts[seen], _ENOUGH)
    for step in range(_LINE_ROUNDS):
        found = means(kept)
        expected = design @ line if step else found
        if not expected.any():
            break
        weights = np.sqrt(worth) / np.maximum(expected, 1e-9 * expected.max())
        line = scipy.optimize.nnls(design * weights[:, None], found * weights)[0]
        # One photon where none was expected is no outlier.
        kept = np.minimum(squares, _OUTLIER**2 * (terms @ line + (line[1] / units[1]) ** 2))
    least, gain, error = (line / units).tolist()
    return least, gain, error
