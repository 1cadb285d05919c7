"""How likely a picture's power spectrum is under a PSF, by Whittle's approximation.

The model is ``power = scene * |H|² + noise``. The scene's power falls as a power of the frequency
and may depend on the direction. The noise is white, or falls gently, as a camera leaves it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..noise._local import is_sparse
from ..noise._spectrum import Windowed
from ..operators._fourier import frequencies, from_spectrum

_BINS = 5000  # of the lowest frequencies are all used, and as many of the rest; more cost time
_LOWEST_CYCLES, _LOWEST_FREQUENCY = 3, 0.012  # lower down, the layout of the scene rules
_TAILS = 6.0  # the lower, the less a few strong waves count; infinite for a Gaussian scene
_MIDDLE, _HIGH = 0.1, 0.4  # cycles a pixel, where the levels of scene and noise are read
_SOFTNESS = 0.35  # σ, in pixels, of the blur that the sharpest pictures have
# The usual slope of a photograph's log-log spectrum, and how far it varies; the same for its
# dependence on the direction, and for the noise's slope, its fall and where that ends.
_SLOPE, _SLOPE_SPREAD, _DIRECTION_SPREAD, _NOISE_SPREADS = -2.6, 0.25, 0.15, (0.3, 1.0, 1.0)
_POINTS_SLOPE, _POINTS_SPREAD = 0.2, 0.1  # points have no slope, and no softness of their own
_STEEPEST_SOLID = 1.3
_STEEPEST_NOISE = -1.5  # a steeper slope could stand in for the scene
_BELIEF = 1500  # a scene strays from the model as if it had no more bins than this
_STEPS, _SETTLED = 12, 0.5


class Fit(NamedTuple):
    #: The negative log likelihood, and the numbers for scene and noise that give it.
    misfit: float
    values: Array

    @property
    def slope(self) -> float:
        """Of the scene's log-log spectrum."""
        return float(self.values[1])


