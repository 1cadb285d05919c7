"""Flaws of whole rows and columns, as seen in the profile across them.

A bad line is dead, hot or dim. Stripes are lines that each have an offset of their own: the scene's
share of the profile is blurred, and the offsets are not.
"""

import numpy as np
from scipy import fft, ndimage

from ..._typing import Array
from ...noise._local import robust_deviation
from .optics import MOST_LEAK, Optics, power_on, spread_along

_WIDEST, _REACH = 3, 2  # lines side by side, and the lines beyond them that they are judged by
# A bad line's sharpness lies this far from a real one's towards 1. Less takes thin real lines
# under a PSF that is too wide.
_MARGIN = 0.45
_STEEPER = 1.5  # than a blurred edge of the contrast nearby, a bad line's sides are
_DEVIATIONS = 6.0  # of the profile, so that stripes are left to be taken out, and not masked
_SHORTEST, _MOST_PIXELS = 16, 63  # along a line; the median of more is no surer

_SHORTEST_STRIPE = 32  # rows, and pixels in each; fewer cannot tell stripes from the scene
_QUIET_GAIN, _FEWEST_QUIET = 0.01, 8  # a higher gain lets the scene's own lines in
# Stripes have this many times the power that noise, or the scene, leaves in the profile's quiet
# band, and this share of the noise's deviation. Fainter ones do not show in a result.
_CLEAR, _LEAST_SHARE = 5.0, 0.15
_LEAST_SEEN = 0.25  # the share of good pixels from which a column tells of the rows
_PARTS = 4  # along the rows; stripes show alike in all, an edge of the scene seldom does
_SCENE_POWERS = np.geomspace(1e-6, 1e2, 60)  # over that of the stripes, at the highest frequency
_SPREAD = 0.9  # this quantile of the lines shows stripes, as it does not show a seam or two
_NOISE_BENDS = 35.0  # noise alone keeps that quantile of the squared bends under so many variances
_MEDIAN_POWER = 0.455  # of a normal variable, over its variance
# Of the scene's power gets into the quiet band by rounding, compression or a PSF that is off.
_LEAKED = 0.01
_PEAK = 12.0  # times the usual power: a pattern that repeats, as between odd and even rows


def _medians(lines: Array) -> Array:
    """Along the last axis, without NaN; NaN for a line that holds nothing else."""
    ordered, count = np.sort(lines), np.count_nonzero(~np.isnan(lines), axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], -1), -1)
    return middle.mean(axis=-1, dtype=float)


def _profile_of(lines: Array) -> Array:
    """For (..., lines, pixels): the sums of the median steps, which little of a scene gets into."""
    steps = np.nan_to_num(_medians(np.diff(lines, axis=-2)))
    return np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)


def _ridges(profile: Array, width: int) -> tuple[Array, Array]:
    """For the run of `width` from each place: its height over both neighbours, and the range."""
    padded = np.pad(profile, (_REACH, _REACH + width - 1), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width + 2 * _REACH)
    run, sides = windows[:, _REACH:-_REACH], windows[:, [_REACH - 1, -_REACH]]
    height = np.maximum(run.min(axis=1) - sides.max(axis=1), sides.min(axis=1) - run.max(axis=1))
    return height, np.ptp(windows, axis=1)


def _sharpness_of_a_real_line(optics: Optics, axis: int) -> float:
    """The most that a blurred bar of any width stands out, over the range around it."""
    most = 0.0
    for psf in optics.psfs:
        spread = spread_along(psf, axis)
        for bar in range(1, optics.width(axis) + _WIDEST):
            image = np.pad(np.convolve(spread, np.ones(bar)), _WIDEST + _REACH)
            for width in range(1, _WIDEST + 1):
                height, span = _ridges(image, width)
                most = max(most, height.max() / (span[height.argmax()] or 1))
    return most


def find_lines(image: Array, good: Array | None, optics: Optics, axis: int, least: float) -> Array:
    """The indices along `axis` of the lines that stand out by at `least` so much."""
    size = image.shape[axis]
    if image.size < _SHORTEST * size or len(optics.axes) < 2:
        return np.empty(0, np.intp)

    def thinned(array: Array) -> Array:
        lines = np.moveaxis(array, axis, 0)
        picks = np.linspace(0, lines[0].size - 1, min(lines[0].size, _MOST_PIXELS)).astype(int)
        return lines[:, *np.unravel_index(picks, lines.shape[1:])]  # type: ignore[arg-type]

    lines = thinned(image) if good is None else np.where(thinned(good), thinned(image), np.nan)
    profile = _profile_of(lines)
    bends = np.diff(profile, 2)
    least = max(least, _DEVIATIONS * robust_deviation(bends) / np.sqrt(6))
    if np.abs(bends).max() < least / 2:  # the usual case, and quick to see
        return np.empty(0, np.intp)
    bad, real = np.zeros(size + _WIDEST, bool), _sharpness_of_a_real_line(optics, axis)
    # A pattern that the blur all but cancels leaves sharp ridges, but low ones for its contrast.
    contrast = ndimage.morphological_gradient(profile, 4 * optics.width(axis) + 1)
    steps = min(_STEEPER * optics.steepest(axis), _MARGIN) * contrast
    for width in range(1, _WIDEST + 1) if real < MOST_LEAK else ():
        height, span = _ridges(profile, width)
        is_sharp = (height >= steps) & (height > (real + _MARGIN * (1 - real)) * span)
        starts = np.flatnonzero(is_sharp & (height > least))
        bad[starts[:, None] + np.arange(width)] = True
    return np.flatnonzero(bad[:size])


