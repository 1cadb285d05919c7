"""Which blur a picture has, if any, and whether it holds all over.

A candidate is a *formula* (a parametric PSF), the *shake* (a free-form one) or the *point* (no
blur). It is judged by its *ratio*, the log likelihood ratio of its spectrum against the point's,
and by its *gain*, the `sparsity` that undoing it adds to the scene's edges.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..noise._local import robust_deviation
from ..noise._sampling import block_means
from ..psf._diagnose import width_of
from ..psf._models import gaussian
from .evidence import Evidence, cost_of, is_long_streak
from .models import Candidate, misfit_of
from .spectrum import Fit, Spectrum

_LEAST_RATIO = 12.0  # that any blur needs
_LEAST_RATIO_OF_POINTS = 4.0  # stars that agree with each other are evidence of their own
_SLIGHT_SIGMA, _RATIO_IF_SLIGHT = 2.0, 40.0  # in a signal, a blur below this σ needs this ratio
_POSSIBLE_SIGMA, _POSSIBLE_RATIO = 1.2, 6.0  # from these on, a blur is reported as possible
_SEEN = 0.08  # cycles a pixel; a scene that sinks into the noise sooner may hide a σ of 2
# The sharpest photographs have about this σ of their own, and the sharpest stars this one.
_LEAST_SIGMA, _LEAST_SIGMA_OF_POINTS = 0.88, 0.7
# With more gain than the first a shake is real, and with less than the second it is a pattern of
# the scene. In between it may only have fitted the scene's spectrum, so it has a penalty on its
# misfit, and a σ beyond which it has taps enough to fit anything.
_CLEAR_GAIN, CLEAR_LOSS, _UNCONFIRMED_PENALTY, _WIDEST_UNCONFIRMED = 0.1, -0.1, 30.0, 12.0
_LEAST_GAIN = -0.9  # no true formula has less
# Texture has no edges to sharpen. Where nothing is sharp, this gain and this ratio will do.
_GAIN_IN_TEXTURE, _RATIO_IN_TEXTURE = 0.02, 40.0
# Nothing is sharp if less than this share of the edges is sharper than a Gaussian of this σ.
_NOTHING_SHARP, _SHARP_SIGMA = 0.02, 2.0
_LEAST_NOISE = 1e-3  # of the contrast: the least noise that a signal is taken to have
_MOST_NOISE = 30.0  # times the variance between a signal's peaks; a fit with more took them for it
_MOST_SHARP_SHARE = 0.16  # of the edges may be sharper than a PSF that holds allows
_LEAST_GOOD = 0.7  # with a lower share of good pixels, the rims of the holes pass for edges
_MOST_UNEVENNESS = 22.0  # more means that some parts are sharp and others are blurred
_MOST_BAD = 0.01  # among a higher share of bad pixels, those that were missed pass for sharp parts

# This group was fitted on codes, gratings, walls, print and photographs, sharp and blurred.
# The `steepness` that a true Gaussian leaves, that speaks against a blur, and that rules it out.
_USUALLY_STEEP, _TOO_STEEP, _FAR_TOO_STEEP = 0.62, 1.5, 4.5
_FAIRLY_SHARP_STEP, _SHARP_STEP = 0.35, 0.6  # from pixel to pixel, as shares of the range
# The excess power in `spectral_lines` that rules out a weak fit, and any fit.
_SOME_LINES, _ALL_LINES = 10.0, 140.0
_LONE_WAVE = 0.8  # with this share of the edges' power in one wave, the picture is a grating
_HIGH_GAIN = 0.25  # the gain from which a Gaussian is kept as it was fitted

_STOPPED, _PASSED = 0.02, 0.3  # |H|² below which a frequency is stopped, and above which passed
_TILE, _LEAST_WINDOW = 16, 0.03  # pixels across, and the window's power below which none counts
_LEAST_TRUSTED = 0.98  # of a tile must be trusted: clipping makes sharp edges of its own
_NOISE_QUANTILE = 0.2  # the quantile of the tiles that is taken for noise
# A tile counts if being sharp would give it this many times the noise in the stopped band. It is
# sharp if it has this share of that.
_DETECTABLE, _SHARP_TILE = 6.0, 0.2
_FINE, _COARSE = (0.22, 0.06), (0.05, 0.025)  # cycles a pixel: each band's middle, and its width
_FINE_IF_SHARP = 0.05  # of the coarse band's energy
_SOFT_AND_SHARP = (0.15, 0.85)  # the quantiles of the edges that are compared
_DENSE_MEAN = 0.3  # of the range: with a lower one, the scene may be points far above the rest
_ABOVE_NOISE, _ONE_WAVE = 4.0, 12  # times its power; the bins over which the window spreads a wave


class BandEnergies:
    """The energy of bands of frequencies, tile by tile.

    `trusted` marks each patch's pixels that are neither clipped nor filled in.
    """

    def __init__(self, spectrum: Spectrum, trusted: Sequence[Array]) -> None:
        self.spectrum, self.periodogram = spectrum, spectrum.periodogram
        self.window_power = block_means(self.periodogram.window**2, _TILE)
        shares = (block_means(pixels.astype(np.float32), _TILE) for pixels in trusted)
        whole = np.array([ndimage.minimum_filter(share, 3) > _LEAST_TRUSTED for share in shares])
        self.counted = whole & (self.window_power > _LEAST_WINDOW)

    def energies(self, band: Array) -> Array:
        parts = (self.periodogram.filtered(s, np.sqrt(band)) for s in self.spectrum.spectra)
        return np.array([block_means(part * part, _TILE) / self.window_power for part in parts])

    def pooled(self, values: Array | float) -> Array:
        """For each tile that counts, the mean over it and its neighbours."""
        return ndimage.uniform_filter(values * self.counted, (1, 3, 3))[self.counted]


def sharp_share(bands: BandEnergies, psf: Array, fit: Fit) -> float:
    """The share of the edges that have detail which `psf` does not let through; NaN if unknown."""
    if not bands.counted.any():
        return np.nan
    power, scene = bands.periodogram.gain_of(psf), bands.spectrum.parts(fit)[0]
    stopped = np.square(1 / (1 + (power / _STOPPED) ** 2)) * np.sqrt(scene)
    passed = np.square(bands.periodogram.frequency / (1 + (_PASSED / power) ** 2)) * power
    stopped.flat[0] = 0
    if_sharp = np.sum(scene * stopped) / np.sum(scene * passed)
    fine = bands.energies(stopped)[bands.counted]
    expected = if_sharp * bands.energies(passed)[bands.counted]
    noise = np.quantile(fine, _NOISE_QUANTILE)
    weights = np.sqrt(expected) * (expected > _DETECTABLE * noise)
    sharp = fine - 2 * noise > _SHARP_TILE * expected
    return float(weights[sharp].sum() / weights.sum()) if weights.any() else np.nan


def unevenness(bands: BandEnergies) -> float:
    """How many times more fine detail the sharp edges have than the soft ones, for their size."""
    if not bands.counted.any():
        return 1.0
    fine, coarse = (
        bands.energies(np.exp(-2 * ((bands.periodogram.frequency - middle) / width) ** 2))
        for middle, width in (_FINE, _COARSE)
    )
    noise = bands.pooled(float(np.quantile(fine[bands.counted], _NOISE_QUANTILE / 2))) + 1e-12
    fine, coarse = bands.pooled(fine), bands.pooled(coarse)
    if not (detectable := _FINE_IF_SHARP * coarse > noise).any():
        return 1.0
    ratios = np.maximum(fine - noise, noise / 2)[detectable] / coarse[detectable]
    order = np.argsort(ratios)
    ranks = np.cumsum(np.sqrt(coarse[detectable][order]))
    soft, sharp = np.interp(_SOFT_AND_SHARP, ranks / ranks[-1], ratios[order])
    return float(sharp / soft)


def steepness(values: Array, psf: Array) -> tuple[float, float]:
    """The size of the steepest edges: over the most that `psf` allows, and over the range."""
    span, found = float(np.ptp(values)) + 1e-9, [(0.0, 0.0)]
    filled = min(float(values.mean() - values.min()) / span / _DENSE_MEAN, 1)
    for axis in np.flatnonzero(np.greater(values.shape, 2)).tolist():
        steps = abs(np.diff(values, axis=axis)) - robust_deviation(np.diff(values, 2, axis))
        if values.ndim > 1:  # an edge goes on, unlike a hot pixel
            steps = np.minimum(steps, np.roll(steps, 1, axis - 1))
        squares = np.maximum(steps, 0) ** 2
        step = float(np.sqrt(np.sum(squares**2) / (squares.sum() + 1e-12))) / span
        most = abs(np.diff(psf, axis=axis, prepend=0, append=0)).sum() / 2
        found.append((filled * step / most, step))
    return max(found)


def has_sharp_steps(values: Array) -> bool:
    """Whether some edges are steeper than a long shake leaves any. Noise and JPEG make none so."""
    inside = values[*(slice(n // 16, n - n // 16) for n in values.shape)]  # a border is no scene
    return steepness(inside, np.ones((1, 1)))[1] > _FAIRLY_SHARP_STEP


def spectral_lines(spectrum: Spectrum, psf: Array, fit: Fit) -> tuple[float, float]:
    """How many times the edges' power tops the fit, and the strongest wave's share of it."""
    (scene, noise), power = spectrum.parts(fit), spectrum.whole
    frequency, passed = spectrum.periodogram.frequency, spectrum.periodogram.gain_of(psf)
    edges = np.ravel((power - noise) * (power > _ABOVE_NOISE * noise) * frequency**2)
    shares, excess = edges / (edges.sum() + 1e-30), power / (scene * passed + noise)
    return float(np.exp(shares @ np.log(excess).ravel())), float(np.sort(shares)[-_ONE_WAVE:].sum())


class Choice:
    """`best` is the likeliest blur, which may be the point."""

    def __init__(self, evidence: Evidence) -> None:
        self.ndim, self.patches, self.models = evidence.ndim, evidence.patches, evidence.models
        self.formulas, self.shake = evidence.formulas, evidence.shake()
        self._gain_of, shake = evidence.gain_of, self.shake
        rated = [(cost_of(one), one) for one in self.formulas if self._is_blur(one)]
        if shake is not None and self._is_blur(shake):
            rated.append((self._cost_of_shake(shake, has_others=bool(rated)), shake))
        rated.sort(key=lambda pair: pair[0])
        while rated and self._fits_the_scene(rated[0][1]):
            _, rejected = rated.pop(0)
            self.formulas = [one for one in self.formulas if one is not rejected]
        cost, best = rated[0] if rated else (math.inf, self.models.point)
        # A slight blur that fits better than any clear one is the picture's own softness.
        is_best = cost < math.inf and all(cost <= cost_of(one) for one in self.formulas)
        self.best = self._allowing_for_patterns(best) if is_best else self.models.point

    def _allowing_for_patterns(self, best: Candidate) -> Candidate:
        """The best fit; or a Gaussian or no blur, if a pattern in the scene may explain it."""
        excess, wave = spectral_lines(self.models.spectrum, best.kernel, best.fit)
        is_weak = wave > _LONE_WAVE or best.gain < _CLEAR_GAIN or self.ratio_of(best) < 1.5 * excess
        is_weak |= max(best.kernel.shape) >= self.models.size  # the search found no end to it
        if excess > (_SOME_LINES if is_weak else _ALL_LINES) or self._is_too_steep(best.kernel):
            best = self.models.gaussian  # zeros can be fitted to any pattern, and this has none
            may_hold = self.ndim == 2 and wave < _LONE_WAVE and self._is_blur(best)
            holds = may_hold and self._gain_of(best.kernel) > _HIGH_GAIN
            return best if holds and not self._is_too_steep(best.kernel) else self.models.point
        if self.ndim == 2 and best.model in ("gaussian", "moffat"):
            # The grain of a scene widens the fit, but leaves its edges as steep as they were.
            share = _USUALLY_STEEP / (steepness(self.patches[0].values, best.kernel)[0] + 1e-9)
            if share < 1 and self._gain_of(best.kernel) < _HIGH_GAIN:
                sigma = round(share * width_of(best.kernel), 2)
                return replace(best, kernel=gaussian(sigma), spec=f"gaussian:sigma={sigma}")
        return best

    def _is_too_steep(self, kernel: Array) -> bool:
        """Thin strokes lose contrast to a blur, so steps that are merely steep need more proof."""
        steep, step = steepness(self.patches[0].values, kernel)
        if self.ndim != 2:
            return steep > (_TOO_STEEP if step > _SHARP_STEP else _FAR_TOO_STEEP)
        if steep > _TOO_STEEP:
            return step > _FAIRLY_SHARP_STEP or self._gain_of(kernel) < _CLEAR_GAIN
        return step > _SHARP_STEP and self._gain_of(kernel) < 2 * _LEAST_GAIN

    def _fits_the_scene(self, candidate: Candidate) -> bool:
        """Whether the zeros that a formula fits are those of a line, a circle or a grid."""
        has_zeros = is_long_streak(candidate) or candidate.model == "disk"
        if self.shake is None or not has_zeros:
            return False
        least = _LEAST_GAIN
        # Where the shake confirms nothing, the formula must show more itself.
        if width_of(self.shake.kernel) < 1 or self.ratio_of(self.shake) < _LEAST_RATIO:
            least = _CLEAR_GAIN if is_long_streak(candidate) else CLEAR_LOSS
        return self._gain_of(candidate.kernel) < least

    def ratio_of(self, candidate: Candidate) -> float:
        return misfit_of(self.models.point) - misfit_of(candidate)

    def _is_blur(self, candidate: Candidate) -> bool:
        least = _LEAST_SIGMA_OF_POINTS if self.models.spectrum.is_sparse else _LEAST_SIGMA
        width = width_of(candidate.kernel)
        needed = _RATIO_IF_SLIGHT if self.ndim == 1 and width < _SLIGHT_SIGMA else _LEAST_RATIO
        needed = _LEAST_RATIO_OF_POINTS if candidate.model == "points" else needed
        clear = width >= least and self.ratio_of(candidate) > needed
        return clear and not (self.ndim == 1 and self._takes_peaks_for_noise(candidate))

    def _takes_peaks_for_noise(self, candidate: Candidate) -> bool:
        """Sharp peaks have the spectrum of white noise, but leave the rest of a signal quiet."""
        quiet = robust_deviation(np.diff(self.patches[0].values, 2)) ** 2 / 6 + _LEAST_NOISE**2
        return bool(np.median(self.models.spectrum.parts(candidate.fit)[1]) > _MOST_NOISE * quiet)

    def _cost_of_shake(self, shake: Candidate, has_others: bool) -> float:
        if steepness(self.patches[0].values, shake.kernel)[1] > _SHARP_STEP:
            return math.inf  # it has fitted the repeats of a sharp pattern
        if shake.gain > _CLEAR_GAIN:
            return cost_of(shake)
        if shake.gain < CLEAR_LOSS or width_of(shake.kernel) > _WIDEST_UNCONFIRMED:
            return math.inf
        in_texture = shake.gain > _GAIN_IN_TEXTURE and self.ratio_of(shake) > _RATIO_IN_TEXTURE
        if has_others or (in_texture and not self._has_sharp_edges()):
            return misfit_of(shake) + _UNCONFIRMED_PENALTY
        return math.inf

    @cached_property
    def _bands(self) -> BandEnergies:
        return BandEnergies(
            self.models.spectrum, [patch.good & ~patch.clipped for patch in self.patches]
        )

    def _good_share(self) -> float:
        return float(np.mean([(patch.good | patch.clipped).mean() for patch in self.patches]))

    def _has_sharp_edges(self) -> bool:
        share = sharp_share(self._bands, gaussian(_SHARP_SIGMA), self.models.point.fit)
        return share > _NOTHING_SHARP

    def _may_be_blurred(self) -> bool:
        """Although no blur is clear: noise would hide it, or one fits and no edge is sharp."""
        spectrum = self.models.spectrum
        scene, noise = spectrum.parts(self.models.point.fit)
        highest = spectrum.periodogram.frequency[scene > noise].max(initial=0)
        is_drowned = highest < _SEEN and not spectrum.has_free_slope  # points pass for noise
        if is_drowned or self._good_share() < _LEAST_GOOD:
            return True
        wide = (
            one
            for one in [*self.formulas, self.shake]
            if one and width_of(one.kernel) > _POSSIBLE_SIGMA
        )
        fits = any(self.ratio_of(one) > _POSSIBLE_RATIO for one in wide)
        step = steepness(self.patches[0].values, self.models.point.kernel)[1]
        return fits and self.ndim == 2 and step < _SHARP_STEP and not self._has_sharp_edges()

    def verdict(self) -> str:
        """The `Estimate.verdict`: "found" if `best` is a blur that holds all over."""
        best, is_sparse = self.best, self.models.spectrum.is_sparse
        has_bands = self.ndim == 2 and not is_sparse and self._good_share() >= 1 - _MOST_BAD
        if best.model != "point" and not (
            has_bands and sharp_share(self._bands, best.kernel, best.fit) > _MOST_SHARP_SHARE
        ):
            return "found"
        if has_bands and unevenness(self._bands) > _MOST_UNEVENNESS:
            return "mixed"
        # Edges that are alike, but sharper than the best fit allows, only show that it is wrong.
        return "faint" if best.model != "point" or self._may_be_blurred() else "sharp"
