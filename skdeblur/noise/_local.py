"""What neighbouring pixels tell about the noise and its growth with the signal, without a PSF."""

import math

import numpy as np
import scipy  # its optimisers are slow to load, and wait until they are used
from scipy import ndimage

from .._typing import Array
from ._sampling import lattice, lattice_stride

# The median of |z| for a standard normal z.
_MEDIAN_DEVIATION = 0.6745
_SMALLEST_BLANK = 9  # pixels across; rounding to 8 bits leaves smaller flat spots
_FEWEST_RUNS = 10  # the median of fewer says nothing
# Four fifths of a sparse image lie within this share of its range.
_SPARSE = 0.08
_SPARSE_QUANTILES, _SPARSE_SAMPLES = (0.1, 0.8, 0.999), 2**14
_BLANK_SHARES = (0.1, 0.95)  # less hardly moves the estimate; more is an image without noise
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


def finest_detail(values: Array) -> Array:
    """Second differences along each axis of (channels, *space); white noise keeps its level."""
    detail = values.astype(np.float64)
    for axis in range(1, values.ndim):
        if values.shape[axis] > 2:
            detail = ndimage.convolve1d(detail, np.array([1, -2, 1]) / math.sqrt(6), axis)
    return detail


def is_sparse(plane: Array) -> bool:
    """Whether an image is a few bright spots on a level background."""
    samples = lattice(plane, lattice_stride([plane.shape], _SPARSE_SAMPLES))
    low, usual, high = np.quantile(samples, _SPARSE_QUANTILES)
    return bool(usual - low < _SPARSE * (high - low))


def variance_between_holes(values: Array, good: Array) -> float | None:
    """The noise variance from runs of three good pixels, if most good pixels border on a hole."""
    if ndimage.minimum_filter(good, 3).sum() > 0.5 * good.sum():
        return None
    variances = []
    for axis in range(values.ndim):
        lines, kept = np.moveaxis(values, axis, 0), np.moveaxis(good, axis, 0)
        bends = np.diff(lines, 2, axis=0)[kept[2:] & kept[1:-1] & kept[:-2]]
        if bends.size >= _FEWEST_RUNS:
            variances.append(robust_deviation(bends) ** 2 / 6)
    return min(variances, default=None)


def robust_deviation(samples: Array) -> float:
    """The standard deviation of normal samples about zero, whatever a minority of them holds."""
    return float(np.median(np.abs(samples))) / _MEDIAN_DEVIATION


def blank_areas(plane: Array) -> Array | None:
    """Where an image is exactly constant, as padding is; None if that is nowhere or nearly all."""
    if np.count_nonzero(plane.ravel()[1:] == plane.ravel()[:-1]) < _BLANK_SHARES[0] * plane.size:
        return None
    is_constant = ndimage.morphological_gradient(plane, _SMALLEST_BLANK) == 0
    blank = ndimage.maximum_filter(is_constant, _SMALLEST_BLANK)
    return blank if 0 < blank.mean() < _BLANK_SHARES[1] else None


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
    classes = np.split(np.array([signal - signal.mean(), variance], float), edges, axis=1)
    means, medians = np.transpose([np.median(one, axis=1) for one in classes])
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
    kept, line, counted = squares, np.zeros(3), np.minimum(counts[seen], _ENOUGH)
    for step in range(_LINE_ROUNDS):
        found = means(kept)
        expected = design @ line if step else found
        if not expected.any():
            break
        weights = np.sqrt(counted) / np.maximum(expected, 1e-9 * expected.max())
        line = scipy.optimize.nnls(design * weights[:, None], found * weights)[0]
        # One photon where none was expected is no outlier.
        kept = np.minimum(squares, _OUTLIER**2 * (terms @ line + (line[1] / units[1]) ** 2))
    least, gain, error = (line / units).tolist()
    return least, gain, error
