"""The noise of a set of images: its level, its colour and how it grows with the signal."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ._channel import VARIANCE_RANGE, ChannelNoise, Plane, measure_channel
from ._local import finest_detail, robust_deviation
from ._sampling import Patch, good_values
from ._saturation import unclipped
from ._spectrum import periodogram_for

_QUIETEST_CHANNEL = 1e-3  # of the level; an empty channel must not get all the weight
# Noise that is not white is in part the PSF's error, which follows the edges and so is harder for
# a prior to tell from them. It calls for as much regularisation as this much more white noise.
_CORRELATED_FACTOR = 0.3
# A method that stops early does best with more residual than Wiener's filter leaves. The floor is
# the unfitted share to this power, which lies just past the best stop, so that τ can reach it.
_FLOOR_POWER = 1 / 3
# A level that is given stands, unless the estimate is higher by more than it can be wrong: by this
# share, and by this many times the inverse root of the number of pixels.
_ESTIMATE_BIAS, _ESTIMATE_SCATTER = 0.05, 8.0
# What is left of removed impulses adds this many times more to the level than to fine detail.
_LEFTOVER_WEIGHT = 2.0
# Flat or coarsely quantised areas can bring a median down to zero, so this share stays.
_LEAST_SHARE = 0.2


@dataclass(frozen=True)
class NoiseProfile:
    """Noise in the images' units. The tuples have an entry per channel."""

    #: Standard deviation at the mean signal, as an RMS over the channels.
    level: float = 0.0
    #: Each channel's standard deviation, relative to `level`.
    channels: tuple[float, ...] = ()
    #: The share of the variance that is not white.
    correlated: float = 0.0
    #: The variance at a signal s is ``1 + slope * (s - mean)`` times that at the mean.
    means: tuple[float, ...] = ()
    slopes: tuple[float, ...] = ()
    #: Factors that keep the weighted noise at `level`, although the weights' range is limited.
    balances: tuple[float, ...] = ()
    #: The RMS gradient of the sharp scene: what the noise has to be weighed against.
    details: tuple[float, ...] = ()
    #: The level of white noise that calls for as much regularisation, over `level`.
    white_equivalent: float = 1.0
    #: The τ below which only noise is left to fit. It is measured even where the level is given.
    floors: tuple[float, ...] = ()

    @property
    def floor(self) -> float:
        """The RMS of `floors`; 0 if they are not known."""
        return math.hypot(*self.floors) / math.sqrt(len(self.floors) or 1)

    @property
    def detail(self) -> float:
        """The RMS of `details`, with every channel scaled to the noise `level`."""
        return math.hypot(*np.divide(self.details, self.channels)) / math.sqrt(len(self.details))

    @property
    def severity(self) -> float:
        """The level to regularise for, over `level`."""
        return self.white_equivalent * (1 + _CORRELATED_FACTOR * self.correlated)

    @property
    def grows(self) -> bool:
        return any(self.slopes)

    def _per_channel(self, change: Callable[[tuple[float, ...]], Any]) -> "NoiseProfile":
        columns = {name: change(v) for name, v in vars(self).items() if isinstance(v, tuple)}
        return replace(self, **columns)

    def repeated(self, copies: int) -> "NoiseProfile":
        """The profile of so many pictures, joined along their channels."""
        return self._per_channel(lambda column: column * copies)

    def of_channel(self, index: int) -> "NoiseProfile":
        one = self._per_channel(lambda column: column[index : index + 1])
        return replace(one, level=self.level * self.channels[index], channels=(1.0,))

    def relative_variance(self, signal: Array) -> Array:
        """For an array of (channels, *space), the variance to weigh by, over `level` squared."""
        mean, slope, balance = (
            np.array(column, signal.dtype).reshape(-1, *[1] * (signal.ndim - 1))
            for column in (self.means, self.slopes, self.balances)
        )
        return balance * np.clip(1 + slope * (signal - mean), *VARIANCE_RANGE)


def _balance(channel: ChannelNoise, slope: float) -> float:
    if not slope or channel.signal.size == 0:
        return 1.0
    variance = np.maximum(1 + slope * (channel.signal - channel.mean), 0)
    weighted = np.mean(variance / np.clip(variance, *VARIANCE_RANGE))
    return float(weighted / (variance.mean() or 1)) or 1.0


def _floors(measured: list[ChannelNoise], levels: Array, pixels: int) -> tuple[float, ...]:
    """`NoiseProfile.floors`, for channels that are taken to have these `levels`."""
    variances, unfitted = np.transpose([channel.floor for channel in measured])
    ratios = np.sqrt(variances) / levels
    overall = math.sqrt(np.mean(ratios**2))
    if 1 < overall < 1 + _ESTIMATE_BIAS + _ESTIMATE_SCATTER / math.sqrt(pixels):
        ratios = ratios / overall
    return tuple((ratios * unfitted**_FLOOR_POWER).tolist())


