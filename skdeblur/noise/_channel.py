"""Measuring the noise of one channel, mostly at the frequencies that the blur has emptied."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from .._priors.smoothing import fill_holes, smooth
from .._typing import Array
from ._fit import correlated_variance, quiet_power, smoothed_power, white_variance, wiener_fit
from ._local import blank_areas, finest_detail, is_sparse, variance_between_holes, variance_line
from ._sampling import lattice, lattice_stride
from ._spectrum import Cells, Periodogram, pool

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
_NARROW_GAIN = 0.08  # as a Gaussian of half a pixel passes; texture then hides the noise
_SHARP_GAIN = 0.0025  # the mean power that a PSF passes if it spreads light over 400 pixels
_REFILLS = 6  # rounds of improving the filled holes; each costs two transforms, and gains less
# Whatever smoothed the noise has blurred the scene too, and made errors that follow its edges.
# That calls for up to this many times the variance: less rings, more gives up detail.
_SMOOTHED_FACTOR = 4.0
_MILD_FALL = 3.0  # interpolation takes no more of the variance, and calls for no such allowance
_OVER_RELAXATION = 1.5  # of each refill: more converges sooner, and 2 not at all
_NOISE_BAND = 1.5  # cells within this factor of the quietest count as noise; more lets in scene
_CLEARLY_NOISE = 0.3  # of the spectrum must be noise, or that may be faint texture
_NEGLIGIBLE = 0.05  # a share of the bins, the window or the variance that is too small to go by
_BLOCK, _SIGNAL_BLOCK = 8, 32  # larger blocks measure better, and are seldom free of edges
_QUIET_SHARE = 1 / 8  # of the blocks: fewer hold less texture, and give an unsteadier figure
_FEWEST_BLOCKS = 16
# Blocks are chosen by their lowest frequencies, so that the choice does not bias the others.
# The coarse, the middle and the fine band, as quantiles of the frequencies.
_BANDS = (0.0, 0.17), (0.17, 0.4), (0.68, 1.0)
_TEXTURE_FALL = 4.0  # from the middle band to the fine one; a lower figure leaves less as noise
# Grain that belongs to the scene, as a share of a typical block's texture. Noise below it cannot
# be told from that grain, and is left in. A higher share is safer, and denoises less.
_GRAIN = 0.2
_LEAST_SHARE = 0.03  # of the fine band's power


@dataclass(frozen=True)
class ChannelNoise:
    """Variances at the mean signal, that mean, and the relative slope of variance against it."""

    white: float = 0.0
    correlated: float = 0.0
    mean: float = 0.0
    slope: float = 0.0
    #: The variance of the sharp scene's gradient, which the same spectrum tells.
    detail: float = 0.0
    #: The variance of white noise that calls for as much regularisation, over the noise's own.
    white_equivalent: float = 1.0
    #: Samples of the local mean.
    signal: Array = field(default_factory=lambda: np.empty(0))
    #: For the least residual that τ may ask for: a variance and its unfitted share, or zeros.
    floor: tuple[float, float] = (0.0, 0.0)


class Plane:
    """One channel of a patch, with its holes filled, and its spectrum."""

    def __init__(self, values: Array, good: Array | None, periodogram: Periodogram) -> None:
        self.values = values if good is None else fill_holes(values[None], good[None])[0]
        self.good, self.periodogram = good, periodogram
        #: Where there is noise to measure.
        self.measured = np.ones(values.shape, bool) if good is None else good
        self.sparse = is_sparse(self.values)
        blank = None if self.sparse else blank_areas(self.values)  # empty sky is no padding
        if blank is not None and (self.measured & ~blank).any():
            self.measured = self.measured & ~blank
        self.weight = periodogram.window**2 * self.measured
        self.spectrum = periodogram.transform(self.values)

    def noise_part(self, passed: Array) -> Array:
        """The windowed patch, filtered by a gain per cell."""
        gains = passed.astype(np.float32)[self.periodogram.cell]
        return self.periodogram.filtered(self.spectrum, gains)

    def refill(self, passed: Array) -> None:
        """Improve the guesses in the holes, whose error would otherwise pass for noise."""
        if self.good is not None:
            unwindow = ~self.good / np.maximum(self.periodogram.window, _NEGLIGIBLE)
            for _ in range(_REFILLS):
                self.values -= _OVER_RELAXATION * unwindow * self.noise_part(passed)
                self.spectrum = self.periodogram.transform(self.values)

    def local_moments(self, passed: Array | None, stride: int) -> tuple[Array, Array]:
        """Samples of the local mean, and of the local variance of the `noise_part`."""
        if passed is None:  # where the scene leaks, only a short filter keeps that in its place
            detail = finest_detail(self.values[None])[0]
            noise = (detail * self.periodogram.window).astype(np.float32)
        else:
            noise = self.noise_part(passed)
        layers = np.stack([self.values, noise**2 * self.measured, self.weight])
        signal, energy, weight = (lattice(a, stride) for a in smooth(layers, _NEIGHBOURHOOD))
        seen = (weight > _NEGLIGIBLE) & lattice(self.measured, stride)
        return signal[seen], energy[seen] / weight[seen]


def _pool(planes: list[Plane]) -> tuple[Cells, Array]:
    """The pooled spectrum, and for each cell a gain that passes little but noise."""
    powers = [(one.spectrum.real**2 + one.spectrum.imag**2) / one.weight.sum() for one in planes]
    cells = pool([one.periodogram for one in planes], powers)
    passed = np.zeros(planes[0].periodogram.n_cells + 1)
    passed[cells.index] = np.minimum(_NOISE_BAND * quiet_power(cells) / cells.power, 1) ** 2
    return cells, passed


def _passes_everywhere(cells: Cells, gain: float) -> bool:
    """Whether the blur passes more than this share of the power at nearly all frequencies."""
    return bool(cells.count[cells.gain < gain].sum() < _NEGLIGIBLE * cells.count.sum())


def measure_channel(planes: list[Plane], known: float = math.inf) -> ChannelNoise:
    """Measure on patches of about unit range. `known` is the variance, if the user gave it."""
    if all(plane.values.size == 1 for plane in planes):
        return ChannelNoise()
    cells, passed = _pool(planes)
    has_holes = any(plane.good is not None and not plane.good.all() for plane in planes)
    for _ in range(2 if has_holes else 0):
        for plane in planes:
            plane.refill(passed)
        cells, passed = _pool(planes)
    white = white_variance(cells)
    # The spectrum of a few sharp stars is too ragged to show what the PSF's zeros let through.
    sharp = np.average(cells.gain, weights=cells.count) > _SHARP_GAIN
    stars = sharp and all(plane.sparse for plane in planes)
    correlated = 0.0 if stars else correlated_variance(cells, white)
    between_holes = [variance_between_holes(v.values, v.good) for v in planes if v.good is not None]
    if from_pixels := list(filter(None, between_holes)):
        # The spectrum is mostly that of the guesses in the holes.
        white, correlated = float(np.mean(from_pixels)), 0.0

    scene_leaks = stars or _passes_everywhere(cells, _LEAKY_GAIN)
    passed /= np.sqrt(np.average(passed[cells.index] ** 2, weights=cells.count))
    stride = lattice_stride([plane.values.shape for plane in planes], _MOST_LOCAL_SAMPLES)
    moments = [plane.local_moments(None if scene_leaks else passed, stride) for plane in planes]
    signal, variance = np.concatenate(moments, axis=1)
    # A mask slows a mean down, even if it masks nothing.
    means = [one.values.mean(where=bool(one.measured.all()) or one.measured) for one in planes]
    mean, slope = float(np.mean(means)), 0.0
    if not from_pixels and (line := variance_line(signal, variance)):
        # The window favours the middle of each patch, which may be brighter than the rest.
        windowed = np.mean([np.vdot(one.values, one.weight) / one.weight.sum() for one in planes])
        at_mean = max(1 + line[1] * (mean - signal.mean()), _NEGLIGIBLE)
        at_windowed = max(1 + line[1] * (windowed - signal.mean()), _NEGLIGIBLE)
        white, correlated = white * at_mean / at_windowed, correlated * at_mean / at_windowed
        white, slope = min(white, _LOCAL_ALLOWANCE * line[0] * at_mean), line[1] / at_mean
    elif scene_leaks and not from_pixels and variance.size >= _FEWEST_LOCAL_SAMPLES:
        # Stars and edges then come through at every frequency, but only in a few places.
        white = min(white, _LOCAL_ALLOWANCE * float(np.median(variance)) or white)
    fitted_white, equivalent, psf = white, 1.0, planes[0].periodogram.psf
    is_narrow = _passes_everywhere(cells, _NARROW_GAIN)
    if smoothed := 0.0 if from_pixels else smoothed_power(cells, white, correlated):
        white = float(np.average(np.minimum(cells.power, smoothed), weights=cells.count))
        ratio, correlated = smoothed / white, 0.0
        equivalent = ratio * float(np.clip(ratio / _MILD_FALL, 1, _SMOOTHED_FACTOR))
    elif psf is not None and is_narrow and not from_pixels:
        quiet, quiet_mean = _variance_under_texture(planes, psf)
        at_mean = quiet / np.clip(1 + slope * (quiet_mean - mean), *VARIANCE_RANGE)
        white, correlated = min(white + correlated, at_mean), 0.0
    detail, unfitted = wiener_fit(cells, min(smoothed or white, known), min(correlated, known))
    floor = (0.0, 0.0) if psf is None else (white + correlated, unfitted)
    if psf is not None and known < math.inf:  # a given level yields only to what is no texture
        _, unfitted = wiener_fit(cells, clear := min(fitted_white, white), 0.0)
        floor = (0.0, 0.0) if is_narrow or unfitted < _CLEARLY_NOISE else (clear, unfitted)
    return ChannelNoise(
        float(white), float(correlated), mean, float(slope), detail, equivalent, signal, floor
    )


def _blocks(plane: Array, sides: Sequence[int]) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(plane, sides)
    return windows[tuple(slice(None, None, side) for side in sides)].reshape(-1, *sides)


def _variance_under_texture(planes: list[Plane], psf: Array) -> tuple[float, float]:
    """The least variance that the quietest blocks call for, and their signal; infinite if unknown.

    Under a narrow PSF, texture comes through at every frequency. Taking it for noise wipes it out,
    while too low a level costs little, as nothing is amplified much.
    """
    shortest = np.min([plane.values.shape for plane in planes], axis=0)
    sides = np.minimum(shortest, _BLOCK if (shortest > 1).sum() > 1 else _SIGNAL_BLOCK).tolist()
    axes = tuple(range(1, psf.ndim + 1))
    blocks = np.concatenate(
        [_blocks(one.values, sides)[_blocks(one.measured, sides).all(axis=axes)] for one in planes]
    )
    if len(blocks) < _FEWEST_BLOCKS or math.prod(sides) < _SIGNAL_BLOCK:
        return math.inf, 0.0
    waves = np.ix_(*(np.arange(side) / (2 * side) for side in sides))
    order = np.argsort(sum(wave**2 for wave in waves), axis=None, kind="stable")[1:]
    power = fft.dctn(blocks, axes=axes, norm="ortho").reshape(len(blocks), -1) ** 2
    transfer = psf.astype(complex)
    for wave, size in zip(waves, psf.shape, strict=True):
        transfer = np.tensordot(transfer, np.exp(2j * np.pi * np.outer(range(size), wave)), (0, 0))
    bands = [order[round(a * len(order)) : round(b * len(order))] for a, b in _BANDS]
    coarse, middle, fine = (power[:, band].mean(axis=1) for band in bands)
    _, middle_gain, fine_gain = (np.mean(np.abs(transfer.ravel()[band]) ** 2) for band in bands)

    quiet = np.argsort(coarse)[: max(round(_QUIET_SHARE * len(blocks)), _FEWEST_BLOCKS)]
    floor, leak = fine[quiet].mean(), min(fine_gain / middle_gain, 1) / _TEXTURE_FALL
    noise = max((floor - leak * middle[quiet].mean()) / (1 - leak), _LEAST_SHARE * floor)
    grain = _GRAIN * fine_gain * max(np.median(middle) - noise, 0)
    kept_share = (noise / (noise + grain)) ** 2 if noise > 0 else 0.0
    return float(kept_share * noise), float(blocks[quiet].mean())
