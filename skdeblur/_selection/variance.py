"""The terms of each pixel's variance, as the residuals of a photometric fit show them."""

import math
from dataclasses import replace

import numpy as np

from .._backend.kernels.vector import Bound
from .._calibration.background import blocks_of
from .._calibration.stages import Sample
from .._model import Calibration, Emission, Observation
from .._model.variance import counted_in, levels_of, noise_variance, per_channel, psf_gain
from .._priors.smoothing import smooth
from .._typing import Array
from ..noise._local import residual_line
from ..noise._sampling import largest_magnitude

#: Fewer good pixels tell too little.
FEWEST_PIXELS = 256
_DIM = 0.25  # of a field of sources is taken for its sky
_LEAST_LIGHT = 0.01  # photons that every pixel is taken to expect
_CLEAR = 6.0  # deviations; in fainter light, an error of the PSF is lost in the noise
_CHANCE = 3.0  # standard errors, by which neighbours' residuals agree if the PSF is at fault
_OUTWEIGHS = 4.0  # times the noise's variance; a close fit leaves less than that in dim pixels
_TYPICAL_ERROR = 0.1  # pixels; a pixel where this outweighs the noise counts no more than others
_BAND = (1.0, 2.0)  # σ, in pixels, between which lie the frequencies that deblurring amplifies
_OUTLIER = 4.0  # deviations that a residual is cut to
_WHITE = 1.2  # white noise may seem this much stronger in that band by chance


def first_line(part: Observation, sample: Sample, known: Calibration) -> Emission:
    """From the noise profile, which has seen little of the bright pixels."""
    noise, dark = known.noise, known.floors
    # A local floor lies under the sky, where no pixel shows the noise.
    if not dark or known.floor_offsets:
        share = _DIM * bool(known.floor_offsets)
        levels = [[own.darkest(share) for own in blocks_of(one)] for one in sample.observations]
        dark = tuple(np.min(levels, axis=0).tolist())
    least = np.maximum(1 + np.subtract(dark, noise.means) * noise.slopes, 0.1)
    pixels, good = part.pixels.astype(part.dtype), part.where_good()
    tops = [largest_magnitude([(pixels[i], good[i])], low) for i, low in enumerate(dark)]
    tops = np.maximum(tops, np.multiply(noise.level, noise.channels)).tolist()
    return Emission(tuple(least.tolist()), noise.slopes, dark, tuple(tops))


