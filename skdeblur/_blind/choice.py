"""Which blur a picture has, if any, and if only one. A lead is in misfit, over no blur."""

import math
from functools import cached_property

import numpy as np

from ..noise._local import robust_deviation
from ..psf._models import gaussian
from .doubts import spectral_lines, steepness
from .evidence import Evidence, cost_of, is_long_streak
from .models import Candidate, misfit_of
from .patchiness import Tiles, sharp_share, unevenness
from .placing import width_of

_LEAD = 12.0  # that any blur needs
_LEAD_OF_POINTS = 4.0  # they agree with another, which is evidence of its own
_SLIGHT, _LEAD_IF_SLIGHT = 2.0, 40.0  # the same below this σ in a signal, which tells less
_WIDE, _HINT = 1.2, 6.0  # a blur of this σ with this lead may be real
# The sharpest photographs have about this σ of their own, and the sharpest stars this one.
_SOFT, _SOFT_POINTS = 0.88, 0.7
# A shake's gain in `sparsity`: above the first it is attested, and below the second it is a
# pattern of the scene. In between it may have bent round the scene's spectrum, so it has this
# handicap, and may not be wider than this σ, with taps enough to fit anything.
_SHARPENS, _BLUNTS, _UNATTESTED, _WIDEST_UNATTESTED = 0.1, -0.05, 30.0, 12.0
_RUINS = -0.9  # no true formula has less gain
# Texture has no edges to sharpen. Where nothing is sharp, this gain and this lead will do.
_SHARPENS_TEXTURE, _LEAD_IN_TEXTURE = 0.02, 40.0
_SHARP_PROBE, _NOTHING_SHARP = 2.0, 0.02  # σ of a Gaussian, and the share of edges that are sharper
_QUIETEST, _MOST_NOISE = 1e-3, 30.0  # of the contrast, and times the variance between the peaks
# Edges that are sharper than the PSF allows, as a share: more means that it does not hold for all.
_PARTLY_SHARP = 0.16
_WHOLE_ENOUGH = 0.7  # with a lower share of good pixels, the rims of the holes pass for edges
_UNEVEN = 22.0  # with no blur found, more `unevenness` means that a part is blurred
_RIDDLED = 0.01  # among this share of bad pixels, those that were missed pass for sharp parts
# Fitted on codes, gratings, walls, print and photographs, sharp and blurred. First the most
# `steepness` and the step that is sharp; a signal has no gain to go by, and gets more room.
_TOO_STEEP, _SHARP_STEP, _TOO_STEEP_SIGNAL, _SHARP_STEP_SIGNAL = 1.5, 0.35, 4.5, 0.6
# Then the excess of `spectral_lines` with which a picture has some and has nothing else, the
# share of a lone wave, and the gain that a Gaussian needs in a pattern.
_SOME_LINES, _ALL_LINES, _LONE_WAVE, _SHARPENS_PATTERN = 10.0, 140.0, 0.8, 0.25


