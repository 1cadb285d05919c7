"""A PSF from a field of beads or stars."""

import math
import sys
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._checks import check_number
from .._messages import coded
from .._typing import Array
from . import _spot
from ._grid import checked_shape, offsets, per_axis
from ._prepare import LIGHT_CROPPED, as_measurement
from ._spot import background_and_noise, cutout, robust_std, window

_DETECTION, _STANDS_OUT = 8, 6  # standard deviations of the smoothed noise, and of the scene
_SURROUNDINGS = 15  # pixels to each side
_HOT = 0.03  # a hot pixel's neighbours stay below this share of it
_FLAT_TOP = 3  # pixels; two are equal by chance
_MOST_POINTS, _MOST_NEIGHBOURS, _MOST_PIXELS = 200, 20, 2**22  # more take time, and are faint
_CLEAR = 30  # a height over the surroundings' scatter, from which a point's shape can be trusted
_ALIKE = 0.15  # second moments that differ by this share; a PSF varies as much over a field
_UNDERSAMPLED = 0.25  # what a point between two pixels adds to its second moment
_REACHES = 12, 36  # in widths; the second is for a volume's cone of light, which fades slowly
_CORE = 1.5  # the least reach, in widths
_RING, _SKY = 1.2, 1.5  # outer over inner radius: of a ring in the wings, and of the background's
_SPREAD = 0.05  # real stars differ by this share of their light
_OUTLIER = 4.7  # standard deviations, as is usual for Tukey's biweight
_EQUAL_BEST = 5  # no point counts for more than the fifth best, so that none decides alone


class _Point(NamedTuple):
    centre: Array
    moments: Array  # in pixels squared
    scatter: float  # of its surroundings, over its height


