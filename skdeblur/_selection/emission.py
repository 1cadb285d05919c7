"""Whether the scene is of objects that emit light, and what a fit says of noise and PSF."""

from dataclasses import replace

import numpy as np

from .._calibration.background import blocks_of, is_spotted, share_below
from .._calibration.stages import Sample, find_noise
from .._methods.auto import AUTO
from .._methods.photometric import PHOTOMETRIC
from .._model import Calibration
from .._model.variance import deviation_of
from .._typing import Array
from ..noise._saturation import find_plateau
from . import trials
from .choice import resolve
from .variance import FEWEST_PIXELS, Residuals, first_line

# Iterations of a trial, and of the fits that give first weights, show a PSF's error and confirm it.
_STEPS, _FIRST_STEPS, _SHORT, _LONG = 60, 20, 30, 100
# Those fits take the noise for this share of itself, or a crowd of faint stars would pass for it.
_CLOSE_TAU = 0.5
# The long fit confirms an error of so many pixels that is still this share of the short one's.
# Real stars keep 0.55 to 1 of it, and simulations that converge slowly under 0.4.
_CLEAR_ERROR, _PERSISTING = 0.05, 0.5
# The error, in pixels, that the PSF of spots is taken to have at least: the scene absorbs most of
# it, so no residual rules it out. Real and simulated stars do well from 0.15 to 0.3.
LEAST_PSF_ERROR = 0.25
_ABOVE_NOISE = 2.0  # deviations; fainter light is not counted as part of a source
# The smoothness under an inexact PSF. In extended light, its error would pass for detail.
_OF_POINTS, _OF_EXTENDED = trials.SMOOTHNESSES[2], trials.SMOOTHNESSES[5]
# Times the noise to regularise for in haze, where no residual tells a PSF's error from the scene.
# Widefield stacks of nuclei do well from 2 to 4.
_IN_HAZE = 3.0
# In the mean pixel: under the first a trial is always made, and over the second no light is lost.
_FEW_PHOTONS, _ENOUGH_PHOTONS = 10, 50
# Plateaus are clipped if the fit then rises this many times as high, and the squared residuals
# of the other pixels fall by this many variances for each of theirs.
_RISE, _RESIDUAL_DROP = 1.15, 5.0


def _may_emit(sample: Sample, known: Calibration) -> bool:
    """Whether a trial is worth its time, though it is no scene of spots."""
    has_ground = bool(known.floors) or sample.observations[0].background is not None
    is_dim = not known.signed and known.photons < _FEW_PHOTONS
    return known.noise.white_equivalent <= 1 and (has_ground or is_dim)  # smoothed noise misleads


def _is_of_spots(sample: Sample, known: Calibration) -> bool:
    if known.floors:  # the search for them has looked already
        return bool(known.floor_offsets)
    if (known.signed and sample.observations[0].background is None) or share_below(sample, known):
        return False
    return is_spotted([blocks_of(one) for one in sample.observations], sample.settings)


def _with_plateaus(trial: trials.Trial, known: Calibration) -> Calibration:
    """Take the brightest pixels for clipped, if the wings around them clearly ask for more."""
    part, pixels, good = trial.part, trial.part.pixels, trial.part.where_good()
    if (level := find_plateau((pixels, good), known.offset)) is None:
        return known
    clipped = replace(known, saturation=level).with_emission(has_plateaus=True)
    plateau, rest = good & (pixels >= level), good & (pixels < level)
    flat, peaked = (trial.fit(one)[0] for one in (known, clipped))
    deviation = deviation_of(part, known, flat, known.emission)
    before, after = (np.sum(((fit - pixels) / deviation)[rest] ** 2) for fit in (flat, peaked))
    seen, fitted = (np.mean(one[plateau] - known.offset) for one in (pixels, peaked))
    is_better = before - after > _RESIDUAL_DROP * plateau.sum()
    return clipped if is_better and fitted > _RISE * seen else known


def _with_first_line(trial: trials.Trial, sample: Sample, known: Calibration) -> Calibration:
    """Ready for a first fit, which takes the noise for white."""

    def started(known: Calibration) -> Calibration:
        line = replace(first_line(trial.part, sample, known), smoothness=trials.SMOOTHNESSES[1])
        white = replace(known.noise, white_equivalent=1.0, correlated=0.0)
        return replace(known, emission=line, noise=white)

    first = started(known)
    if sample.settings.saturation == "auto" and known.saturation is None:
        first = _with_plateaus(trial, first)
        if first.saturation is not None:  # the plateaus passed for noise
            return started(find_noise(sample, first)).with_emission(has_plateaus=True)
    return first