def _spectra(profiles: Array) -> Array:
    window = np.hanning(profiles.shape[-1] + 2)[1:-1]
    steps = profiles - np.average(profiles, axis=-1, weights=window, keepdims=True)
    return fft.rfft(steps * window / np.linalg.norm(window))


def find_stripes(
    image: Array, good: Array | None, optics: Optics, axis: int, expected: bool
) -> Array | None:
    """The offset of each line across `axis` in one finite channel, shaped to broadcast; or None.

    Where stripes are `expected`, they need not be proved again.
    """
    others = [other for other in optics.axes if other != axis]
    if not others or min(image.shape[axis], image.shape[others[0]]) < _SHORTEST_STRIPE:
        return None
    size = image.shape[axis]
    gain = np.max([power_on(spread_along(psf, axis), (size,)) for psf in optics.psfs], axis=0)
    gain = gain[: size // 2 + 1]
    gain = np.maximum(gain, np.maximum(np.roll(gain, 1), np.append(gain[1:], 0)))
    quiet = gain < _QUIET_GAIN
    if np.count_nonzero(quiet) < _FEWEST_QUIET:
        return None
    planes = np.moveaxis(image, (axis, others[0]), (-2, -1))
    if good is not None:  # a wide fill has no stripes, and would hide those beside it
        seen = np.moveaxis(good, (axis, others[0]), (-2, -1))
        useful = seen.reshape(-1, seen.shape[-1]).mean(axis=0) > _LEAST_SEEN
        if np.count_nonzero(useful) < _SHORTEST_STRIPE:
            return None
        planes, seen = planes[..., useful], seen[..., useful]
    length = planes.shape[-1] // _PARTS
    parts = planes[..., : length * _PARTS].reshape(*planes.shape[:-1], _PARTS, length).mean(axis=-1)
    spectra = _spectra(np.moveaxis(parts, -1, 0).reshape(_PARTS, -1, size).astype(float))
    power = np.mean(np.abs(spectra.mean(axis=0)) ** 2, axis=0)
    chance = np.mean(np.var(spectra, axis=0, ddof=1), axis=0)[quiet].mean() / _PARTS
    shared = power[quiet].mean() - chance
    noise = chance * length * _PARTS
    if shared <= max((1 if expected else _CLEAR) * chance, _LEAST_SHARE**2 * noise):
        return None

    profile = _profile_of(planes if good is None else np.where(seen, planes, np.nan))
    if np.quantile(np.diff(profile, 2) ** 2, _SPREAD) < shared + _NOISE_BENDS * chance:
        return None
    waves = fft.dct(profile, norm="ortho")
    frequency = np.maximum(np.arange(size), 0.5) / (2 * size)
    passed = np.interp(frequency, fft.rfftfreq(size), gain)
    seen = np.mean(waves.reshape(-1, size) ** 2, axis=0)
    floor = max(float(np.median(seen[passed < _QUIET_GAIN])) / _MEDIAN_POWER, chance)
    if not floor > 0:
        return None
    models = floor * (1 + _SCENE_POWERS[:, None] * passed / (2 * frequency) ** 2)
    misfits = np.log(models) + np.minimum(seen / models, _PEAK)
    model = models[misfits[:, 1:].sum(axis=1).argmin()]
    # The most that the scene may hold, if its spectrum falls as that of edges does.
    edges = np.maximum(seen - _PEAK * floor, 0) * frequency**2 / (passed + _LEAKED)
    possible = edges[passed > _QUIET_GAIN].max(initial=0) * (passed + _LEAKED) / frequency**2
    scene = np.interp(fft.rfftfreq(size), frequency, model - floor)[quiet].mean()
    if not expected and (shared < _CLEAR * scene or np.sum(floor > possible) < _FEWEST_QUIET):
        return None
    repeats = (seen > _PEAK * model) & (passed < _QUIET_GAIN) & (seen > possible)
    # What stands out of the model, and is no such pattern, is a pattern of the scene.
    waves *= np.where(repeats, 1, floor / np.where(seen > _PEAK * model, seen, model))
    waves[..., 0] = 0
    offsets = fft.idct(waves, norm="ortho")[..., None].astype(image.dtype)
    return np.moveaxis(offsets, (-2, -1), (axis, others[0]))
