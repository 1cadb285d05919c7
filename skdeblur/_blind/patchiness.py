"""Whether one PSF, or none, holds all over a picture."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..operators._fourier import from_spectrum
from .spectrum import Fit, Spectrum
from .view import block_means

_STOPPED, _PASSED = 0.02, 0.3  # the gains at which the two bands end
_TILE, _LEAST_WINDOW = 16, 0.03  # pixels across, and the window's power below which none counts
_WHOLE = 0.98  # of a tile must be trusted: clipping makes sharp edges of its own
_QUIET = 0.2  # the quantile of the tiles that is taken for noise
# A tile tells if being sharp would give it this many times the noise in the stopped band. It is
# sharp if it has this share of that.
_TELLING, _SHARP = 6.0, 0.2
_FINE, _COARSE = (0.22, 0.06), (0.05, 0.025)  # cycles a pixel: each band's middle, and its width
_FINE_IF_SHARP = 0.05  # of the coarse band's energy
_SOFT_AND_SHARP = (0.15, 0.85)  # the quantiles of the edges that are compared


class Tiles:
    """The energy of bands of frequencies, tile by tile.

    `trusted` marks each patch's pixels that are neither clipped nor filled in.
    """

    def __init__(self, spectrum: Spectrum, trusted: Sequence[Array]) -> None:
        self.spectrum, self.window = spectrum, spectrum.window
        self.seen = block_means(self.window.window**2, _TILE)
        shares = (block_means(pixels.astype(np.float32), _TILE) for pixels in trusted)
        whole = np.array([ndimage.minimum_filter(share, 3) > _WHOLE for share in shares])
        self.counted = whole & (self.seen > _LEAST_WINDOW)

    def energies(self, band: Array) -> Array:
        grid, shape = self.window.grid, self.window.shape
        parts = (from_spectrum(s * np.sqrt(band), grid, shape) for s in self.spectrum.spectra)
        return np.array([block_means(part * part, _TILE) / self.seen for part in parts])

    def pooled(self, values: Array | float) -> Array:
        """For each tile that counts, the sum over it and its neighbours."""
        return ndimage.uniform_filter(values * self.counted, (1, 3, 3))[self.counted]


def sharp_share(tiles: Tiles, psf: Array, fit: Fit) -> float:
    """The share of the edges that have detail which `psf` does not let through; NaN if unknown."""
    if not tiles.counted.any():
        return np.nan
    gain, scene = tiles.window.gain_of(psf), tiles.spectrum.parts(fit)[0]
    stopped = np.square(1 / (1 + (gain / _STOPPED) ** 2)) * np.sqrt(scene)
    passed = np.square(tiles.window.frequency / (1 + (_PASSED / gain) ** 2)) * gain
    stopped.flat[0] = 0
    if_sharp = np.sum(scene * stopped) / np.sum(scene * passed)
    fine = tiles.energies(stopped)[tiles.counted]
    expected = if_sharp * tiles.energies(passed)[tiles.counted]
    noise = np.quantile(fine, _QUIET)
    weights = np.sqrt(expected) * (expected > _TELLING * noise)
    sharp = fine - 2 * noise > _SHARP * expected
    return float(weights[sharp].sum() / weights.sum()) if weights.any() else np.nan


def unevenness(tiles: Tiles) -> float:
    """How many times more fine detail the sharp edges have than the soft ones, for their size."""
    if not tiles.counted.any():
        return 1.0
    fine, coarse = (
        tiles.energies(np.exp(-2 * ((tiles.window.frequency - middle) / width) ** 2))
        for middle, width in (_FINE, _COARSE)
    )
    noise = tiles.pooled(float(np.quantile(fine[tiles.counted], _QUIET / 2))) + 1e-12
    fine, coarse = tiles.pooled(fine), tiles.pooled(coarse)
    if not (telling := _FINE_IF_SHARP * coarse > noise).any():
        return 1.0
    ratios = np.maximum(fine - noise, noise / 2)[telling] / coarse[telling]
    order = np.argsort(ratios)
    ranks = np.cumsum(np.sqrt(coarse[telling][order]))
    soft, sharp = np.interp(_SOFT_AND_SHARP, ranks / ranks[-1], ratios[order])
    return float(sharp / soft)
