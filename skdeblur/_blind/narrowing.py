"""Whether an image is less blurred than its PSF says, and along which axes."""

import math

import numpy as np

from .._typing import Array
from .patchiness import spectral_lines
from .placing import framed, spread_of, zoomed
from .spectrum import Spectrum

_FLOOR = 0.003  # of the contrast; fainter detail may come from rounding, or from the frame
# Kurtosis less squared skewness: 1 for two values, 3 for a random texture, and more for spots.
_TWO_VALUED = 2.4
_STEPS, _STEP_ALONG_ONE, _NARROWEST = (0.8, 0.55), 0.7, 0.15
_THIN = 0.1  # square pixels; along an axis with less spread, there is nothing to narrow
_ALIKE = 0.85  # real stars differ from their mean by this much


def is_solid(values: Array) -> bool:
    """Whether most values are near one of two, as those of bodies on a ground are."""
    scaled = (values - values.mean()) / (values.std(dtype=float) or 1)
    squares = scaled * scaled
    return bool(np.mean(squares * squares) - np.mean(squares * scaled) ** 2 < _TWO_VALUED)


def narrower(values: Array, psf: Array) -> tuple[Array, float]:
    """The likeliest zoom along each axis, at most 1, and by how much that leads.

    A PSF that is too wide needs a scene whose spectrum rises, or that has peaks at the PSF's zeros.
    """
    ndim, psf = psf.ndim, framed(psf, tuple(np.minimum(psf.shape, values.shape) | 1))
    values = ((values - values.mean()) / np.ptp(values)).astype(np.float32)
    # Solid bodies have edges, and the spectrum of those falls.
    flattest = -(ndim + 0.5 * (ndim != 2)) * is_solid(values)
    values += _FLOOR * np.random.default_rng(0).standard_normal(values.shape, np.float32)
    spectrum = Spectrum([values], flattest=flattest)
    alone = [*np.eye(ndim)] * (ndim > 1) + [np.arange(ndim) > 0] * (ndim > 2)
    spans = np.diag(spread_of(psf)) > _THIN
    moves = [step**spans for step in _STEPS] + [_STEP_ALONG_ONE ** (spans * a) for a in alone]
    zooms, given = np.ones(ndim), (best := spectrum.fit(psf))
    for power in (1, -0.4, 0.4):  # down in long steps, then back and down again in short ones
        while power == 1 or best is not given:
            tried = [np.clip(zooms * move**power, _NARROWEST, 1) for move in moves]
            fits = [spectrum.fit(zoomed(psf, one), best) for one in tried]
            if (misfits := np.array([fit.misfit for fit in fits])).min() > best.misfit - 1:
                break
            zooms, best = tried[misfits.argmin()], fits[misfits.argmin()]
    if zooms.min() > _ALIKE:
        return zooms, 0.0
    lead = min(given.misfit, spectrum.fit(psf, best).misfit) - best.misfit
    # A scene strays from the model the more, the more it is a pattern.
    excess = spectral_lines(spectrum, zoomed(psf, zooms), best)[0]
    return zooms, lead / math.sqrt(spectrum.weight.sum() * excess)
