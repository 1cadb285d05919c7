"""Signs that a blur which fits the spectrum is a feature of the scene."""

import numpy as np

from .._typing import Array
from ..noise._local import robust_deviation
from .models import Candidate
from .spectrum import Spectrum

_FILLED = 0.3  # of the range: with a lower mean, the scene may be points far above the rest
_ABOVE_NOISE, _ONE_WAVE = 4.0, 12  # times its power; the bins over which the window spreads a wave


def steepness(values: Array, kernel: Array) -> tuple[float, float]:
    """The large steps over the most that `kernel` leaves of a scene in range, and over that range.

    A step under a kernel is at most the scene's range times half the kernel's total variation.
    """
    span, found = float(np.ptp(values)) + 1e-9, [(0.0, 0.0)]
    filled = min(float(values.mean() - values.min()) / span / _FILLED, 1)
    for axis in np.flatnonzero(np.greater(values.shape, 2)).tolist():
        noise = robust_deviation(np.diff(values, 2, axis)) / 3**0.5
        squares = np.maximum(abs(np.diff(values, axis=axis)) - 2 * noise, 0) ** 2
        step = float(np.sqrt(np.sum(squares**2) / (squares.sum() + 1e-12))) / span
        most = abs(np.diff(kernel, axis=axis, prepend=0, append=0)).sum() / 2
        found.append((filled * step / most, step))
    return max(found)


def spectral_lines(spectrum: Spectrum, candidate: Candidate) -> tuple[float, float]:
    """How many times the edges' power tops the fit, and the strongest wave's share of it."""
    (scene, noise), power = spectrum.parts(candidate.fit), spectrum.whole
    edges = (power - noise) * (power > _ABOVE_NOISE * noise) * spectrum.window.frequency**2
    shares = np.ravel(edges / (edges.sum() + 1e-30))
    excess = np.log10(power / (scene * spectrum.window.gain_of(candidate.kernel) + noise))
    return 10 ** float(shares @ excess.ravel()), float(np.sort(shares)[-_ONE_WAVE:].sum())
