"""Measuring the noise of one channel."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._priors.smoothing import fill_holes, smooth
from .._typing import Array
from ..operators._fourier import from_spectrum
from ._fit import (
    correlated_variance,
    gradient_variance,
    psf_fit,
    quiet_power,
    unfitted_share,
    white_variance,
)
from ._local import blank_areas, finest_detail, is_sparse, variance_between_holes, variance_line
from ._sampling import lattice, lattice_stride
from ._smoothed import smoothed_power
from ._spectrum import Cells, Periodogram, pool
from ._texture import variance_under_texture

#: Weights follow the variance within this range round the mean. Black pixels would otherwise get
#: all the weight, and the brightest, where a dark scene has its detail, none.
VARIANCE_RANGE = (0.3, 3.0)
# Pixels over which a local mean and a local variance are taken.
_NEIGHBOURHOOD = 2.0
_MOST_LOCAL_SAMPLES = 2**14  # more cost time, and no longer steady the fit
_FEWEST_LOCAL_SAMPLES = 200  # the median of fewer is too unsteady to overrule the spectrum
# The median of local variances lies below their mean, by less than this factor.
_LOCAL_ALLOWANCE = 1.3
# A blur that passes more than this share of the power nearly everywhere has no quiet band.
_LEAKY_GAIN = 0.01
_NARROW_GAIN = 0.08  # a Gaussian of half a pixel; under a wider one the spectrum tells better
# The mean power that a PSF passes if it spreads light over 400 pixels.
_SHARP_GAIN = 0.0025
_REFILLS = 6  # each costs two transforms, and takes less off the guesses' error
# Whatever smoothed the noise has blurred the scene too, and made errors that follow its edges.
# That calls for up to this many times the variance: less rings, more gives up detail.
_SMOOTHED_HARM = 4.0
_MILD_FALL = 3.0  # interpolation takes no more of the variance, and calls for no such allowance
_OVERSHOOT = 1.5  # of each refill: more converges sooner, and 2 not at all
_NOISE_BAND = 1.5  # cells within this factor of the floor count as noise; more lets in scene
_CLEARLY_NOISE = 0.3  # the share of the spectrum that it must rule; less may be faint texture
_NEGLIGIBLE = 0.05  # a share of the bins, the window or the variance that is too small to go by


@dataclass(frozen=True)
class ChannelNoise:
    """Variances at the mean signal, that mean, and the relative slope of variance against it."""

    white: float = 0.0
    correlated: float = 0.0
    mean: float = 0.0
    slope: float = 0.0
    #: The variance of the sharp scene's gradient, which the same spectrum tells.
    detail: float = 0.0
    #: The variance of white noise that would do as much harm, over the noise's own.
    white_equivalent: float = 1.0
    psf_fit: tuple[float, float] = (1.0, 0.0)
    #: Samples of the local mean.
    signal: Array = field(default_factory=lambda: np.empty(0))
    #: The variance that the noise floor goes by, and `unfitted_share` of that; 0 if unknown.
    floor: tuple[float, float] = (0.0, 0.0)


class View:
    """One channel of a patch, with its holes filled, and its spectrum."""

    def __init__(self, values: Array, good: Array | None, periodogram: Periodogram) -> None:
        self.values = values if good is None else fill_holes(values[None], good[None])[0]
        self.good, self.periodogram = good, periodogram
        #: Where there is noise to measure.
        self.alive = np.ones(values.shape, bool) if good is None else good
        self.sparse = is_sparse(self.values)
        blank = None if self.sparse else blank_areas(self.values)  # empty sky is no padding
        if blank is not None and (self.alive & ~blank).any():
            self.alive = self.alive & ~blank
        self.weight = periodogram.window**2 * self.alive
        self.spectrum = periodogram.transform(self.values)

    def power(self) -> Array:
        return (self.spectrum.real**2 + self.spectrum.imag**2) / self.weight.sum()

    def noise_part(self, passed: Array) -> Array:
        """The windowed patch, filtered by a gain per cell."""
        periodogram = self.periodogram
        gains = passed.astype(np.float32)[periodogram.cell].reshape(self.spectrum.shape)
        return from_spectrum(self.spectrum * gains, periodogram.grid, periodogram.shape)

    def refill(self, passed: Array) -> None:
        """Improve the guesses in the holes, whose error would otherwise pass for noise."""
        if self.good is not None:
            reach = ~self.good / np.maximum(self.periodogram.window, _NEGLIGIBLE)
            for _ in range(_REFILLS):
                self.values -= _OVERSHOOT * reach * self.noise_part(passed)
                self.spectrum = self.periodogram.transform(self.values)

    def local_moments(self, noise: Array, stride: int) -> tuple[Array, Array]:
        """Samples of the local mean, and of the local variance of the windowed `noise`."""
        planes = np.stack([self.values, noise**2 * self.alive, self.weight])
        signal, energy, weight = (lattice(a, stride) for a in smooth(planes, _NEIGHBOURHOOD))
        seen = (weight > _NEGLIGIBLE) & lattice(self.alive, stride)
        return signal[seen], energy[seen] / weight[seen]


def _pool(views: list[View]) -> Cells:
    return pool([(view.periodogram, view.power()) for view in views])


def _noise_filter(cells: Cells, size: int) -> Array:
    """Per cell, a gain that passes the frequencies which hold little but noise."""
    passed = np.zeros(size + 1)
    passed[cells.index] = np.minimum(_NOISE_BAND * quiet_power(cells) / cells.power, 1) ** 2
    return passed


def _is_leaky(cells: Cells) -> bool:
    return bool(cells.count[cells.gain < _LEAKY_GAIN].sum() < _NEGLIGIBLE * cells.count.sum())


def _is_narrow(cells: Cells) -> bool:
    """Whether the blur passes so much everywhere that texture hides the noise."""
    return bool(cells.count[cells.gain < _NARROW_GAIN].sum() < _NEGLIGIBLE * cells.count.sum())


def _local_moments(views: list[View], cells: Cells, leaky: bool) -> tuple[Array, Array]:
    stride = lattice_stride([view.values.shape for view in views], _MOST_LOCAL_SAMPLES)
    passed = _noise_filter(cells, views[0].periodogram.n_cells)
    passed /= np.sqrt(np.average(passed[cells.index] ** 2, weights=cells.count))
    moments = []
    for view in views:
        if leaky:  # only a short filter keeps what comes through in its place
            noise = finest_detail(view.values[None])[0] * view.periodogram.window
        else:
            noise = view.noise_part(passed)
        moments.append(view.local_moments(noise.astype(np.float32, copy=False), stride))
    signal, variance = (np.concatenate(column) for column in zip(*moments, strict=True))
    return signal, variance


def _sure_floor(cells: Cells, white: float) -> tuple[float, float]:
    """A level may have been given because the estimate errs. Only its surest part overrules it."""
    unfitted = unfitted_share(cells, white, 0.0, gradient_variance(cells, white, 0.0))
    may_be_texture = _is_narrow(cells) or unfitted < _CLEARLY_NOISE
    return (0.0, 0.0) if may_be_texture else (white, unfitted)


def measure_channel(views: list[View], known: float = math.inf) -> ChannelNoise:
    """Measure on patches of about unit range. `known` is the variance, if the user gave it."""
    size = views[0].periodogram.n_cells
    cells = _pool(views)
    if cells.count.size == 0:  # single pixels
        return ChannelNoise()
    holes = np.mean([0.0 if view.good is None else 1 - view.good.mean() for view in views])
    for _ in range(2 if holes else 0):
        passed = _noise_filter(cells, size)
        for view in views:
            view.refill(passed)
        cells = _pool(views)
    white = white_variance(cells)
    # The spectrum of a few sharp stars is too ragged to show what the PSF's zeros let through.
    sharp = np.average(cells.gain, weights=cells.count) > _SHARP_GAIN
    stars = sharp and all(view.sparse for view in views)
    correlated = 0.0 if stars else correlated_variance(cells, white)
    riddled = [variance_between_holes(v.values, v.good) for v in views if v.good is not None]
    if direct := [variance for variance in riddled if variance]:
        white, correlated = float(np.mean(direct)), 0.0  # the spectrum is mostly that of guesses

    leaky = stars or _is_leaky(cells)
    signal, variance = _local_moments(views, cells, leaky)
    # A mask slows a mean down, even if it masks nothing.
    means = [view.values.mean(where=bool(view.alive.all()) or view.alive) for view in views]
    mean, slope, line = (
        float(np.mean(means)),
        0.0,
        None if direct else variance_line(signal, variance),
    )
    if line is not None:
        # The window favours the middle of each patch, which may be brighter than the rest.
        seen = np.mean([np.vdot(view.values, view.weight) / view.weight.sum() for view in views])
        at_mean, at_seen = (
            max(1 + line[1] * (m - signal.mean()), _NEGLIGIBLE) for m in (mean, seen)
        )
        white, correlated = white * at_mean / at_seen, correlated * at_mean / at_seen
        local, slope = line[0] * at_mean, line[1] / at_mean
        white = min(white, _LOCAL_ALLOWANCE * local)
    elif leaky and not direct and variance.size >= _FEWEST_LOCAL_SAMPLES:
        # Stars and edges then come through at every frequency, but only in a few places.
        white = min(white, _LOCAL_ALLOWANCE * float(np.median(variance)) or white)
    whitest, harm, psf = white, 1.0, views[0].periodogram.psf
    if smoothed := 0.0 if direct else smoothed_power(cells, white, correlated):
        white = float(np.average(np.minimum(cells.power, smoothed), weights=cells.count))
        fall, correlated = smoothed / white, 0.0
        harm = fall * float(np.clip(fall / _MILD_FALL, 1, _SMOOTHED_HARM))
    elif psf is not None and _is_narrow(cells) and not direct:
        quiet, there = variance_under_texture([(view.values, view.alive) for view in views], psf)
        at_mean = quiet / np.clip(1 + slope * (there - mean), *VARIANCE_RANGE)
        white, correlated = min(white + correlated, at_mean), 0.0
    detail = gradient_variance(cells, min(smoothed or white, known), min(correlated, known))
    fit, floor = (1.0, 0.0) if psf is None else psf_fit(cells), (0.0, 0.0)
    if psf is not None and known == math.inf:
        floor = white + correlated, unfitted_share(cells, smoothed or white, correlated, detail)
    elif psf is not None:
        floor = _sure_floor(cells, min(whitest, white))
    return ChannelNoise(
        float(white), float(correlated), mean, float(slope), detail, harm, fit, signal, floor
    )