class Residuals:
    """What `fit` leaves of a part, in units of the noise level. `known` has a first line.

    Unless they may `show_error`, none of that is put down to the PSF.
    """

    def __init__(
        self, part: Observation, fit: Array, known: Calibration, sample: Sample, show_error: bool
    ) -> None:
        assert known.emission is not None
        self.known, self.settings, self.part, self.fit = known, sample.settings, part, fit
        self.counted = counted_in(part, known)
        self.levels, dark = levels_of(known, fit), per_channel(known.emission.dark, fit)
        self.left = np.subtract(part.pixels, fit, out=np.zeros_like(fit), where=self.counted)
        self.left /= self.levels
        self.light = np.maximum(fit - dark, 0) / self.levels
        ground = dark if part.background is None else np.maximum(part.background, dark)
        self.sources = np.maximum(fit - ground, 0) / self.levels
        self.per_light = psf_gain(self.sources)
        #: What a `psf_error` of 1 would add to the variance.
        self.errors = self.sources * self.per_light
        at_fit = noise_variance(part, known, fit, known.emission)
        self.errors *= show_error and bool(np.any(self.sources**2 > _CLEAR**2 * at_fit))
        least, gains, psf_gains, excess = zip(*map(self._terms, range(len(fit))), strict=True)
        self.line = replace(known.emission, least=least, gains=gains, psf_gains=psf_gains)
        self.calibration = replace(known, emission=self.line)
        self.noise: Bound = noise_variance(part, known, fit, self.line)
        self._excess = float(np.mean(excess))

    def _terms(self, channel: int) -> tuple[float, float, float, float]:
        found, kept, level = self.known.emission, self.counted[channel], self.levels[channel].item()
        assert found is not None
        at_top = float(self.per_light[channel].flat[self.sources[channel].argmax()]) / level
        if np.count_nonzero(kept) < FEWEST_PIXELS:
            return found.least[channel], found.gains[channel], at_top, 0.0
        light, left, errors = (
            one[channel][kept].astype(float) for one in (self.light, self.left, self.errors)
        )
        if self.part.noise_map is not None:
            given = (self.part.noise_map[channel][kept] / level) ** 2
            excess = residual_line(light, left**2 / given, errors / given)[2]
            return float(np.mean(given)), 0.0, at_top, excess
        grows = self.settings.noise_model != "gaussian"
        # Where most pixels hold no photon, the error cannot be told from the noise of the others.
        pixels = self.part.pixels[channel][kept]
        errors *= np.median(pixels) > pixels.min()
        least, gain, excess = residual_line(light * grows, left**2, errors)
        if self.settings.noise_model == "poisson" and gain * light.max() < least:  # as was asked
            scale = least / np.mean(found.least[channel] + found.gains[channel] * level * light)
            least, gain = scale * found.least[channel], scale * found.gains[channel] * level
        if not isinstance(self.settings.noise_level, str):
            above = max(self.known.noise.means[channel] - found.dark[channel], 0) / level
            at_mean = least + gain * above
            least, gain = (least / at_mean, gain / at_mean) if at_mean > 0 else (1.0, 0.0)
        return max(least, _LEAST_LIGHT * gain**2, 1e-3), gain / level, at_top, excess

    def psf_error(self) -> float:
        """In pixels: from how the residuals outgrow photon noise, or from how neighbours' agree."""
        axes = [axis for axis in range(1, self.left.ndim) if self.left.shape[axis] > 1]
        beside = sum(np.roll(self.left, 1, axis) for axis in axes) / len(axes)
        errors = (self.errors * self.counted).astype(float)
        weights = errors / (self.noise * (self.noise + _TYPICAL_ERROR**2 * errors))
        shared = weights * self.left * beside
        is_clear = shared.sum() > _CHANCE * np.linalg.norm(shared)
        agreed = shared.sum() / np.sum(weights * errors) if is_clear else 0.0
        outweighs = np.any(self._excess * errors > _OUTWEIGHS * self.noise)
        return math.sqrt(max(agreed, self._excess * outweighs))

    def smoothing(self) -> float:
        """`NoiseProfile.white_equivalent`, from the dimmer half of the pixels."""
        plain = np.clip(self.left / np.sqrt(self.noise), -_OUTLIER, _OUTLIER)
        signs = np.random.default_rng(0).choice(np.array([-1, 1], plain.dtype), plain.shape)
        dim = self.counted & (self.sources <= np.median(self.sources[self.counted]))
        seen, white = (
            np.linalg.norm(np.subtract(*(smooth(one, width) for width in _BAND))[dim])
            for one in (plain * dim, plain * dim * signs)
        )
        return float(seen / white) if seen > _WHITE * white else 1.0

    def as_profile(self) -> Calibration:
        """With the noise that is seen here. The spectrum takes the PSF's error for noise too."""
        known, line = self.known, self.line
        noise = replace(known.noise, white_equivalent=self.smoothing(), correlated=0.0)
        if not isinstance(self.settings.noise_level, str):
            return replace(known, noise=noise, emission=line)
        means = np.maximum(noise.means, line.dark)
        at_mean = line.least + (means - line.dark) * line.gains
        deviations = noise.level * np.sqrt(at_mean) * noise.channels
        level = math.sqrt(np.mean(deviations**2))
        least, gains, psf_gains = (
            tuple((terms / at_mean).tolist()) for terms in (line.least, line.gains, line.psf_gains)
        )
        channels, balances = tuple((deviations / level).tolist()), (1.0,) * len(gains)
        noise = replace(noise, level=level, channels=channels)
        noise = replace(noise, means=tuple(means.tolist()), slopes=gains, balances=balances)
        line = replace(line, least=least, gains=gains, psf_gains=psf_gains)
        return replace(known, noise=noise, emission=line)
