"""Trials on the brightest part of the images: how smooth its objects are, and what method suits.

A prior that suits a scene explains it with fewer free values than another, and so would better
predict a second exposure. `Probe` measures that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._calibration.background import blocks_of
from .._calibration.sky import Blocks
from .._calibration.stages import Sample
from .._methods.auto import AUTO
from .._methods.photometric import PHOTOMETRIC, POINTLIKE
from .._methods.running import run
from .._model import Blur, Calibration, Observation, Settings
from .._model.variance import deviation_of
from .._typing import Array
from ..noise._sampling import block_shape, peak_regions
from ..operators import Convolution
from .choice import resolve
from .risk import Probe

_PIXELS, _PSFS_ACROSS = 128**2, 8  # of the part; under a wide PSF it spans so many of its σ
_MOST_VOXELS = 28**3  # the margins of a part of a volume cost several times as much again
_SURROUND = 9  # blocks, of which the darkest is a block's floor
_NOISE_WEIGHT = 1.5  # fitted noise is a larger error in the sharp image than in its blur
#: The weights that are tried, about a factor of four apart, and the index of the first.
SMOOTHNESSES = (POINTLIKE, 1e-4, 4e-4, 1.5e-3, 6e-3, 2.5e-2, 0.1, 0.4)
_START = 3
# Variances, over the part and for each of its pixels: a smoother fit that costs less is as good.
_TIE, _TIE_EACH = 30.0, 0.003
_PEAKED = 3.0  # a restored point is this many times as high as the image's peak, and an edge is not
_EDGE_MARGIN = 0.05  # the share by which the unweighted risk must be lower where edges may ring
_RISK_ERROR = 50.0  # variances: two standard errors of the risk of a fit with thirty free values
_STRICTER = 1.8  # times the noise that the other method is also tried for
_SPARSE, _MOST_LIGHT = 0.08, 0.8  # among points, that share of the pixels holds this of the light
_POINTS = 0.02  # that share is under 0.015 in fields of stars, and over 0.04 among galaxies
_COARSE, _FINE = 1.5, 0.7  # σ, in pixels: the first joins beads, and the second shows them
_ROUND = 0.27  # coarsely, filaments and membranes stay under 0.2, and crowded stars above 0.35
_BEADED, _BEADING = 0.15, 0.06  # finely: a roundness, and a rise of it
# Kurtosis less squared skewness: 1 for two values, 3 for a random texture, and more for spots.
_TWO_VALUED = 2.4
_SHORTEST_AXIS = 8  # a shorter one shows no curvature at those scales


def brightest_part(sample: Sample, known: Calibration) -> tuple[Observation, Blur]:
    blur, whole = sample.blur, sample.observations
    pixels = max(_PIXELS, round(_PSFS_ACROSS * known.width) ** known.ndim)
    if known.ndim > 2:
        pixels = min(pixels, _MOST_VOXELS)
    if not isinstance(blur.operator, Convolution | None):
        pixels = whole[0].pixels[0].size

    def above_floor(blocks: Blocks) -> Array:
        floor = ndimage.minimum_filter(np.nan_to_num(blocks.means, nan=np.inf), _SURROUND)
        return np.nan_to_num(blocks.unit * (blocks.means - floor))

    def best_of(one: Observation) -> tuple[float, Observation, Observation]:
        blocks, sizes = blocks_of(one), block_shape(one.space, pixels)
        side, light = blocks[0].side, sum(map(above_floor, blocks))
        near = ndimage.uniform_filter(light, [max(n // side, 1) for n in sizes], mode="constant")
        region = next(peak_regions(near, side, one.space, sizes))
        return float(near.max()), one.cut((slice(None), *region)), one

    _, part, one = max(map(best_of, whole), key=lambda found: found[0])
    part = replace(part, device=None)  # so small a part is solved sooner on the host
    return part, blur if part.space == one.space else Blur(blur.typical_psf, "unknown")


class Risk(NamedTuple):
    #: In variances, summed over the part.
    weighted: float
    #: With all pixels alike. It sees the bright edges that a smooth prior makes ring.
    plain: float


@dataclass(frozen=True)
class Trial:
    part: Observation
    blur: Blur
    settings: Settings

    def fit(self, known: Calibration, other: Observation | None = None) -> tuple[Array, Array]:
        """The blur of the restored part, or of an `other`, and its light above the dim pixels."""
        fit = np.empty(self.part.pixels.shape, self.part.dtype)
        image = run(other or self.part, self.blur, known, self.settings, reblurred=fit).image
        if self.part.background is not None:
            image = image - self.part.background
        return fit, image - np.quantile(image, 0.1, axis=tuple(range(1, fit.ndim)), keepdims=True)

    def risk(self, known: Calibration, probe: Probe) -> Risk:
        fit, noisier = probe.on_both(
            lambda one, c: self.fit(c, one)[0], known, not self.blur.operator
        )
        weighted, plain = (
            probe.error(sums(fit), sums(noisier), _NOISE_WEIGHT)
            for sums in (probe.summing(weighted=True), probe.summing())
        )
        return Risk(weighted * probe.count, plain)


def by_trial(trial: Trial, known: Calibration, fit: Array, may_switch: bool) -> Calibration:
    """With the smoothness that predicts best and, if it `may_switch`, the better method."""
    assert known.emission is not None
    probe = Probe(trial.part, known, 0, deviation_of(trial.part, known, fit, known.emission))
    tie, top = min(_TIE, _TIE_EACH * probe.count), max(known.emission.tops)

    @cache
    def risk_at(index: int) -> Risk:
        if not 0 <= index < len(SMOOTHNESSES):
            return Risk(math.inf, math.inf)
        return trial.risk(known.with_emission(smoothness=SMOOTHNESSES[index]), probe)

    best, bounds = _START, trial.settings.bounds
    way = -1 if risk_at(best - 1).weighted < risk_at(best).weighted - tie else 1
    while risk_at(best + way).weighted < risk_at(best).weighted + way * tie:
        best += way
    risk, known = risk_at(best), known.with_emission(smoothness=SMOOTHNESSES[best])
    to_the_end = replace(trial, settings=PHOTOMETRIC.settings(bounds=bounds))
    # In other scenes, the weight for points would fit the noise too.
    if best == 0 and not suits_points(trial.fit(known)[1], lambda: to_the_end.fit(known)[1]):
        known = known.with_emission(smoothness=SMOOTHNESSES[1])
    if not may_switch:
        return known
    for_edges = replace(trial, settings=resolve(AUTO.settings(bounds=bounds), known))
    stricter = replace(known, noise_factor=_STRICTER)
    usual, strict = (for_edges.risk(one, probe) for one in (known, stricter))
    # Without points, a low smoothness hints at sharp edges, and these may ring.
    margin = 1 + _EDGE_MARGIN * (best <= _START)
    keeps_edges = margin * risk.plain < min(usual.plain, strict.plain)
    lead = min(usual.weighted, strict.weighted) - risk.weighted
    # Total variation cuts the peaks of a signal flat, which the risk hardly sees.
    has_peaks = known.ndim == 1 and lead > -_RISK_ERROR and not is_solid(fit)
    if has_peaks or (lead > 0 and (keeps_edges or trial.fit(known)[1].max() > _PEAKED * top)):
        return known.with_emission(is_better=True)
    # On a background, noise is what the bound turns into false light.
    return stricter if known.floors and strict.weighted < usual.weighted - tie else known


def suits_points(rough: Array, finish: Callable[[], Array]) -> bool:
    """Whether the light lies in few pixels, and either in spots or in lines that stay whole.

    `rough` is the light above the floor, as (channels, *space), after some steps under that prior.
    Beads form later, so `finish` gives it after all of them.
    """
    if _lit_share(rough) > _SPARSE:
        return False
    if _roundness(rough, _COARSE) >= _ROUND:
        return True
    return _roundness(finish(), _FINE) < min(_BEADED, _roundness(rough, _FINE) + _BEADING)


def is_extended(light: Array) -> bool:
    """Whether the restored `light` is in blobs: wider than points, and rounder than lines."""
    return not is_of_points(light) and _roundness(light, _COARSE) >= _ROUND


def is_solid(values: Array) -> bool:
    """Whether most values are near one of two, as those of bodies on a ground are."""
    scaled = (values - values.mean()) / (values.std(dtype=float) or 1)
    squares = scaled * scaled
    return bool(np.mean(squares * squares) - np.mean(squares * scaled) ** 2 < _TWO_VALUED)


def is_of_points(light: Array) -> bool:
    return _lit_share(light) <= _POINTS


def is_sparse(light: Array) -> bool:
    """Whether the `light` of a short fit is drawing together, as that of thin lines does."""
    return _lit_share(light) <= 2 * _SPARSE


def _lit_share(channels: Array) -> float:
    """The share of the pixels that holds most of the light."""
    sums = np.sort(_summed(channels), axis=None)[::-1].cumsum(dtype=float)
    return float(np.searchsorted(sums, _MOST_LIGHT * sums[-1]) / sums.size)


def _summed(channels: Array) -> Array:
    light = np.maximum(channels, 0).sum(axis=0)
    return light / (light.max() or 1)


def _roundness(channels: Array, sigma: float) -> float:
    """The light's gentlest curvature over its steepest: 1 for points, and 0 for lines."""
    light = _summed(channels)
    orders = np.eye(light.ndim, dtype=int)[np.array(light.shape) >= _SHORTEST_AXIS]
    if len(orders) < 2:
        return 1.0
    bright = light >= np.quantile(light, 1 - _SPARSE)
    bends = [ndimage.gaussian_filter(light, sigma, a + b)[bright] for a in orders for b in orders]
    hessian = np.transpose(bends).reshape(-1, len(orders), len(orders))
    steepest, *_, gentlest = -light[bright] @ np.linalg.eigvalsh(hessian)
    return float(gentlest / steepest) if steepest > 0 else 1.0
