"""Which blur a picture has, if any, and if only one. A lead is in misfit, over no blur."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._typing import Array
from ..noise._local import robust_deviation
from ..psf._models import gaussian
from ..psf._placing import width_of
from .evidence import Evidence, cost_of, is_long_streak
from .models import Candidate, misfit_of
from .patchiness import Tiles, sharp_share, spectral_lines, steepness, unevenness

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
# Fitted on codes, gratings, walls, print and photographs, sharp and blurred. The `steepness` that
# a bell leaves, that refutes a blur, and that does so alone; the steps that are crisp and sharp.
_USUALLY_STEEP, _TOO_STEEP, _FAR_TOO_STEEP, _CRISP, _SHARP = 0.62, 1.5, 4.5, 0.35, 0.6
# The excess of some `spectral_lines` and of nothing else, a lone wave's share, a bell's clear gain.
_SOME_LINES, _ALL_LINES, _LONE_WAVE, _CLEARLY_SHARPENS = 10.0, 140.0, 0.8, 0.25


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
        self.best = self._earned(best) if is_best else self.models.point

    def _earned(self, best: Candidate) -> Candidate:
        """What is left of the best fit once a pattern in the scene is allowed for."""
        excess, wave = spectral_lines(self.models.spectrum, best.kernel, best.fit)
        is_weak = wave > _LONE_WAVE or best.gain < _SHARPENS or self._lead_of(best) < 1.5 * excess
        is_weak |= max(best.kernel.shape) >= self.models.size  # the search found no end to it
        if excess > (_SOME_LINES if is_weak else _ALL_LINES) or self._is_too_steep(best.kernel):
            best = self.models.gaussian  # zeros can be fitted to any pattern, and this has none
            may_hold = self.ndim == 2 and wave < _LONE_WAVE and self._is_blur(best)
            holds = may_hold and self._gain_of(best.kernel) > _CLEARLY_SHARPENS
            return best if holds and not self._is_too_steep(best.kernel) else self.models.point
        if self.ndim == 2 and best.model in ("gaussian", "moffat"):
            # The grain of a scene widens a bell, but leaves its edges as steep as they were.
            share = _USUALLY_STEEP / (steepness(self.patches[0].values, best.kernel)[0] + 1e-9)
            if share < 1 and self._gain_of(best.kernel) < _CLEARLY_SHARPENS:
                sigma = round(share * width_of(best.kernel), 2)
                return replace(best, kernel=gaussian(sigma), spec=f"gaussian:sigma={sigma}")
        return best

    def _is_too_steep(self, kernel: Array) -> bool:
        """Thin strokes lose contrast to a blur, so steps that are merely steep need more proof."""
        steep, step = steepness(self.patches[0].values, kernel)
        if self.ndim != 2:
            return steep > (_TOO_STEEP if step > _SHARP else _FAR_TOO_STEEP)
        if steep > _TOO_STEEP:
            return step > _CRISP or self._gain_of(kernel) < _SHARPENS
        return step > _SHARP and self._gain_of(kernel) < 2 * _RUINS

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
        step = steepness(self.patches[0].values, self.models.point.kernel)[1]
        return fits and self.ndim == 2 and step < _SHARP and not self._has_sharp_edges()

    def is_patchy(self) -> bool:
        """Whether parts of the picture are blurred and others are not."""
        if self.ndim != 2 or self.models.spectrum.is_sparse:
            return False
        if self._good_share() < 1 - _RIDDLED:
            return False
        if self.best.model == "point":
            return unevenness(self._tiles) > _UNEVEN
        return sharp_share(self._tiles, self.best.kernel, self.best.fit) > _PARTLY_SHARP