def from_points(
    image: ArrayLike,
    *,
    shape: int | Sequence[int] | None = None,
    saturation: float | str | None = "auto",
    verbose: bool = True,
) -> Array:
    """Measure the PSF from the beads or stars in an image.

    It takes the narrowest sources that are alike, and so no galaxies, clumps or cosmic rays. Each
    loses its own background and is centred to a fraction of a pixel. Neighbours drop out of their
    average. Beads must be smaller than the resolution, or their own shape is in the result.

    Parameters
    ----------
    image : array_like
        Bright points on a darker ground, in any number of dimensions, without channels.
    shape : int or sequence of int, optional
        Shape to crop or pad the result to. By default it fades to zero at a round edge, where
        the wings meet the noise or the unevenness of the ground.
    saturation : float, "auto" or None, default "auto"
        Points that reach this level are clipped. By default it is the image's maximum, if
        three adjoining pixels share that value or the integer type ends there.
    verbose : bool, default True
        Report how many points were used and left out, in one line on standard error.

    Returns
    -------
    ndarray
        A non-negative PSF that sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from skdeblur import datasets, psf
    >>> sky = np.zeros((100, 100))
    >>> sky[[20, 30, 70], [25, 75, 50]] = 9000, 5000, 7000
    >>> stars = 50 + datasets.blur(sky, psf.gaussian(1.5), noise_level=1, rng=0)
    >>> np.allclose(psf.from_points(stars, shape=11), psf.gaussian(1.5), atol=0.001)
    True
    """
    field = as_measurement("image", image)
    saturation = check_number("saturation", saturation, also=("auto", None))
    level = _clipping_level(field, np.asarray(image).dtype) if saturation == "auto" else saturation
    peaks, heights = _find_peaks(field)
    points, left_out = _measured(field, peaks, np.inf if level is None else level)
    if not points:
        fact = f"image must show bright points on a dark ground; found {_listed(left_out)}."
        advice = "If none is clipped, pass saturation=None." if "clipped" in left_out else ""
        clipped = left_out["clipped"]
        raise coded(ValueError, "no_points", fact, advice, name="image", clipped=clipped)
    stars = _point_sources(points)
    left_out["unlike the others"] += len(points) - len(stars)
    moments = np.median([star.moments for star in stars], 0)
    widths = _spot.FWHM_PER_SIGMA * np.sqrt(moments.diagonal())
    # A thin stack has no room for the full reach.
    room = np.max([np.maximum(s.centre, np.subtract(field.shape, 1) - s.centre) for s in stars], 0)
    for reach in _REACHES[: 1 + (field.ndim > 2)]:
        grid = offsets(np.minimum(reach * widths, np.floor(room)), "image")
        distance = np.sqrt(sum((x / width) ** 2 for x, width in zip(grid, widths, strict=True)))
        used = stars[: max(_MOST_PIXELS // distance.size, 3)]
        patches = np.array([_patch(field, star.centre, distance) for star in used])
        stray = np.array([_neighbour_light(peaks - s.centre, heights, grid, widths) for s in used])
        psf, end = _stacked(patches, stray, distance, widths.min())
        if end < reach / 2:
            break
    left_out["faint"] += len(stars) - len(used)
    middle = np.array(psf.shape) // 2
    shape = 2 * abs(np.argwhere(psf) - middle).max(axis=0) + 1 if shape is None else shape
    sizes = checked_shape(per_axis("shape", shape, field.ndim, at_least=1, whole=True), "shape")
    psf = cutout(psf, middle, sizes, 0)
    if verbose:
        report = f"averaged {len(used)} in a window of {psf.shape}; left out {_listed(left_out)}"
        print(f"psf.from_points: {report}.", file=sys.stderr)
    return psf / psf.sum()


def _clipping_level(field: Array, dtype: np.dtype) -> float | None:
    top = float(np.nanmax(field))
    flat_top = np.bincount(ndimage.label(field == top)[0].ravel())[1:].max() >= _FLAT_TOP
    return top if flat_top or (dtype.kind in "iu" and top == np.iinfo(dtype).max) else None


def _find_peaks(field: Array) -> tuple[Array, Array]:
    """Positions and smoothed heights of the local maxima, brightest first."""
    good = np.isfinite(field)
    smooth = ndimage.gaussian_filter(np.where(good, field - np.nanmedian(field), 0), 1)
    # Against the surroundings, so that an uneven background hides no point and adds none.
    contrast = smooth - ndimage.uniform_filter(smooth, 2 * _SURROUNDINGS + 1)
    spread = max(robust_std(contrast[good]), 1e-7 * abs(smooth).max())
    # In a crowd the spread is mostly the points' own, and the pixels tell the noise.
    noise = background_and_noise(field.ravel()[: 2**22])[1] / (4 * np.pi) ** (field.ndim / 4)
    threshold = np.clip(_DETECTION * noise, 2 * spread, _DETECTION * spread)
    maxima = (smooth == ndimage.maximum_filter(smooth, 3)) & (contrast > threshold) & good
    maxima &= contrast.max() > _STANDS_OUT * spread  # or all may be correlated noise
    order = np.argsort(-contrast[maxima], kind="stable")
    return np.argwhere(maxima)[order], contrast[maxima][order]


def _measured(field: Array, peaks: Array, saturation: float) -> tuple[list[_Point], Counter[str]]:
    """The brightest sources, and why others were left out."""
    points, left_out = list[_Point](), Counter[str]()
    for i, peak in enumerate(peaks):
        fitted = i - left_out["clipped"] - left_out["hot pixels"]
        work = fitted * (2 * _SURROUNDINGS) ** field.ndim
        if len(points) == _MOST_POINTS or work > _MOST_PIXELS:
            left_out["faint"] += len(peaks) - i
            break
        if np.nanmax(field[window(peak, [1] * field.ndim)]) >= saturation:
            left_out["clipped"] += 1
        elif isinstance(point := _fit(field, peak), str):
            left_out[point] += 1
        elif all(math.dist(point.centre, other.centre) > 1 for other in points):
            points.append(point)  # once, though a trail or a ring has several maxima
    return points, left_out


def _fit(field: Array, peak: Array, reach: int = _SURROUNDINGS) -> _Point | str:
    """The Gaussian that fits a source, by adaptive moments; or why there is none."""
    values = field[window(peak, [reach] * field.ndim)]
    corner, good = np.maximum(peak - reach, 0), np.isfinite(values)
    for x in np.indices(values.shape, float):  # a slope would shift the centre
        if np.ptp(along := x[good]):
            sides = along < along.mean(), along > along.mean()
            rise, run = np.diff([[np.median(a[s]) for s in sides] for a in (values[good], along)])
            values = values - rise / run * x
    ground, noise = background_and_noise(values[good])
    if (spot := np.nan_to_num(values - ground))[*peak - corner] <= 0:
        return "faint"
    # No star's light ends at once along a row or a column.
    core = spot[window(peak - corner, [1] * field.ndim)]
    top = np.argwhere(core == core.max())[0].tolist()
    lines = (core[*top[:axis], :, *top[axis + 1 :]] for axis in range(core.ndim)[-2:])
    if any(line.size > 1 and line.sum() < (1 + 2 * _HOT) * core.max() + noise for line in lines):
        return "hot pixels"
    centre, widths = _spot.measure(spot, tuple(peak - corner))
    if widths.max() > reach / 2 and reach * field.ndim <= 4 * _SURROUNDINGS:
        return _fit(field, peak, 2 * reach)
    places = np.indices(spot.shape)[:, *window(centre.astype(int), 2 * widths + 2)]
    places, moments = places.reshape(field.ndim, -1), np.diag((widths / _spot.FWHM_PER_SIGMA) ** 2)
    floor = np.eye(field.ndim) / 2  # a narrower window would shrink onto one pixel
    for _ in range(8):
        away, narrowing = places - centre[:, None], np.linalg.inv(moments + floor)
        light = spot[*places] * np.exp(-0.5 * np.sum(narrowing @ away * away, axis=0))
        if (total := light.sum()) <= 0:
            return "faint"
        centre = centre + (shift := away @ light / total)
        # The window narrows what it shows: their inverse moments add.
        seen = (away * light) @ away.T / total - np.outer(shift, shift) + 1e-3 * floor
        if np.linalg.eigvalsh(precision := np.linalg.inv(seen) - narrowing)[0] < reach**-2:
            return "unlike the others"
        moments = np.linalg.inv(precision)
    radii = np.rint(np.sqrt(moments.diagonal())).clip(1) * (np.array(spot.shape) > 1)
    if not cutout(good, centre, tuple(2 * radii.astype(int) + 1), 0).all():
        return "cut off"
    scatter = robust_std(values[good]) * np.sqrt(np.linalg.det(2 * np.pi * seen)) / total
    return _Point(centre + corner, moments + floor / 2, scatter)


def _point_sources(points: list[_Point]) -> list[_Point]:
    """The narrowest large group of one shape, the clearest first. Nothing real is narrower."""
    points = sorted(points, key=lambda point: point.scatter)
    # Below a pixel, moments tell where in the pixel a star lies more than how wide it is.
    sizes, axes = np.linalg.eigh([point.moments for point in points])
    moments = axes * np.hypot(sizes, _UNDERSAMPLED / _ALIKE)[:, None] @ axes.transpose(0, 2, 1)
    ratios = np.linalg.eigvals(np.linalg.inv(moments)[:, None] @ moments).real
    unlike = abs(np.log(ratios)).max(axis=-1) / _ALIKE
    trust = np.log1p([1 / (_CLEAR * max(point.scatter, 1e-4)) ** 2 for point in points])
    support = np.exp(-(unlike**2)) @ trust
    typical = np.argmin(np.where(support >= support.max() / 2, np.linalg.det(moments), np.inf))
    for _ in range(3):  # from the group's edge to its middle
        typical = np.argmax(np.where(unlike[typical] <= 1, support, 0))
    return [point for point, far in zip(points, unlike[typical], strict=True) if far <= 1.5]


def _patch(field: Array, centre: Array, distance: Array) -> Array:
    """A star, centred and with a height of about 1. What the image does not show is NaN."""
    cut = cutout(field, centre, tuple(np.add(distance.shape, 6)), np.nan)
    light = np.nan_to_num(cut - np.nanmedian(cut))
    middle = np.array(cut.shape) // 2 + centre - np.rint(centre)
    patch = _spot.resample(light, middle, distance.shape, [1] * field.ndim)
    # The window is wider than the star against aliasing, and sums to 0 against the ground.
    bell = 0.5 ** (distance**2)
    core = bell**2 - bell * np.sum(bell**2) / bell.sum()
    patch *= np.sum(core * bell**4) / abs(np.sum(core * patch))
    return np.where(np.isnan(cut[(slice(3, -3),) * field.ndim]), np.nan, patch)


def _neighbour_light(away: Array, heights: Array, grid: Sequence[Array], widths: Array) -> Array:
    """About how much of a patch is its neighbours', as if they had a Moffat's broad wings."""
    squares = np.sum((away / widths) ** 2, axis=1)
    heights = heights / heights[squares.argmin()]
    # A PSF's own rings and lobes fall at least as the square of the distance.
    is_other = (squares > 1) & (heights * squares > 1) & (abs(away) < [x.size for x in grid]).all(1)
    stray = np.zeros([x.size for x in grid])
    for i in np.flatnonzero(is_other)[:_MOST_NEIGHBOURS]:
        square = sum(((x - a) / w) ** 2 for x, a, w in zip(grid, away[i], widths, strict=True))
        stray += heights[i] / (1 + 1.66 * square) ** 2
    return stray


def _stacked(patches: Array, stray: Array, distance: Array, width: float) -> tuple[Array, float]:
    """The robust mean, and where it meets the noise. Distances are in full widths."""
    core = 0.5 ** (2 * np.maximum(distance - 1 / width, 0)) ** 2  # a pixel wider than the PSF
    reach = max(distance[*np.array(distance.shape[:-1]) // 2, 0] / _SKY, _CORE)
    for _ in range(3):  # a nearer background is a truer one
        seen = distance <= _SKY * reach
        away = distance[seen]
        sky = away >= min(reach, away.max())
        light, noise = _without_background(patches[:, seen], stray[:, seen], np.argwhere(seen), sky)
        mean, weights = _robust_mean(light, noise**2 + stray[:, seen] ** 2, core[seen])
        mean -= np.average(mean[sky], weights=weights.sum(axis=0)[sky])
        previous, reach = reach, _end(np.nan_to_num(light), mean, weights, away, reach)
        if reach == previous:
            break
    psf, precision = np.zeros((2, *distance.shape))
    psf[seen], precision[seen] = mean, weights.sum(axis=0)
    psf = np.maximum(_smoothed(psf, precision, distance), 0) * (distance < _RING * reach)
    edge = np.quantile(distance, 1 - LIGHT_CROPPED, weights=psf, method="inverted_cdf")
    # An abrupt end would draw its outline round each bright star.
    fade = np.clip((_RING - distance / min(reach, _RING * edge + 0.1)) / (_RING - 1 / _RING), 0, 1)
    return psf * np.sin(np.pi / 2 * fade) ** 2, reach


def _without_background(
    patches: Array, stray: Array, places: Array, sky: Array
) -> tuple[Array, Array]:
    """Each patch less the plane through its `sky`, and the scatter there."""
    terms, noise = np.c_[np.ones(len(places)), places], np.ones((len(patches), 1))
    for i, patch in enumerate(patches):
        if (usable := sky & np.isfinite(patch)).any():
            usable &= stray[i] <= np.percentile(stray[i, usable], 75)
            patch -= np.median(patch[usable])
            for _ in range(2):
                noise[i] = max(robust_std(patch[usable]), 1e-6)
                inliers = usable & (abs(patch) <= 3 * noise[i])
                patch -= terms @ np.linalg.lstsq(terms[inliers], patch[inliers])[0]
    return patches, np.maximum(noise, np.sort(noise, axis=0)[min(_EQUAL_BEST - 1, len(noise) // 2)])


def _robust_mean(light: Array, variance: Array, core: Array) -> tuple[Array, Array]:
    """Tukey's biweight from the weighted median, and each sample's weight against the noise."""
    precision, light = np.where(np.isnan(light), 1e-9, 1 / variance), np.nan_to_num(light)
    order = np.argsort(light, axis=0)
    support = np.cumsum(np.take_along_axis(precision, order, 0), axis=0)
    # Of two, the lower: neighbours only add light.
    middle = np.argmax(support >= 0.49 * support[-1], axis=0)[None]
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
        sums = np.array([np.bincount(rings, (weight * x).flat) for x in (1, radius, psf[z])])
        if (sums := sums[:, sums[0] > 0]).size:
            profile[z] = np.interp(radius, sums[1] / sums[0], sums[2] / sums[0])
    power = ndimage.uniform_filter((psf - profile) ** 2 * precision, 3)
    return profile + (psf - profile) * (1 - 3 / np.maximum(power, 3))


def _listed(left_out: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items() if count) or "none"
