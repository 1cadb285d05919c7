"""Whether the scene is one of glowing objects, and how smooth they are: both by trial on a part.

A prior that suits a scene explains it with fewer free values than another, and so would better
predict a second exposure. `Probe` measures that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ...noise._sampling import block_around, block_shape
from ...noise._saturation import find_plateau
from ...operators import Convolution
from ..blur import Blur
from ..calibration import Calibration, Emission
from ..choice import resolve
from ..methods.auto import AUTO
from ..methods.photometric import PHOTOMETRIC, POINTLIKE
from ..observation import Observation
from ..points import suits_points
from ..risk import Probe
from ..running import run
from ..sample import Sample
from ..settings import Settings
from .background import blocks_of
from .noise import find_noise
from .variance import FEWEST_PIXELS, deviation_of, first_line, with_line

_LADDER = (POINTLIKE, 1e-4, 4e-4, 1.5e-3, 6e-3, 2.5e-2, 0.1, 0.4)
_FIRST_RUNG = 3
_IF_ESTIMATED = 2.5e-2  # at least: a PSF that is estimated from spots holds their own width too
# Variances, over the part and for each of its pixels: a smoother fit that costs less is as good.
_TIE, _TIE_EACH = 30.0, 0.003
_PIXELS, _PSFS_ACROSS = 128**2, 8  # of the part; under a wide PSF it spans so many of its σ
_PEAKED = 3.0  # times as high as the image's peak, a point is restored and an edge is not
_EDGE_MARGIN = 0.05
_STEPS = 60
_CAUTION = 1.5  # fitting noise does the sharp image more harm than it does its blur
# In the mean pixel: under the first a trial is always made, and over the second no light is lost.
_FEW_PHOTONS, _ENOUGH_PHOTONS = 10, 50
# Plateaus are clipped if the fit then rises this many times as high, and the squared residuals
# of the other pixels fall by this many variances for each of theirs.
_RISE, _RELIEF = 1.15, 5.0
_STRICTER = 1.8  # times the noise that the other method is also tried for
_SURROUND = 9  # blocks, of which the darkest is a block's floor


def count_photons(sample: Sample, known: Calibration) -> Calibration:
    is_plain = known.has_psf and sample.blur is not None and sample.blur.channel_axis is None
    return replace(known, refunds_light=is_plain and known.photons < _ENOUGH_PHOTONS)


def _may_glow(sample: Sample, known: Calibration) -> bool:
    """Whether a trial is worth its time. Smoothed noise would mislead it."""
    if known.transfer != "linear" or known.noise.harm > 1 or sample.settings.bounds is None:
        return False
    if known.floors or sample.observations[0].background is not None:
        return True
    if known.signed:
        return False
    few = known.photons < _FEW_PHOTONS
    return few or all(blocks.is_spotted() for blocks in blocks_of(sample.observations[0]))


def _is_white(sample: Sample) -> bool:
    """Bright stars that stray from the PSF pass for smoothed noise, but the sky tells the truth."""
    return all(blocks.has_white_noise() for blocks in blocks_of(sample.observations[0]))


def _brightest_part(sample: Sample, known: Calibration) -> tuple[Observation, Blur]:
    blur, whole = sample.blur, sample.observations
    assert blur is not None
    width = known.focus ** (-2 / known.ndim) / (2 * math.sqrt(math.pi))
    pixels = max(_PIXELS, round(_PSFS_ACROSS * width) ** known.ndim)
    if not isinstance(blur.operator, Convolution | None):
        pixels = whole[0].pixels[0].size

    def best_of(one: Observation) -> tuple[float, Observation]:
        blocks, sizes = blocks_of(one), block_shape(one.space, pixels)
        side = blocks[0].side
        light = sum(np.nan_to_num(b.unit * (b.means - _darkest_near(b.means))) for b in blocks)
        near = ndimage.uniform_filter(light, [max(n // side, 1) for n in sizes], mode="constant")
        middle = side * np.array(np.unravel_index(near.argmax(), near.shape)) + side // 2
        return float(near.max()), one.cut((slice(None), *block_around(middle, one.space, sizes)))

    _, part, one = max(((*best_of(one), one) for one in whole), key=lambda found: found[0])
    return part, blur if part.space == one.space else Blur(blur.typical_psf, "unknown")


def _darkest_near(means: Array) -> Array:
    return ndimage.minimum_filter(np.nan_to_num(means, nan=np.inf), _SURROUND)


class _Risk(NamedTuple):
    #: In variances, summed over the part.
    weighted: float
    #: With all pixels alike. It sees the bright edges that a smooth prior makes ring.
    plain: float


@dataclass(frozen=True)
class _Trial:
    part: Observation
    blur: Blur
    settings: Settings

    def fit(self, known: Calibration, other: Observation | None = None) -> Array:
        """The blur of the restored part, or of another like it."""
        fit = np.empty(self.part.pixels.shape, self.part.dtype)
        run(other or self.part, self.blur, known, self.settings, reblurred=fit)
        return fit

    def restored_light(self, known: Calibration) -> Array:
        """The restored part, above each channel's dim pixels."""
        image = run(self.part, self.blur, known, self.settings).image
        return image - np.quantile(image, 0.1, axis=tuple(range(1, image.ndim)), keepdims=True)

    def risk(self, known: Calibration, probe: Probe) -> _Risk:
        fit, twin = probe.on_both(lambda one, c: self.fit(c, one), known, not self.blur.operator)
        weighted, plain = (
            probe.error(sums(fit), sums(twin), _CAUTION)
            for sums in (probe.summing(weighted=True), probe.summing())
        )
        return _Risk(weighted * probe.count, plain)