def try_photometric(sample: Sample, known: Calibration) -> Calibration:
    """Measure the noise and the PSF's error by a fit, and see whether that method suits."""
    method, bounds = sample.settings.method, sample.settings.bounds
    if not known.has_psf or sample.blur.channel_axis is not None:
        return known
    known = replace(known, corrects_flux=known.photons < _ENOUGH_PHOTONS)
    is_open = known.transfer == "linear" and (bounds is not None or method is not AUTO)
    of_spots = is_open and _is_of_spots(sample, known)
    is_hazy = is_open and not known.signed and sample.blur.is_deep(sample.observations[0].space)
    may_win = is_open and method is AUTO and _may_emit(sample, known)
    if not (of_spots or is_hazy or may_win or method is PHOTOMETRIC):
        return known
    part, blur = trials.brightest_part(sample, known)
    if part.pixels[0].size * part.good_share() < FEWEST_PIXELS:
        return known
    bounds = bounds if method in (AUTO, PHOTOMETRIC) else "auto"
    settings = PHOTOMETRIC.settings(bounds=bounds, epsilon=0, max_iter=_STEPS)
    trial = trials.Trial(part, blur, settings)
    fit = _ShortFit(trial, sample, known, of_spots, is_hazy)
    known = fit.in_haze() or fit.under_inexact_psf() or fit.under_exact_psf()
    # The bound of other methods adds light to spots. Correcting that in the trials would bias them.
    is_other = resolve(sample.settings, known).method is not PHOTOMETRIC
    gains = is_other and of_spots and known.saturation is None and trials.is_sparse(fit.sources)
    return replace(known, corrects_flux=known.corrects_flux or gains)


class _ShortFit:
    """A short, close fit. Each method gives the calibration for one outcome, if that holds."""

    def __init__(
        self, trial: trials.Trial, sample: Sample, known: Calibration, of_spots: bool, is_hazy: bool
    ) -> None:
        self.trial, self.sample, self.known, self.of_spots = trial, sample, known, of_spots
        self.first = _with_first_line(trial, sample, replace(known, is_hazy=is_hazy))
        rough, _ = self._close_fit(self.first, _FIRST_STEPS)
        self.short, self.light = self._close_fit(rough.calibration, _SHORT)
        self.error = self.short.psf_error()
        self.sources = self.light - _ABOVE_NOISE * self.short.levels * np.sqrt(self.short.noise)
        # That error is mostly how the PSF varies over the field, which a grid of PSFs states.
        is_one_psf = sample.blur.psfs is None or len(sample.blur.psfs) == 1
        may_vary = of_spots and known.ndim > 1 and is_one_psf
        self.least_error = max(known.psf_error, LEAST_PSF_ERROR * may_vary)
        is_smooth = self.error > 0 and of_spots and trials.is_extended(self.sources)
        self.least_smoothness = _OF_EXTENDED * (is_smooth or known.estimate is not None)

    def _close_fit(self, known: Calibration, steps: int) -> tuple[Residuals, Array]:
        settings = replace(self.trial.settings, max_iter=steps, tau=_CLOSE_TAU)
        fit, light = replace(self.trial, settings=settings).fit(known)
        # In other scenes, a fit's residual is mostly that of edges which are not yet sharp.
        shows_error = self.of_spots or known.is_hazy
        return Residuals(self.trial.part, fit, known, self.sample, shows_error), light

    def in_haze(self) -> Calibration | None:
        if self.error <= _CLEAR_ERROR or self.of_spots or trials.is_sparse(self.light):
            return None
        # No short fit reaches the noise in haze, but there the spectrum shows it well.
        noise, gains = self.known.noise, self.short.line.psf_gains
        hazy = replace(self.first, noise=noise, psf_error=self.error, noise_factor=_IN_HAZE)
        return hazy.with_emission(psf_gains=gains, smoothness=_OF_POINTS, is_better=True)

    def under_inexact_psf(self) -> Calibration | None:
        if self.error <= _CLEAR_ERROR or not self.of_spots:
            return None
        long = self.short
        if not self.first.is_hazy:  # where it costs as much as the restoration, and no PSF is exact
            long, _ = self._close_fit(long.calibration, _LONG)
        error = long.psf_error()
        if error > max(self.known.width, 2 * LEAST_PSF_ERROR):
            return self.known  # no PSF is that far off, so the noise is of another kind
        persists = error > _PERSISTING * self.error or trials.is_of_points(self.sources)
        if error <= _CLEAR_ERROR or not persists:
            return None
        known = replace(long.as_profile(), psf_error=max(self.known.psf_error, error))
        # A trial of the smoothness would reward fitting the error.
        smoothness = max(self.least_smoothness, _OF_POINTS)
        return known.with_emission(smoothness=smoothness, is_better=True)

    def under_exact_psf(self) -> Calibration:
        """All of the residual is noise, so trials can choose the smoothness and the method."""
        trial, sample, known = self.trial, self.sample, self.known
        method, is_same = sample.settings.method, self.first.saturation == known.saturation
        if method not in (AUTO, PHOTOMETRIC):
            return replace(known, emission=self.short.line) if is_same else known
        clear = replace(self.first, is_hazy=False)
        own = Residuals(trial.part, self.short.fit, clear, sample, False).calibration
        last = Residuals(trial.part, trial.fit(own)[0], own, sample, False)
        noise = known.noise if is_same else self.first.noise
        if self.of_spots:  # bright ones pass for smoothed noise, so that is judged in the sky
            noise = replace(noise, white_equivalent=last.smoothing())
        known = replace(last.calibration, noise=noise)
        known = trials.by_trial(trial, known, last.fit, method is AUTO)
        found = known.emission
        assert found is not None
        if found.is_better or method is PHOTOMETRIC:
            known = replace(known, psf_error=self.least_error)
        # A trial in a volume is far from converged, and so smooths too little for solid bodies.
        least = trials.SMOOTHNESSES[3] * (known.ndim > 2 and not trials.is_sparse(self.light))
        return known.with_emission(smoothness=max(found.smoothness, self.least_smoothness, least))
