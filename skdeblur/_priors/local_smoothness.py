"""A penalty ``½ Σ ν |∇s|²`` on the root s of the light, whose weight ν each place sets for itself.

That is MacKay's rule from "Bayesian interpolation", within a window: ν is the number of values that
the data determines there, over the roughness that it shows. So empty sky comes out flat, and a
bright point is all but free. For scenes of points, a penalty on the log of the light takes over.
"""

import numpy as np
from scipy import fft

from .._backend.kernels.descent import add_difference, weighted_difference
from .._backend.kernels.light import add_square, log_gradient, move_weights
from .._typing import Array
from .differences import long_axes, neighbour_pairs, write_flux
from .smoothing import smooth

_WINDOW = 1.5  # σ in pixels: a wider one leaves noise beside a source, a narrower one speckles
_FACTOR = 2.0  # on the rule, which takes a scene's gradients to be white
# In units of the faintest detectable light: the first weight, the highest, and the roughness
# that always remains.
_FIRST, _HIGHEST, _LEAST_ROUGHNESS = 0.1, 30.0, 1e-3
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
    """The mean of each pixel and the next; zero at the border."""
    means = np.empty_like(values)
    np.add(*neighbour_pairs(values, axis), out=neighbour_pairs(means, axis)[0])
    means[(slice(None),) * axis + (-1,)] = 0
    means *= 0.5
    return means


class LocalSmoothness:
    """The weights, on a scene like `root`. They are at least `least`.

    They are per unit of light, and `faintest` is the least light that is detectable. `points`,
    from 0 to 1, is how far the scene counts as point sources. Weights under `threshold` times
    that are lowered further.
    """

    def __init__(
        self,
        root: Array,
        psf: Array | None,
        faintest: float,
        least: float,
        points: float,
        threshold: float,
    ) -> None:
        self.axes = long_axes(root.shape)
        shares = (_FACTOR * determined_shares(psf)).astype(root.dtype)
        self.shares = np.asarray(shares, like=root)
        self.rises = np.asarray(np.diff(shares, append=shares[-1:]), like=root)
        self.faintest, self.least = faintest, least
        self.points, self.threshold = points, points * threshold
        self.psf_norm = 1.0 if psf is None else float(np.linalg.norm(psf))
        self.nu, self.flux = np.full_like(root, _FIRST / faintest), np.empty_like(root)

    def adapt(self, root: Array, precision: Array) -> Array:
        """Move the weights towards what `root` shows, given the data's weight at each pixel.

        Returns a bound on the penalty's curvature.
        """
        rough = np.zeros_like(root)
        for axis in self.axes:
            write_flux(self.flux, root, axis, weighted_difference, 0.5**0.5)
            for side in neighbour_pairs(rough, axis):
                add_square(side, neighbour_pairs(self.flux, axis)[0])
        places = smooth(root * root * precision, _WINDOW) / self.nu
        places = np.log2(np.maximum(places, 2.0 ** (_OCTAVES[0] - 2), out=places), out=places)
        places += 2 - _OCTAVES[0]  # the data's weight on the root is 4 times the light's
        places *= _PER_OCTAVE
        entry = np.floor(places)
        places -= entry
        entry = entry.astype(np.intp)
        places *= np.take(self.rises, entry, mode="clip")
        places += np.take(self.shares, entry, mode="clip")
        rough = smooth(rough, _WINDOW)
        rough += _LEAST_ROUGHNESS * self.psf_norm * self.faintest
        move_weights(self.nu, places, rough, _HIGHEST / self.faintest, self.threshold, self.least)
        self.between = [_between(self.nu, axis) for axis in self.axes]
        rough[...] = self.points * self.psf_norm / self.faintest / 2
        for axis, weights in zip(self.axes, self.between, strict=True):
            for side in neighbour_pairs(rough, axis):
                side += neighbour_pairs(weights, axis)[0]
        return np.multiply(rough, 2, out=rough)

    def gradient(self, root: Array, out: Array) -> None:
        log_gradient(out, root, self.faintest / self.psf_norm, self.points)
        for axis, weights in zip(self.axes, self.between, strict=True):
            (here, ahead), (first, second) = neighbour_pairs(root, axis), neighbour_pairs(out, axis)
            between = neighbour_pairs(weights, axis)[0]
            add_difference(first, between, ahead, here)
            add_difference(second, between, here, ahead)
