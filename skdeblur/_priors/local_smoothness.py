"""A penalty ``½ Σ ν |∇s|²`` on the root s of the light, whose weight ν each place sets for itself.

That is MacKay's rule from "Bayesian interpolation", within a window: ν is the number of values that
the data determines there, over the roughness that it shows. So empty sky comes out flat, and a
bright point is all but free. For scenes of points, a penalty on the log of the light takes over.
"""

import numpy as np
from scipy import fft

from .._kernels.active import weighted_difference
from .._typing import Array
from .flux import add_divergence, long_axes, write_flux
from .smoothing import smooth

_WINDOW = 1.5  # σ in pixels: a wider one leaves noise beside a source, a narrower one speckles
_FACTOR = 2.0  # on the rule, which takes a scene's gradients to be white
# In units of the faintest light that can be told: the first weight, the highest, and the roughness
# that always remains.
_FIRST, _STIFFEST, _LEAST_ROUGHNESS = 0.1, 30.0, 1e-3
_OCTAVES, _PER_OCTAVE = (-24, 32), 8  # the table of `determined_shares`
_FREQUENCIES = (512, 48, 16)  # along an axis, for 1, 2, and more of them
_CLASSES = 256  # of frequencies that are told apart


def determined_shares(psf: Array | None) -> Array:
    """The share of all frequencies that the data decides, for each ratio of its weight to ν."""
    ratios = 2.0 ** (np.arange(*np.multiply(_OCTAVES, _PER_OCTAVE)) / _PER_OCTAVE)
    if psf is None:
        return (ratios / (1 + ratios)).astype(np.float32)
    grid = [max(size, _FREQUENCIES[min(psf.ndim, 3) - 1]) for size in psf.shape]
    passed = np.abs(fft.fftn(psf.astype(np.float32), grid)) ** 2
    rough = sum(4 * np.sin(np.pi * f) ** 2 for f in np.ix_(*map(fft.fftfreq, grid))) + 1e-4
    counts, edges = np.histogram(np.log(passed / rough + 1e-20), _CLASSES)
    odds = np.outer(ratios, np.exp((edges[1:] + edges[:-1]) / 2))
    return (odds / (1 + odds) @ counts / counts.sum()).astype(np.float32)


def _between(values: Array, axis: int) -> Array:
    """The mean of each pixel and the next."""
    return (values + np.roll(values, -1, axis)) / 2


class LocalSmoothness:
    """The weights, on a scene like `root`. They are at least `least`.

    They are per unit of light, of which `faintest` can just be told from none. `points`, from 0 to
    1, is how far to take the scene for one of points: weights under `relief` times that fall off.
    """

    def __init__(
        self,
        root: Array,
        psf: Array | None,
        faintest: float,
        least: float,
        points: float,
        relief: float,
    ) -> None:
        self.shares, self.axes = determined_shares(psf), long_axes(root.shape)
        self.faintest, self.least = faintest, least
        self.points, self.relief = points, points * relief
        self.focus = 1.0 if psf is None else float(np.linalg.norm(psf))
        self.nu, self.flux = np.full_like(root, _FIRST / faintest), np.empty_like(root)

    def adapt(self, root: Array, trust: Array) -> Array:
        """Move the weights towards what `root` shows, given the data's weight at each pixel.

        Returns a bound on the penalty's curvature.
        """
        rough = np.zeros_like(root)
        for axis in self.axes:
            write_flux(self.flux, root, axis, weighted_difference, 0.5**0.5)
            self.flux *= self.flux
            rough += self.flux
            rough += np.roll(self.flux, 1, axis)
        light = root * root
        octaves = np.log2(smooth(4 * light * trust, _WINDOW) / self.nu + 1e-20) - _OCTAVES[0]
        between, entry = np.modf(np.maximum(_PER_OCTAVE * octaves, 0))
        low, high = (self.shares.take(entry.astype(np.int32) + i, mode="clip") for i in (0, 1))
        nu = _FACTOR * (low + between * (high - low))
        nu = nu / (smooth(rough, _WINDOW) + _LEAST_ROUGHNESS * self.focus * self.faintest)
        nu = np.minimum(nu, _STIFFEST / self.faintest)
        self.nu = np.sqrt(self.nu * (nu * (nu / (nu + self.relief)) + self.least))
        self.between = [_between(self.nu, axis) for axis in self.axes]
        pairs = zip(self.axes, self.between, strict=True)
        log_term = self.points * self.focus / self.faintest
        return 2 * np.sum([b + np.roll(b, 1, axis) for axis, b in pairs], axis=0) + log_term

    def gradient(self, root: Array, out: Array) -> None:
        np.multiply(root, root, out=out)
        out += self.faintest / self.focus
        np.divide(root, out, out=out)
        out *= self.points
        for axis, weights in zip(self.axes, self.between, strict=True):
            write_flux(self.flux, root, axis, weighted_difference, weights)
            add_divergence(out, -1.0, self.flux, axis)
