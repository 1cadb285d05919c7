"""A windowed periodogram, averaged over cells of like frequency and like blur."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import digamma

from .._typing import Array, Shape
from ..operators._fourier import (
    fast_shape,
    from_spectrum,
    radial_frequency,
    to_spectrum,
    transfer_function,
)
from ._sampling import MOST_PIXELS

_RINGS_PER_CYCLE = 40  # finer rings follow the scene better, with fewer bins each
#: Classes of |H|² within a ring, each a factor of e apart; the last takes all that is lower.
_GAIN_CLASSES = 20
_SHORTEST_RAMP = 16  # pixels; a steeper window leaks the scene into the quiet frequencies


def _taper(size: int) -> Array:
    """Flat over the middle half; a short axis needs all its length to fade out."""
    ramp = min(size / 2, max(size / 4, _SHORTEST_RAMP))
    edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / ramp, 1)) ** 2


class Windowed:
    """The spectra of patches of one shape, as seen through a window."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.grid = shape, fast_shape(shape)
        self.tapers = [_taper(size) for size in shape]
        self.window = functools.reduce(
            np.multiply.outer, [t.astype(np.float32) for t in self.tapers]
        )
        self.frequency = radial_frequency(self.grid, np.dtype(np.float32))

    @functools.cached_property
    def _overlaps(self) -> list[Array]:
        lags = (fft.irfft(np.abs(fft.rfft(taper, 2 * len(taper))) ** 2) for taper in self.tapers)
        return [overlap / overlap[0] for overlap in lags]

    def gain_of(self, psf: Array) -> Array:
        """|H|² as it shows through the window, which fills in the PSF's zeros a little."""
        grid = fast_shape(tuple(2 * size - 1 for size in psf.shape))
        lags = from_spectrum(np.abs(to_spectrum(psf, grid)) ** 2, grid)
        for axis, (size, overlap) in enumerate(zip(psf.shape, self._overlaps, strict=True)):
            offsets = np.arange(-(reach := min(size, self.shape[axis]) - 1), reach + 1)
            lags = (lags.take(offsets, axis).swapaxes(axis, -1) * overlap[offsets]).swapaxes(
                axis, -1
            )
        gain = transfer_function(lags, self.grid, np.dtype(np.float32)).real
        return np.maximum(gain, 1e-7)

    def transform(self, values: Array) -> Array:
        mean = np.vdot(self.window, values) / self.window.sum()
        return to_spectrum((values - mean) * self.window, self.grid)


class Periodogram(Windowed):
    """With the cells for one PSF."""

    def __init__(self, shape: Shape, psf: Array | None) -> None:
        super().__init__(shape)
        self.psf = psf
        # Half of each bin in the first and the Nyquist column repeats another.
        self.share = np.where(2 * np.arange(self.grid[-1] // 2 + 1) % self.grid[-1], 1.0, 0.5)
        gain_class = np.clip(-np.log(self.gain), 0, _GAIN_CLASSES - 1).astype(np.intp)
        ring = (self.frequency * _RINGS_PER_CYCLE).astype(np.intp)
        self.cell = (ring * _GAIN_CLASSES + gain_class).ravel()
        self.cell[0] = self.n_cells = _GAIN_CLASSES * math.ceil(
            _RINGS_PER_CYCLE * len(shape) ** 0.5
        )

    @functools.cached_property
    def gain(self) -> Array:
        return np.ones_like(self.frequency) if self.psf is None else self.gain_of(self.psf)

    def total(self, values: Array) -> Array:
        """Sum an array over each cell."""
        return np.bincount(self.cell, (values * self.share).ravel(), self.n_cells + 1)[:-1]

    @functools.cached_property
    def geometry(self) -> Array:
        """Per cell: the number of bins, and the sums of frequency and of gain."""
        return np.array(
            [self.total(a) for a in (np.ones_like(self.gain), self.frequency, self.gain)]
        )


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


def pool(observations: list[tuple[Periodogram, Array]]) -> Cells:
    """Pool periodograms, each scaled so that white noise has its variance as power.

    Patches of one shape are averaged bin by bin, so that a bright one counts as it does in the
    variance. Within a cell the mean is geometric, which the few strong bins along the axes of a
    photograph's spectrum hardly move.
    """
    sums = np.zeros((4, observations[0][0].n_cells))
    for periodogram in {id(p): p for p, _ in observations}.values():
        powers = [power for p, power in observations if p is periodogram]
        logs = np.log(sum(powers) / len(powers) + 1e-30) + math.log(len(powers))
        logs -= float(digamma(len(powers)))  # the bias of a logarithm
        sums += len(powers) * np.vstack([periodogram.geometry, periodogram.total(logs)])
    count, frequency, gain, logs = sums[:, sums[0] > 0]
    return Cells(
        np.flatnonzero(sums[0]), count, frequency / count, gain / count, np.exp(logs / count)
    )