def _with_plateaus(trial: _Trial, known: Calibration, found: Emission) -> Calibration:
    """Take the brightest pixels for clipped, if the wings around them clearly ask for more."""
    pixels, good = trial.part.pixels, trial.part.good()
    known = replace(known, emission=found)
    if (level := find_plateau((pixels, good), known.offset)) is None:
        return known
    clipped = replace(known, saturation=level, emission=replace(found, has_plateaus=True))
    plateau, rest = (
        side & (True if good is None else good) for side in (pixels >= level, pixels < level)
    )
    flat, peaked = trial.fit(known), trial.fit(clipped)
    deviation = deviation_of(found, flat, known)
    before, after = (np.sum(((fit - pixels) / deviation)[rest] ** 2) for fit in (flat, peaked))
    rises = np.mean(peaked[plateau] - known.offset) > _RISE * (
        pixels[plateau].mean() - known.offset
    )
    return clipped if rises and before - after > _RELIEF * plateau.sum() else known


def _best_rung(risk_at: Callable[[float], _Risk], tie: float) -> tuple[float, _Risk]:
    """The smoothness that a walk along the ladder ends at, and its risk."""
    risk_at = cache(risk_at)

    def at(rung: int) -> float:
        return risk_at(_LADDER[rung]).weighted if 0 <= rung < len(_LADDER) else math.inf

    rung = _FIRST_RUNG
    way = -1 if at(rung - 1) < at(rung) - tie else 1
    while at(rung + way) < at(rung) + way * tie:
        rung += way
    return _LADDER[rung], risk_at(_LADDER[rung])


def try_photometric(sample: Sample, known: Calibration) -> Calibration:
    asked = sample.settings
    if not known.has_psf or sample.blur is None or sample.blur.channel_axis is not None:
        return known
    if known.floors and known.noise.harm > 1 and _is_white(sample):
        known = replace(known, noise=replace(known.noise, harm=1.0))
    if not (asked.method is PHOTOMETRIC or (asked.method is AUTO and _may_glow(sample, known))):
        return known
    part, blur = _brightest_part(sample, known)
    if part.pixels[0].size * part.good_share() < FEWEST_PIXELS:
        return known
    trial = _Trial(
        part, blur, PHOTOMETRIC.settings(bounds=asked.bounds, epsilon=0, max_iter=_STEPS)
    )
    found = replace(first_line(part, sample, known), smoothness=_LADDER[1])
    if asked.saturation == "auto" and known.saturation is None:
        known = _with_plateaus(trial, known, found)
    if known.emission and known.emission.has_plateaus:  # which passed for noise
        known = find_noise(sample, known)
        found = replace(first_line(part, sample, known), smoothness=_LADDER[1], has_plateaus=True)
    for _ in range(2):
        fit = trial.fit(replace(known, emission=found))
        found = with_line(found, part, fit, known, sample)
    probe = Probe(part, known, 0, deviation_of(found, fit, known))
    tie = min(_TIE, _TIE_EACH * probe.count)
    smoothness, risk = _best_rung(
        lambda one: trial.risk(replace(known, emission=replace(found, smoothness=one)), probe), tie
    )
    if known.estimate is not None:
        smoothness = max(smoothness, _IF_ESTIMATED)
    known = replace(known, emission=(found := replace(found, smoothness=smoothness)))
    to_the_end = replace(trial, settings=PHOTOMETRIC.settings(bounds=asked.bounds))
    finish = partial(to_the_end.restored_light, known)
    # In other scenes, that weight would set the noise free too.
    if smoothness == POINTLIKE and not suits_points(trial.restored_light(known), finish):
        known = replace(known, emission=(found := replace(found, smoothness=_LADDER[1])))
    if asked.method is not AUTO:
        return known
    rival = replace(trial, settings=resolve(AUTO.settings(bounds=asked.bounds), known))
    stricter = replace(known, strictness=_STRICTER)
    usual, strict = (rival.risk(one, probe) for one in (known, stricter))
    # Without points, a low rung hints at sharp edges, and these may ring.
    margin = 1 + _EDGE_MARGIN * (smoothness <= _LADDER[_FIRST_RUNG])
    is_calm = margin * risk.plain < min(usual.plain, strict.plain)
    wins = risk.weighted < min(usual.weighted, strict.weighted)
    if wins and (is_calm or trial.restored_light(known).max() > _PEAKED * max(found.tops)):
        return replace(known, emission=replace(found, is_better=True))
    # On a background, noise is what the bound turns into false light.
    return stricter if known.floors and strict.weighted < usual.weighted - tie else known