def measure_noise(
    patches: Sequence[Patch],
    psf: Array | None,
    *,
    scale: float,
    level: float | None = None,
    model: str = "auto",
    saturation: float | None = None,
    least: float = 0.0,
    offset: float = 0.0,
) -> NoiseProfile:
    """Measure what is not given. No level is under `least`.

    `scale` is about the patches' peak above `offset`.
    """
    known = math.inf if level is None else (level / scale) ** 2
    periodogram_of = functools.cache(lambda shape: periodogram_for(shape, psf))

    def planes(channel: int, halo: bool) -> Iterator[Plane]:
        for values, good in patches:
            plane, usable = values[channel], None if good is None else good[channel]
            if saturation is not None:
                usable = unclipped(plane, saturation, psf, halo) & (usable is None or usable)
            if usable is None or usable.any():
                with np.errstate(over="ignore"):  # a masked pixel may hold anything
                    plane = np.asarray((plane - offset if offset else plane) / scale, np.float32)
                yield Plane(plane, usable, periodogram_of(plane.shape))

    # The steep halo of a clipped lamp passes for noise if it is kept, and so does the gap where a
    # barely clipped sky is cut out wide. Either only adds, so the lower figure is the better one.
    halos, measured = (False,) if saturation is None else (False, True), []
    for channel in range(len(patches[0][0])):
        each = [measure_channel(list(planes(channel, halo)), known) for halo in halos]
        measured.append(min(each, key=lambda one: one.white + one.correlated))
    deviations = scale * np.sqrt([channel.white + channel.correlated for channel in measured])
    found = math.hypot(*deviations) / math.sqrt(len(measured))
    given, level = level is not None, max(found if level is None else level, least)
    if level == 0:
        return NoiseProfile(channels=(1.0,) * len(measured))
    # Whatever part of the level was not found in the images is taken to be plain white noise.
    is_found = found > 0.5 * level
    correlated = np.mean([one.correlated for one in measured]) * (scale / max(found, level)) ** 2
    factors = np.ones(len(measured))
    if not given and len(measured) > 1 and is_found:
        factors = np.maximum(deviations / found, max(least / level, _QUIETEST_CHANNEL))

    white_equivalent = 1.0
    if not given and any(channel.white_equivalent > 1 for channel in measured):
        as_white = [one.white_equivalent * (one.white + one.correlated) for one in measured]
        white_equivalent = max(math.sqrt(np.mean(as_white)) * scale / level, 1.0)
    pixels = sum(v[0].size if good is None else np.count_nonzero(good[0]) for v, good in patches)

    def slope(channel: ChannelNoise) -> float:
        if model == "poisson" and not channel.slope:
            return 1 / mean if (mean := channel.mean + offset / scale) > 0 else 0.0
        return channel.slope if model == "poisson" or (model == "auto" and is_found) else 0.0

    return NoiseProfile(
        level=level,
        channels=tuple(factors.tolist()),
        correlated=min(float(correlated), 1.0),
        means=tuple(channel.mean * scale + offset for channel in measured),
        slopes=tuple(slope(channel) / scale for channel in measured),
        balances=tuple(_balance(channel, slope(channel)) for channel in measured),
        details=tuple(scale * math.sqrt(channel.detail + 1e-8) for channel in measured),
        white_equivalent=white_equivalent,
        floors=_floors(measured, level * factors / scale, max(int(pixels), 1)),
    )


def without_leftovers(noise: NoiseProfile, patches: Sequence[Patch]) -> NoiseProfile:
    """Lower a level that was measured on `patches` by what missed and ill-filled impulses add.

    They are few and large, so they show in the mean square of the detail but not in its median.
    """
    weighted = []
    for values, good in patches:
        detail = finest_detail(values) / np.reshape(noise.channels, (-1, *[1] * (values.ndim - 1)))
        if noise.grows:
            detail /= np.sqrt(noise.relative_variance(values))
        weighted.append(good_values((detail, good)))
    detail = np.concatenate(weighted)
    ordinary = robust_deviation(detail)
    leftovers = max(float(np.mean(detail**2)) - ordinary**2, 0.0)
    level = math.sqrt(max(noise.level**2 - _LEFTOVER_WEIGHT * leftovers, ordinary**2))
    return replace(noise, level=min(max(level, _LEAST_SHARE * noise.level), noise.level))
