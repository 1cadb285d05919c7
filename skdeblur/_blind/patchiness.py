"""Whether a PSF holds all over a picture: no part may be sharper than it allows."""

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


def sharp_share(spectrum: Spectrum, psf: Array, fit: Fit, trusted: Sequence[Array]) -> float:
    """The share of the edges that have detail which `psf` does not let through.

    `trusted` marks each patch's pixels that are neither clipped nor filled in.
    """
    window = spectrum.window
    gain, scene = window.gain_of(psf), spectrum.parts(fit)[0]
    stopped = np.square(1 / (1 + (gain / _STOPPED) ** 2)) * np.sqrt(scene)
    passed = np.square(window.frequency / (1 + (_PASSED / gain) ** 2)) * gain
    stopped.flat[0] = 0
    if_sharp = np.sum(scene * stopped) / np.sum(scene * passed)
    seen = block_means(window.window**2, _TILE)
    whole = (ndimage.minimum_filter(block_means(t.astype(np.float32), _TILE), 3) for t in trusted)
    counted = np.array([(share > _WHOLE) & (seen > _LEAST_WINDOW) for share in whole])
    if not counted.any():
        return np.nan

    def energies(band: Array) -> Array:
        parts = (
            from_spectrum(s * np.sqrt(band), window.grid, window.shape) for s in spectrum.spectra
        )
        return np.array([block_means(p * p, _TILE) / seen for p in parts])[counted]

    fine, expected = energies(stopped), if_sharp * energies(passed)
    noise = np.quantile(fine, _QUIET)
    weights = np.sqrt(expected) * (expected > _TELLING * noise)
    sharp = fine - 2 * noise > _SHARP * expected
    return float(weights[sharp].sum() / weights.sum()) if weights.any() else np.nan
