"""Which images may share a calibration: the like ones of an array, and those like the fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._calibration.stages import Sample, measure
from .._messages import Message, warn
from .._model import Blur, Calibration, Observation, Settings
from .._selection.emission import try_photometric
from .._tiling.samples import joined, sample_for_series
from .._typing import Array, Shape
from .._watching import WATCHER, Watcher, watched
from ..noise._sampling import spread_starts
from .calibrating import STAGES, calibrate, calibrate_and_correct, with_typical_noise
from .reading import Images

# The most that images which share may differ by. A dye that bleaches dims a series by far more
# than it changes the noise, and the noise is what a calibration is sensitive to.
_NOISE_FACTOR, _CONTRAST_FACTOR = 1.4, 6.0
_SCATTER = 8.0  # of two estimates of the noise from n pixels, in units of 1/sqrt(n)
# Shares of the contrast. The second keeps spots on a dark ground apart from full scenes.
_PEDESTAL_SHIFT, _FILL_SHIFT = 0.5, 0.2
_CALIBRATED_PIXELS = 2**18  # more would be corrected twice for little gain

#: The columns of what `summarize` returns.
_LEAST_NOISE, _MOST_NOISE, _CONTRAST, _BOTTOM, _TOP, _FILL, _CLIPPED, _SIGNED = range(8)
_DRIFT_FACTOR = 2.0  # a level that is off by less costs little, and frames do differ
# An estimate from n pixels is trusted to within this many times 1/sqrt(n).
_DRIFT_SCATTER = 16.0
_FEWEST_PIXELS = 1024  # fewer tell too little of their noise


def summarize(parts: Sequence[Observation], blur: Blur, settings: Settings) -> Array | None:
    """A row of quick measurements for each channel of one image; None if it shows nothing."""
    if all(part.is_empty() or part.only_value() is not None for part in parts):
        return None
    rows, is_mixed = [], blur.channel_axis is not None
    for channel in range(1 if is_mixed else len(parts[0].pixels)):
        own = [part if is_mixed else part.cut(slice(channel, channel + 1)) for part in parts]
        if all(map(Observation.is_empty, own)):
            return None
        sample = Sample(own, blur, with_typical_noise(settings, own))
        # Its warnings come again with the calibration.
        with watched(replace(WATCHER.get() or Watcher(), on_warning=lambda _: None)):
            seen = measure(sample)
        scatter = math.exp(_SCATTER / 2 / math.sqrt(sample.values.size))
        level, (bottom, top) = seen.noise.level, sample.extremes
        fill = (sample.values.mean() - bottom) / seen.contrast
        rest = (bottom, min(top, seen.brightest_clipped), fill, seen.brightest_clipped, seen.signed)
        rows.append((level / scatter, level * scatter, seen.contrast, *rest))
    return np.array(rows)


@dataclass
class Series:
    """Groups of images that are alike. It holds plain values, as Dask's tasks take it along."""

    #: For each group, the least and the greatest of its images' summaries.
    lows: list[Array] = field(default_factory=list)
    highs: list[Array] = field(default_factory=list)
    calibrations: list[Calibration | None] = field(default_factory=list)

    def add(self, summary: Array) -> int:
        """Put an image into the first group that it is like, or a new one, and return which."""
        if (place := self._group_for(summary)) is None:
            place = len(self.lows)
            self.lows.append(summary)
            self.highs.append(summary)
        self.lows[place] = np.minimum(self.lows[place], summary)
        self.highs[place] = np.maximum(self.highs[place], summary)
        return place

    def calibration_for(self, seen: Array | None) -> Calibration | None:
        """None for an image that is like no others."""
        place = None if seen is None else self._group_for(seen)
        return None if place is None else self.calibrations[place]

    def _group_for(self, seen: Array) -> int | None:
        """The first whose images would still all be alike with this one."""
        if not self.lows:
            return None
        low, high = np.minimum(self.lows, seen).T, np.maximum(self.highs, seen).T
        alike = (
            (high[_LEAST_NOISE] <= _NOISE_FACTOR * low[_MOST_NOISE])
            & (high[_CONTRAST] <= _CONTRAST_FACTOR * low[_CONTRAST])
            & (high[_BOTTOM] - low[_BOTTOM] <= _PEDESTAL_SHIFT * low[_CONTRAST])
            & (high[_FILL] - low[_FILL] <= _FILL_SHIFT)
            & (high[_TOP] <= low[_CLIPPED])
            & (high[_SIGNED] == low[_SIGNED])
        ).all(axis=0)
        return int(alike.argmax()) if alike.any() else None


