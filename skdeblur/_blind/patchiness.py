"""Whether one PSF, or none, holds all over a picture, and whether the scene can pass for it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..noise._local import robust_deviation
from ..noise._sampling import block_means
from .spectrum import Fit, Spectrum

_STOPPED, _PASSED = 0.02, 0.3  # |H|² below which a frequency is stopped, and above which passed
_TILE, _LEAST_WINDOW = 16, 0.03  # pixels across, and the window's power below which none counts
_WHOLE = 0.98  # of a tile must be trusted: clipping makes sharp edges of its own
_QUIET = 0.2  # the quantile of the tiles that is taken for noise
# A tile counts if being sharp would give it this many times the noise in the stopped band. It is
# sharp if it has this share of that.
_DETECTABLE, _SHARP = 6.0, 0.2
_FINE, _COARSE = (0.22, 0.06), (0.05, 0.025)  # cycles a pixel: each band's middle, and its width
_FINE_IF_SHARP = 0.05  # of the coarse band's energy
_SOFT_AND_SHARP = (0.15, 0.85)  # the quantiles of the edges that are compared
_FILLED = 0.3  # of the range: with a lower mean, the scene may be points far above the rest
_ABOVE_NOISE, _ONE_WAVE = 4.0, 12  # times its power; the bins over which the window spreads a wave


class Tiles:
    """The energy of bands of frequencies, tile by tile.

    `trusted` marks each patch's pixels that are neither clipped nor filled in.
    """

    def __init__(self, spectrum: Spectrum, trusted: Sequence[Array]) -> None:
        self.spectrum, self.periodogram = spectrum, spectrum.periodogram
        self.seen = block_means(self.periodogram.window**2, _TILE)
        shares = (block_means(pixels.astype(np.float32), _TILE) for pixels in trusted)
        whole = np.array([ndimage.minimum_filter(share, 3) > _WHOLE for share in shares])
        self.counted = whole & (self.seen > _LEAST_WINDOW)

    def energies(self, band: Array) -> Array:
        parts = (self.periodogram.filtered(s, np.sqrt(band)) for s in self.spectrum.spectra)
        return np.array([block_means(part * part, _TILE) / self.seen for part in parts])

    def pooled(self, values: Array | float) -> Array:
        """For each tile that counts, the sum over it and its neighbours."""
        return ndimage.uniform_filter(values * self.counted, (1, 3, 3))[self.counted]


def sharp_share(tiles: Tiles, psf: Array, fit: Fit) -> float:
    """The share of the edges that have detail which `psf` does not let through; NaN if unknown."""
    if not tiles.counted.any():
        return np.nan
    gain, scene = tiles.periodogram.gain_of(psf), tiles.spectrum.parts(fit)[0]
    stopped = np.square(1 / (1 + (gain / _STOPPED) ** 2)) * np.sqrt(scene)
    passed = np.square(tiles.periodogram.frequency / (1 + (_PASSED / gain) ** 2)) * gain
    stopped.flat[0] = 0
    if_sharp = np.sum(scene * stopped) / np.sum(scene * passed)
    fine = tiles.energies(stopped)[tiles.counted]
    expected = if_sharp * tiles.energies(passed)[tiles.counted]
    noise = np.quantile(fine, _QUIET)
    weights = np.sqrt(expected) * (expected > _DETECTABLE * noise)
    sharp = fine - 2 * noise > _SHARP * expected
    return float(weights[sharp].sum() / weights.sum()) if weights.any() else np.nan


def unevenness(tiles: Tiles) -> float:
    """How many times more fine detail the sharp edges have than the soft ones, for their size."""
    if not tiles.counted.any():
        return 1.0
    fine, coarse = (
        tiles.energies(np.exp(-2 * ((tiles.periodogram.frequency - middle) / width) ** 2))
        for middle, width in (_FINE, _COARSE)
    )
    noise = tiles.pooled(float(np.quantile(fine[tiles.counted], _QUIET / 2))) + 1e-12
    fine, coarse = tiles.pooled(fine), tiles.pooled(coarse)
    if not (detectable := _FINE_IF_SHARP * coarse > noise).any():
        return 1.0
    ratios = np.maximum(fine - noise, noise / 2)[detectable] / coarse[detectable]
    order = np.argsort(ratios)
    ranks = np.cumsum(np.sqrt(coarse[detectable][order]))
    soft, sharp = np.interp(_SOFT_AND_SHARP, ranks / ranks[-1], ratios[order])
    return float(sharp / soft)


def steepness(values: Array, psf: Array) -> tuple[float, float]:
    """The large steps, over the most that `psf` leaves of a scene in range, and over that range."""
    span, found = float(np.ptp(values)) + 1e-9, [(0.0, 0.0)]
    filled = min(float(values.mean() - values.min()) / span / _FILLED, 1)
    for axis in np.flatnonzero(np.greater(values.shape, 2)).tolist():
        steps = abs(np.diff(values, axis=axis)) - robust_deviation(np.diff(values, 2, axis))
        if values.ndim > 1:  # an edge goes on, unlike a hot pixel
            steps = np.minimum(steps, np.roll(steps, 1, axis - 1))
        squares = np.maximum(steps, 0) ** 2
        step = float(np.sqrt(np.sum(squares**2) / (squares.sum() + 1e-12))) / span
        most = abs(np.diff(psf, axis=axis, prepend=0, append=0)).sum() / 2
        found.append((filled * step / most, step))
    return max(found)


def spectral_lines(spectrum: Spectrum, psf: Array, fit: Fit) -> tuple[float, float]:
    """How many times the edges' power tops the fit, and the strongest wave's share of it."""
    (scene, noise), power = spectrum.parts(fit), spectrum.whole
    frequency, gain = spectrum.periodogram.frequency, spectrum.periodogram.gain_of(psf)
    edges = np.ravel((power - noise) * (power > _ABOVE_NOISE * noise) * frequency**2)
    shares, excess = edges / (edges.sum() + 1e-30), power / (scene * gain + noise)
    return float(np.exp(shares @ np.log(excess).ravel())), float(np.sort(shares)[-_ONE_WAVE:].sum())