class Spectrum:
    """The mean periodogram of patches of one shape."""

    def __init__(self, patches: Sequence[Array], of_points: bool = False) -> None:
        self.window = window = Windowed(patches[0].shape)
        self.shape, self.ndim = window.shape, patches[0].ndim
        self.spectra = [window.transform(patch) for patch in patches]
        power = sum(np.abs(spectrum) ** 2 for spectrum in self.spectra)
        self.whole = power / np.float32(len(patches) * np.sum(window.window**2)) + np.float32(1e-12)
        self.is_sparse = all(map(is_sparse, patches))
        #: Whether the scene may be anything from points to solid bodies, unlike a photograph.
        self.has_free_slope = not of_points and (self.ndim != 2 or self.is_sparse)
        self._choose_bins()
        self.power, f = self.whole.ravel()[self.bins], window.frequency.ravel()[self.bins]
        self.soft = _softness(f)
        axes = frequencies(window.grid, np.dtype(np.float32))
        unit = [np.broadcast_to(axis, self.whole.shape).flat[self.bins] / f for axis in axes]
        scene = [np.ones_like(f), np.log(f / _MIDDLE), *_directions(unit)]
        self.terms, self.split = np.array([*scene, *_noise_terms(f)]), len(scene)
        spreads = [1e3, _SLOPE_SPREAD, *[_DIRECTION_SPREAD] * len(scene[2:]), 1e3, *_NOISE_SPREADS]
        self.usual = np.zeros(len(spreads))
        self.usual[1] = _SLOPE
        if of_points:
            self.usual[1], spreads[1] = _POINTS_SLOPE, _POINTS_SPREAD
        elif self.has_free_slope:
            self.usual[1], spreads[1] = -self.ndim / 2, self.ndim
        self.least = np.full(len(spreads), -np.inf)
        self.least[self.split + 1] = _STEEPEST_NOISE
        if self.ndim > 2:  # solid bodies have a slope of ndim + 1, so what is steeper is blur
            self.least[1] = -self.ndim - _STEEPEST_SOLID
        self.stiffness = np.power(spreads, -2.0)
        self.lowest = f <= np.quantile(f, 0.03)
        self.floor = math.log(np.median(self.power[f >= np.quantile(f, 0.75)]))

    def _choose_bins(self) -> None:
        f = self.window.frequency.ravel()
        usable = np.flatnonzero(f > max(_LOWEST_CYCLES / max(self.shape), _LOWEST_FREQUENCY))
        is_low = f[usable] <= np.quantile(f[usable], min(_BINS / len(usable), 1))
        stride = np.count_nonzero(~is_low) // _BINS | 1
        low, high = usable[is_low], usable[~is_low][::stride]
        self.bins = np.concatenate([low, high])
        weight = np.concatenate([np.ones(len(low)), np.full(len(high), stride)])
        weight /= np.hypot(f[self.bins], _MIDDLE) ** (self.ndim - 1)  # each ring counts alike
        weight /= 1 + (f[self.bins] / _HIGH) ** 4  # higher up, a camera's processing rules
        self.weight = (weight * min(_BELIEF, len(usable) / 2) / weight.sum()).astype(np.float32)

    def fit(self, psf: Array, near: Fit | None = None) -> Fit:
        """The best scene and noise, by Fisher scoring. The fit `near` of a like PSF saves steps."""
        gain = self.window.gain_of(psf).ravel()[self.bins] * self.soft
        terms, split, values = self.terms, self.split, self.usual.copy()
        if near is None:
            levels = np.log(self.power / gain) - values[1] * terms[1]
            values[[0, split]] = levels[self.lowest].mean(), self.floor
        else:
            values = near.values
        best, slopes = Fit(math.inf, values), np.empty_like(terms)
        for _ in range(_STEPS):
            short = values.astype(np.float32)
            scene = np.exp(short[:split] @ terms[:split]) * gain
            noise = np.exp(short[split:] @ terms[split:])
            model = scene + noise + np.float32(1e-13)
            ratio, stray = self.power / model, values - self.usual
            misfit = float(self.weight @ (np.log(model) + (_TAILS + 1) * np.log1p(ratio / _TAILS)))
            if (misfit := misfit + float(self.stiffness @ stray**2) / 2) > best.misfit:
                values = (values + best.values) / 2
                continue
            np.multiply(terms[:split], scene / model, out=slopes[:split])
            np.multiply(terms[split:], noise / model, out=slopes[split:])
            weighted = slopes * self.weight
            pull = weighted @ ((_TAILS + 1) * ratio / (_TAILS + ratio) - 1) - self.stiffness * stray
            curvature = _TAILS / (_TAILS + 2) * (weighted @ slopes.T) + np.diag(self.stiffness)
            held = np.flatnonzero((values <= self.least) & (pull < 0))
            curvature[held, held] = 1e12
            step = np.linalg.solve(curvature, pull)
            best, values = Fit(misfit, values), values + step / max(1, np.abs(step).max() / 2)
            values = np.maximum(values, self.least)
            if (left := pull @ step / 2) < _SETTLED:
                return Fit(misfit - left, values)
        return best

    def parts(self, fit: Fit) -> tuple[Array, Array]:
        """At all frequencies, the power of the sharp scene, in any direction, and of noise."""
        f, values = np.maximum(self.window.frequency, 1e-3), fit.values.astype(np.float32)
        scene = np.exp(values[0] + values[1] * np.log(f / _MIDDLE)) * _softness(f)
        return scene, np.exp(np.tensordot(values[self.split :], _noise_terms(f), 1))

    def echoes(self, psf: Array, fit: Fit) -> Array:
        """The cepstrum of what a smooth `psf` leaves unexplained. Zeros of H make it negative."""
        scene, noise = self.parts(fit)
        seen = scene * self.window.gain_of(psf)
        rest = np.clip(np.log(self.whole / (seen + noise)) + np.float32(np.euler_gamma), -4, 3)
        weighted = rest * np.sqrt(seen / (seen + noise))
        return from_spectrum(weighted.astype(np.complex64), self.window.grid)


def _softness(frequency: Array) -> Array:
    return np.exp(-((2 * np.pi * _SOFTNESS * frequency) ** 2))


def _noise_terms(frequency: Array) -> list[Array]:
    slope = np.log(np.hypot(frequency, np.float32(_MIDDLE)) / _HIGH)
    fall = 4 * (_HIGH**2 - frequency**2)
    return [np.ones_like(frequency), slope, fall, np.maximum(-fall, 0)]


def _directions(unit: list[Array]) -> list[Array]:
    """Terms for a scene that has more detail in some directions: most have it along the axes."""
    if len(unit) == 2:
        double = (unit[1] + 1j * unit[0]) ** 2
        return [double.real, double.imag, (double**2).real, (double**2).imag, (double**4).real]
    return [2 * axis**2 - 1 for axis in unit[:-2]]