class Choice:
    """`best` is the likeliest blur, which may be the point."""

    def __init__(self, evidence: Evidence) -> None:
        self.ndim, self.patches, self.models = evidence.ndim, evidence.patches, evidence.models
        self.formulas, self.shake = evidence.candidates()
        self._gain_of, shake = evidence.gain_of, self.shake
        rated = [(cost_of(one), one) for one in self.formulas if self._is_blur(one)]
        if shake is not None and self._is_blur(shake):
            rated.append((self._cost_of_shake(shake, has_rivals=bool(rated)), shake))
        rated.sort(key=lambda pair: pair[0])
        while rated and self._is_the_scenes(rated[0][1]):
            _, refuted = rated.pop(0)
            self.formulas = [one for one in self.formulas if one is not refuted]
        cost, best = rated[0] if rated else (math.inf, self.models.point)
        # A slight blur that fits better than any clear one is the picture's own softness.
        is_best = cost < math.inf and all(cost <= cost_of(one) for one in self.formulas)
        self.best = best if is_best else self.models.point
        if is_best and (self._is_too_steep(best) or self._rests_on_lines(best)):
            # Zeros can be fitted to any pattern. A Gaussian has none, so it may still hold.
            bell = self.models.gaussian
            self.best = bell if self._holds_in_pattern(bell) else self.models.point

    def _is_too_steep(self, candidate: Candidate) -> bool:
        """Whether the picture has steps that the blur would not have left."""
        steep, step = steepness(self.patches[0].values, candidate.kernel)
        if self.ndim != 2:
            return steep > (_TOO_STEEP if step > _SHARP_STEP_SIGNAL else _TOO_STEEP_SIGNAL)
        if steep <= _TOO_STEEP:
            return step > _SHARP_STEP_SIGNAL and self._gain_of(candidate.kernel) < 2 * _RUINS
        # Thin strokes lose contrast to a blur, so their scene may well have a wider range.
        return step > _SHARP_STEP or self._gain_of(candidate.kernel) < _SHARPENS

    def _rests_on_lines(self, candidate: Candidate) -> bool:
        """A lead counts for less the more the spectrum strays from the fit."""
        excess, wave = spectral_lines(self.models.spectrum, candidate)
        is_weak = wave > _LONE_WAVE or self._lead_of(candidate) < 1.5 * excess
        return excess > (_SOME_LINES if is_weak else _ALL_LINES)

    def _holds_in_pattern(self, bell: Candidate) -> bool:
        if self.ndim != 2 or not self._is_blur(bell) or self._is_too_steep(bell):
            return False
        is_wave = spectral_lines(self.models.spectrum, bell)[1] > _LONE_WAVE
        return not is_wave and self._gain_of(bell.kernel) > _SHARPENS_PATTERN

    def _is_the_scenes(self, candidate: Candidate) -> bool:
        """Whether the zeros that a formula fits are those of a line, a circle or a grid."""
        has_zeros = is_long_streak(candidate) or candidate.model == "disk"
        if self.shake is None or not has_zeros:
            return False
        least = _RUINS
        # Where the shake gives no second opinion, the formula must show more itself.
        if width_of(self.shake.kernel) < 1 or self._lead_of(self.shake) < _LEAD:
            least = _SHARPENS if is_long_streak(candidate) else _BLUNTS
        return self._gain_of(candidate.kernel) < least

    def _lead_of(self, candidate: Candidate) -> float:
        return misfit_of(self.models.point) - misfit_of(candidate)

    def _is_blur(self, candidate: Candidate) -> bool:
        least = _SOFT_POINTS if self.models.spectrum.is_sparse else _SOFT
        width = width_of(candidate.kernel)
        lead = _LEAD_IF_SLIGHT if self.ndim == 1 and width < _SLIGHT else _LEAD
        lead = _LEAD_OF_POINTS if candidate.model == "points" else lead
        clear = width >= least and self._lead_of(candidate) > lead
        return clear and not (self.ndim == 1 and self._takes_peaks_for_noise(candidate))

    def _takes_peaks_for_noise(self, candidate: Candidate) -> bool:
        """Sharp peaks have the spectrum of white noise, but leave the rest of a signal quiet."""
        quiet = robust_deviation(np.diff(self.patches[0].values, 2)) ** 2 / 6 + _QUIETEST**2
        return bool(np.median(self.models.spectrum.parts(candidate.fit)[1]) > _MOST_NOISE * quiet)

    def _cost_of_shake(self, shake: Candidate, has_rivals: bool) -> float:
        if shake.gain > _SHARPENS:
            return cost_of(shake)
        if shake.gain < _BLUNTS or width_of(shake.kernel) > _WIDEST_UNATTESTED:
            return math.inf
        in_texture = shake.gain > _SHARPENS_TEXTURE and self._lead_of(shake) > _LEAD_IN_TEXTURE
        if has_rivals or (in_texture and not self._has_sharp_edges()):
            return misfit_of(shake) + _UNATTESTED
        return math.inf

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.models.spectrum, [patch.good & ~patch.clipped for patch in self.patches])

    def _good_share(self) -> float:
        return float(np.mean([patch.good.mean() for patch in self.patches]))

    def _has_sharp_edges(self) -> bool:
        share = sharp_share(self._tiles, gaussian(_SHARP_PROBE), self.models.point.fit)
        return share > _NOTHING_SHARP

    def is_faint(self) -> bool:
        """Whether there may be a blur although none is clear: one fits, and no edge is sharp."""
        if self._good_share() < _WHOLE_ENOUGH:
            return True
        rivals = filter(None, [*self.formulas, self.shake])
        fits = any(width_of(one.kernel) > _WIDE and self._lead_of(one) > _HINT for one in rivals)
        return fits and self.ndim == 2 and not self._has_sharp_edges()

    def is_patchy(self) -> bool:
        """Whether parts of the picture are blurred and others are not."""
        if self.ndim != 2 or self.models.spectrum.is_sparse:
            return False
        if self._good_share() < 1 - _RIDDLED:
            return False
        if self.best.model == "point":
            return unevenness(self._tiles) > _UNEVEN
        return sharp_share(self._tiles, self.best.kernel, self.best.fit) > _PARTLY_SHARP