def calibrate_series(
    images: Sequence[Sequence[Observation]],
    summaries: Sequence[Array | None],
    blur: Blur,
    settings: Settings,
    space: Shape = (),
    is_complete: bool = True,
) -> Series:
    """Group `images`, each a list of its parts, and calibrate each group.

    An image that is alone gets none, unless the series has further images that may be like it.
    """
    series = Series()
    groups: dict[int, dict[int, Array]] = {}
    for index, summary in enumerate(summaries):
        if summary is not None:
            groups.setdefault(series.add(summary), {})[index] = summary
    count = max(_CALIBRATED_PIXELS // sum(part.pixels[0].size for part in images[0]), 1)
    for group in groups.values():
        parts = [part for index in _typical(group, count) for part in images[index]]
        is_alone = is_complete and len(group) == 1
        series.calibrations.append(None if is_alone else calibrate(parts, blur, settings, space))
    return series


def lazy_series(stack: Observation, blur: Blur, settings: Settings) -> Series | None:
    """From some of the lazy (*leading, channels, *space); None if that is one image."""
    leading, space = stack.pixels.shape[: -blur.ndim - 1], stack.pixels.shape[-blur.ndim :]
    if (total := math.prod(leading)) == 1:
        return None
    images = sample_for_series(stack, space)
    summaries = [summarize(parts, blur, settings) for parts in images]
    return calibrate_series(images, summaries, blur, settings, space, len(images) == total)


def _typical(group: dict[int, Array], count: int) -> list[int]:
    """About `count` of a group's images, from dim to bright, and one that is clipped if any is."""
    ranked = sorted(group, key=lambda index: group[index][:, _CONTRAST].sum())
    chosen = {ranked[i] for i in spread_starts(len(ranked), 1, count)}
    clipped = [index for index in ranked if np.isfinite(group[index][:, _CLIPPED]).any()]
    return sorted(chosen.union(clipped[-1:] if chosen.isdisjoint(clipped) else ()))


def warn_of_drift(images: Images, fitted: Calibration) -> None:
    """Warn, once, if an image's noise, sign or clipping is clearly not what was fitted."""
    blur, settings = images.blur, images.settings
    observations = [joined(images.sample_of_first(), 1)] if images.is_lazy else images.observations
    stages = [stage for stage in STAGES if stage is not try_photometric]  # that one is costly
    for number, one in enumerate(observations):
        pixels = round(one.pixels.size * one.good_share())
        if pixels < _FEWEST_PIXELS:
            continue
        own, _ = calibrate_and_correct([one], blur, settings, stages)
        level, expected, change = own.noise.level, fitted.noise.level, None
        allowed = math.log(_DRIFT_FACTOR) + _DRIFT_SCATTER / math.sqrt(pixels)
        lacks_negatives = isinstance(settings.bounds, str) and not (fitted.signed or fitted.floors)
        if abs(math.log(level / expected)) > allowed:
            change = f"has a noise level of about {level:.3g}, but noise_level_ is {expected:.3g}"
        elif own.signed and lacks_negatives:
            change = "is clearly signed, but fit saw no negative values and set a bound at zero"
        elif settings.saturation == "auto" and own.offset + own.peak > fitted.brightest_clipped > 0:
            change = f"is brighter than {fitted.saturation:g}, where the fitted images were clipped"
        if change:
            fact = f"Image {number} {change}, which makes its picture worse."
            advice = "Fit on images like it, or use restore(X, psf), which calibrates on X itself."
            warn(Message("unlike_fitted_images", fact, advice, image=number))
            return
