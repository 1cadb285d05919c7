"""Rows or columns that each have an offset of their own.

The scene's share of the profile across them is blurred, and the offsets are not.
"""

import numpy as np
from scipy import fft

from ..._typing import Array
from .lines import profile_of
from .optics import Optics, power_on, spread_along

_SHORTEST = 32  # rows, and pixels in each; fewer cannot tell stripes from the scene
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
    if not others or min(image.shape[axis], image.shape[others[0]]) < _SHORTEST:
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
        if np.count_nonzero(useful) < _SHORTEST:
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

    if good is not None:
        planes = np.where(seen, planes, np.nan)
    profile = profile_of(planes)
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
    model = models[
        np.argmin(np.sum((np.log(models) + np.minimum(seen / models, _PEAK))[:, 1:], axis=1))
    ]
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
