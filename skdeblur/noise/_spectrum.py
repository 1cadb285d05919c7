"""The power spectrum of a blurred image: how it is measured, and how it is explained.

The model is ``power = scene * |H|² + noise``. The noise estimate fits it under a known PSF, and the
blind estimate rates PSFs by how well it fits. Both go through `Periodogram` and `SpectrumModel`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import digamma

from .._typing import Array, Shape
from ..operators import _fourier as fourier
from ._sampling import MOST_PIXELS

#: The usual slope of a photograph's log-log spectrum.
PHOTOGRAPH_SLOPE = -2.6
_RINGS_PER_CYCLE = 40  # finer rings follow the scene better, with fewer bins each
#: Classes of |H|² within a ring, each a factor of e apart; the last takes all that is lower.
_GAIN_CLASSES = 20
_SHORTEST_RAMP = 16  # pixels; a steeper window leaks the scene into the quiet frequencies
_TAILS = 6.0  # the lower, the less a few strong waves count; infinite for a Gaussian scene


def _taper(size: int) -> Array:
    """Flat over the middle half; a short axis needs all its length to fade out."""
    ramp = min(size / 2, max(size / 4, _SHORTEST_RAMP))
    edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / ramp, 1)) ** 2


class Periodogram:
    """The spectra of patches of one shape, as seen through a window.

    A bin is one frequency. A cell joins the bins of like frequency that `psf` passes alike.
    """

    def __init__(self, shape: Shape, psf: Array | None = None) -> None:
        self.shape, self.grid, self.psf = shape, fourier.fast_shape(shape), psf
        tapers = [_taper(size) for size in shape]
        self.window = functools.reduce(np.multiply.outer, [t.astype(np.float32) for t in tapers])
        lags = (fft.irfft(np.abs(fft.rfft(taper, 2 * len(taper))) ** 2) for taper in tapers)
        self._overlaps = [overlap / overlap[0] for overlap in lags]
        self.frequency = fourier.radial_frequency(self.grid, np.dtype(np.float32))
        self.n_cells = _GAIN_CLASSES * math.ceil(_RINGS_PER_CYCLE * len(shape) ** 0.5)

    def transform(self, values: Array) -> Array:
        mean = np.vdot(self.window, values) / self.window.sum()
        return fourier.to_spectrum((values - mean) * self.window, self.grid)

    def filtered(self, spectrum: Array, gains: Array) -> Array:
        """The windowed patch of a `transform`, with each bin multiplied by its gain."""
        return fourier.from_spectrum(spectrum * gains, self.grid, self.shape)

    def gain_of(self, psf: Array) -> Array:
        """|H|² as it shows through the window, which fills in the PSF's zeros a little."""
        grid = fourier.fast_shape(tuple(2 * size - 1 for size in psf.shape))
        lags = fourier.from_spectrum(np.abs(fourier.to_spectrum(psf, grid)) ** 2, grid)
        for axis, (size, overlap) in enumerate(zip(psf.shape, self._overlaps, strict=True)):
            offsets = np.arange(-(reach := min(size, self.shape[axis]) - 1), reach + 1)
            lines = lags.take(offsets, axis).swapaxes(axis, -1)
            lags = (lines * overlap[offsets]).swapaxes(axis, -1)
        gain = fourier.transfer_function(lags, self.grid, np.dtype(np.float32)).real
        return np.maximum(gain, 1e-7)

    @functools.cached_property
    def gain(self) -> Array:
        return np.ones_like(self.frequency) if self.psf is None else self.gain_of(self.psf)

    @functools.cached_property
    def cell(self) -> Array:
        """Each bin's cell. The mean lies in none, and has the number `n_cells`."""
        gain_class = np.clip(-np.log(self.gain), 0, _GAIN_CLASSES - 1).astype(np.intp)
        cell = (self.frequency * _RINGS_PER_CYCLE).astype(np.intp) * _GAIN_CLASSES + gain_class
        cell.flat[0] = self.n_cells
        return cell

    def total(self, values: Array) -> Array:
        """Sum an array over each cell."""
        # Half of each bin in the first and the Nyquist column repeats another.
        share = np.where(2 * np.arange(self.grid[-1] // 2 + 1) % self.grid[-1], 1.0, 0.5)
        return np.bincount(self.cell.ravel(), (values * share).ravel(), self.n_cells + 1)[:-1]

    @functools.cached_property
    def geometry(self) -> Array:
        """Per cell: the number of bins, and the sums of frequency and of gain."""
        return np.array(list(map(self.total, (np.ones_like(self.gain), self.frequency, self.gain))))


def periodogram_for(shape: Shape, psf: Array | None) -> Periodogram:
    """The channels of an image, the images of a stack and the trials on them share one."""
    if math.prod(shape) > MOST_PIXELS:  # too large to keep
        return Periodogram(shape, psf)
    return _periodogram(shape, None if psf is None else (psf.tobytes(), psf.dtype, psf.shape))


@functools.lru_cache(maxsize=2)
def _periodogram(shape: Shape, psf: tuple[bytes, np.dtype, Shape] | None) -> Periodogram:
    return Periodogram(shape, None if psf is None else np.frombuffer(*psf[:2]).reshape(psf[2]))


@dataclass(frozen=True, eq=False)
class Cells:
    """Per cell: its number, bins, frequency in cycles a pixel, |H|² and typical power."""

    index: Array
    count: Array
    frequency: Array
    gain: Array
    power: Array

    @property
    def ring(self) -> Array:
        """Cells of like frequency share this number."""
        return self.index // _GAIN_CLASSES

    def where(self, chosen: Array) -> "Cells":
        return Cells(*(column[chosen] for column in vars(self).values()))


def pool(periodograms: Sequence[Periodogram], powers: Sequence[Array]) -> Cells:
    """Pool periodograms, each scaled so that white noise has its variance as power.

    Patches of one shape are averaged bin by bin, so that a bright one counts as it does in the
    variance. Within a cell the mean is geometric, which the few strong bins along the axes of a
    photograph's spectrum hardly move.
    """
    sums = np.zeros((4, periodograms[0].n_cells))
    for periodogram in dict.fromkeys(periodograms):
        own = [power for p, power in zip(periodograms, powers, strict=True) if p is periodogram]
        logs = np.log(sum(own) / len(own) + 1e-30) + math.log(len(own))
        logs -= float(digamma(len(own)))  # the bias of a logarithm
        sums += len(own) * np.vstack([periodogram.geometry, periodogram.total(logs)])
    count, frequency, gain, logs = sums[:, sums[0] > 0]
    index = np.flatnonzero(sums[0])
    return Cells(index, count, frequency / count, gain / count, np.exp(logs / count))


def log_normal(ratio: Array) -> tuple[Array, Array, float]:
    """The likelihood of a cell, whose geometric mean has a log with nearly normal errors."""
    error = np.log(ratio)
    return error**2 / 2, error, 1.0


def whittle(ratio: Array) -> tuple[Array, Array, float]:
    """The likelihood of a single bin: Whittle's, with heavier tails."""
    cost = (_TAILS + 1) * np.log1p(ratio / _TAILS) - np.log(ratio)
    return cost, (_TAILS + 1) * ratio / (_TAILS + ratio) - 1, _TAILS / (_TAILS + 2)


@dataclass(frozen=True, eq=False)
class SpectrumModel:
    """The logs of the scene's and the noise's power, each as a sum of terms with coefficients."""

    #: In float32, a row for each term with its value at each frequency. The scene's come first.
    terms: Array
    n_scene: int
    #: The mean and the inverse variance of each coefficient's normal prior.
    usual: Array
    precision: Array
    #: From the measured over the modelled power: the negative log likelihood, its fall with the log
    #: of the modelled power, and the Fisher information about that log.
    likelihood: Callable[[Array], tuple[Array, Array, float]]
    #: Each frequency's, in float32.
    weight: Array

    def scoring(self, values: Array, gain: Array, noise: Array) -> tuple[Array, Array, Array]:
        """The negative log posterior, its descent and its curvature, for a step of Fisher scoring.

        `gain` and `noise` multiply the scene's and the noise's power, and are given over the
        measured power. The arguments may have a row for each fit.
        """
        terms, n, short = self.terms, self.n_scene, values.astype(np.float32)
        blurred = np.exp(short[..., :n] @ terms[:n]) * gain
        noise = np.exp(short[..., n:] @ terms[n:]) * noise if len(terms) > n else noise
        ratio, deviation = 1 / (blurred + noise + np.float32(1e-30)), values - self.usual
        cost, score, information = self.likelihood(ratio)
        # A coefficient moves the log of the model by its term, times its part's share of the model.
        slopes = np.empty((*values.shape[:-1], *terms.shape), terms.dtype)
        for rows, part in ((slice(n), blurred), (slice(n, None), noise)):
            np.multiply(terms[rows], (part * ratio)[..., None, :], out=slopes[..., rows, :])
        weighted = slopes * self.weight
        misfit = cost @ self.weight + deviation**2 @ self.precision / 2
        descent = (weighted @ score[..., None])[..., 0] - self.precision * deviation
        return misfit, descent, information * (weighted @ slopes.mT) + np.diag(self.precision)
