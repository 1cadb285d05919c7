"""One PSF from the centred pictures of several points. Distances are in full widths."""

import numpy as np
from scipy import ndimage

from .._typing import Array
from ._spot import robust_std

_CORE = 1.5  # the least reach
_RING, _SKY = 1.2, 1.5  # outer over inner radius: of a ring in the wings, and of the background's
_SPREAD = 0.05  # real stars differ by this share of their light
_OUTLIER = 4.7  # standard deviations, as is usual for Tukey's biweight
_VOTERS = 5  # no point counts for more than the fifth best, so that each can be outvoted
_LIGHT_CROPPED = 0.002


def stacked(patches: Array, stray: Array, distance: Array, width: float) -> tuple[Array, float]:
    """The robust mean, and where it meets the noise. `stray` is about the neighbours' light."""
    core = 0.5 ** (2 * np.maximum(distance - 1 / width, 0)) ** 2  # a pixel wider than the PSF
    reach = max(distance[*np.array(distance.shape[:-1]) // 2, 0] / _SKY, _CORE)
    for _ in range(3):  # a nearer background is a truer one
        seen = distance <= _SKY * reach
        away = distance[seen]
        sky = away >= min(reach, away.max())
        light, noise = _flattened(patches[:, seen], stray[:, seen], np.argwhere(seen), sky)
        mean, weights = _robust_mean(light, noise**2 + stray[:, seen] ** 2, core[seen])
        mean -= np.average(mean[sky], weights=weights.sum(axis=0)[sky])
        previous, reach = reach, _end(np.nan_to_num(light), mean, weights, away, reach)
        if reach == previous:
            break
    psf, precision = np.zeros((2, *distance.shape))
    psf[seen], precision[seen] = mean, weights.sum(axis=0)
    psf = np.maximum(_smoothed(psf, precision, distance), 0) * (distance < _RING * reach)
    edge = np.quantile(distance, 1 - _LIGHT_CROPPED, weights=psf, method="inverted_cdf")
    # An abrupt end would draw its outline round each bright star.
    fade = np.clip((_RING - distance / min(reach, _RING * edge + 0.1)) / (_RING - 1 / _RING), 0, 1)
    return psf * np.sin(np.pi / 2 * fade) ** 2, reach


def _flattened(patches: Array, stray: Array, places: Array, sky: Array) -> tuple[Array, Array]:
    """Each patch less the plane through its `sky`, and the scatter there."""
    terms, noise = np.c_[np.ones(len(places)), places], np.ones((len(patches), 1))
    for i, patch in enumerate(patches):
        if (usable := sky & np.isfinite(patch)).any():
            usable &= stray[i] <= np.percentile(stray[i, usable], 75)
            patch -= np.median(patch[usable])
            for _ in range(2):
                noise[i] = max(robust_std(patch[usable]), 1e-6)
                calm = usable & (abs(patch) <= 3 * noise[i])
                patch -= terms @ np.linalg.lstsq(terms[calm], patch[calm])[0]
    return patches, np.maximum(noise, np.sort(noise, axis=0)[min(_VOTERS - 1, len(noise) // 2)])


def _robust_mean(light: Array, variance: Array, core: Array) -> tuple[Array, Array]:
    """Tukey's biweight from the weighted median, and each sample's weight against the noise."""
    precision, light = np.where(np.isnan(light), 1e-9, 1 / variance), np.nan_to_num(light)
    order = np.argsort(light, axis=0)
    votes = np.cumsum(np.take_along_axis(precision, order, 0), axis=0)
    # Of two, the lower: neighbours only add light.
    middle = np.argmax(votes >= 0.49 * votes[-1], axis=0)[None]
    mean = np.take_along_axis(light, np.take_along_axis(order, middle, 0), 0)[0]
    for _ in range(4):
        # Photon noise and aliasing go with the light, and each point's core shows how much.
        own = np.average((light - mean) ** 2, 1, core * precision, keepdims=True)
        expected = 1 / precision + (_SPREAD * mean) ** 2 + 2 * own * np.maximum(core, mean)
        trust = np.maximum(1 - (light - mean) ** 2 / expected / _OUTLIER**2, 1e-6) ** 2
        mean = np.average(light, axis=0, weights=trust / expected)
    return mean, trust * precision


def _end(light: Array, mean: Array, weights: Array, away: Array, reach: float) -> float:
    """The first radius at which the points agree on no more light than lies just beyond."""
    # The ground's unevenness, which pixels a few apart share, hardly averages out over a ring.
    own, sky = light - mean, weights * (away >= reach) + 1e-99
    uneven = np.average(own[:, 3:] * own[:, :-3], 1, sky[:, 3:]).clip(0) / 4
    for radius in _CORE * _RING ** np.arange(np.log(reach / _CORE) / np.log(_RING)):
        parts = [(away >= radius * a) & (away < radius * b) for a, b in ((1 / _RING, 1), (1, _SKY))]
        totals = np.array([weights @ part + 1e-99 for part in parts])
        near, far = [weights * light @ part for part in parts] / totals
        trust = 1 / ((1 / totals).sum(axis=0) + uneven)
        drop = np.average(near - far, weights=trust)
        # Noise alone, or the scatter between the points where their ground is uneven.
        variance = max(trust.sum(), np.sum((trust * (near - far - drop)) ** 2)) / trust.sum() ** 2
        if parts[0].any() and drop < 2 * np.sqrt(variance):
            return radius
    return reach


def _smoothed(psf: Array, precision: Array, distance: Array) -> Array:
    """Spikes and lobes stay where they stand out of the noise. Elsewhere each plane is round."""
    profile = np.zeros_like(psf)
    for z in np.ndindex(psf.shape[:-2]):
        radius, weight = np.sqrt(abs(distance[z] ** 2 - distance[z].min() ** 2)), precision[z]
        rings = np.rint(10 * np.log1p(4 * radius)).astype(int).ravel()
        counts, radii, sums = (np.bincount(rings, (weight * x).flat) for x in (1, radius, psf[z]))
        if (known := counts > 0).any():
            profile[z] = np.interp(
                radius, radii[known] / counts[known], sums[known] / counts[known]
            )
    power = ndimage.uniform_filter((psf - profile) ** 2 * precision, 3)
    return profile + (psf - profile) * (1 - 3 / np.maximum(power, 3))
