"""From maps to the library's ``mask`` and ``noise_level``, if they agree with the image."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import io
from ..._inputs.batch import has_lazy
from ..._model.observation import Observation
from ..._model.settings import Settings
from ..._pipeline.mosaic import halved, split
from ..._tiling.samples import sample
from ..._typing import Array
from ...io._no_data import gaps_in
from ...noise import estimate_noise
from ..arrangement import Arrangement
from ..samples import Samples
from .maps import Map
from .messages import about, say

_POWERS = {"sigma": 1, "variance": 0.5, "weight": -0.5, "inverse": -0.5}  # that give σ
_PLACES = (0.15, 0.5, 0.85)  # quantiles of a map: low, typical and high
_MOST_HIDDEN = 0.9  # of the pixels; flags that are read as a mask hide more
_ROUNDING = 0.01  # of the mean: packing a file scatters its zeros to both sides
# Factors between two levels of noise. An estimate may be off by the first. Resampling smooths the
# noise, so that it may show less than a true map states by the third.
_SAME, _OTHER, _SMOOTHED, _ABSURD = 1.25, 2.0, 5.0, 20.0


class Layers:
    """Arrays are (*images, *space, channels), in memory or not."""

    def __init__(self, maps: list[Map], pixels: Any, samples: Samples, axes: Arrangement) -> None:
        self.pixels, self.ndim = pixels, axes.ndim
        self.mask: Any = None
        self.noise: tuple[Map, Any] | None = None
        self.notes: list[str] = []

        def arranged(layer: Any) -> Any:
            return axes.apply(samples.taken(np.broadcast_to(layer, samples.info.shape)))

        if (gaps := gaps_in(samples.info)) is not None:
            self.mask = ~(arranged(gaps) & (pixels == 0))
            self.notes.append(f"no tile covers {100 * gaps.mean():.2g}% of the pixels")
        for one in maps:
            with one.checking():
                values = io.read(one.path, lazy=has_lazy(pixels), image=one.image)
                good, finite = (
                    _good_in(values := values.reshape(one.shape), one),
                    np.isfinite(pixels),
                )
                hidden = float((finite & arranged(~good)).sum()) / max(float(finite.sum()), 1)
                if hidden > _MOST_HIDDEN:
                    raise ValueError(f"it would hide {hidden:.1%} of the image.")
                if one.kind in _POWERS:
                    sigma = np.where(good, values, np.float32("nan")) ** _POWERS[one.kind]
                    self.noise = one, arranged(sigma)
                if hidden or one.kind not in _POWERS:
                    self.notes.append(f"{one.name} masks {100 * hidden:.2g}% of the pixels")
                if hidden:
                    self.mask = arranged(good) & (True if self.mask is None else self.mask)

    def settled(self, settings: Settings, psf: Array | None, source: str) -> Settings:
        """With the noise map, if that agrees with the image. It tells what is used."""
        if self.noise is not None:
            with self.noise[0].checking():
                settings = self._with_noise(*self.noise, settings, psf)
        if self.notes:
            say(about(source, "; ".join(self.notes)))
        return settings

    def _with_noise(self, one: Map, sigma: Any, settings: Settings, psf: Array | None) -> Settings:
        colours = (..., slice(-1 if settings.alpha else None))
        images = Observation(self.pixels, self.mask, noise_map=sigma).cut(colours)
        images = images.apply(lambda layer: np.moveaxis(layer, -1, -self.ndim - 1))
        if settings.mosaic is True:
            images = images.apply(lambda layer: split(layer, self.ndim))
            psf = None if psf is None else halved(psf)
        parts = sample(images, self.ndim, (1,), skips_empty=True)  # even the first may be empty
        if not (parts := [p for p in parts if not p.is_empty() and p.only_value() is None]):
            return settings
        (low, quiet), (stated, seen), (high, loud) = (_levels(parts, psf, q) for q in _PLACES)
        if high > _SAME * low and quiet > _OTHER * loud:
            raise ValueError("it states the least noise where the image shows the most.")
        said = f"gives a typical noise of {stated:.3g}, and the image shows {seen:.3g}"
        value, off, scale = stated ** (1 / _POWERS[one.kind]), _factor(stated, seen), 1.0
        fitting = [kind for kind, power in _POWERS.items() if _factor(value**power, seen) < _SAME]
        finest = _levels(parts, None, 0.5)[1]  # without a PSF, only white noise is seen
        is_smoothed = _SAME * finest < seen < stated < _SMOOTHED * seen
        if one.kind == "weight" and _SAME < off < np.inf and not is_smoothed:
            said = f"is taken as relative, and scaled to a noise of {seen:.3g}"
            scale = seen / stated
        elif off > _ABSURD or (off > _OTHER and fitting and not is_smoothed):
            raise ValueError(f"it {said}." + "".join(f" It fits as {k}." for k in fitting[:1]))
        self.notes.append(f"{one.name} {said}")
        if not settings.preserve_range and self.pixels.dtype.kind in "iu":
            scale /= np.iinfo(self.pixels.dtype).max
        sigma = scale * np.where(np.isnan(sigma), stated, sigma)  # the mask has the holes
        return replace(settings, noise_level=sigma)


def _factor(one: float, other: float) -> float:
    return max(one / other, other / one) if one and other else np.inf


def _good_in(values: Any, one: Map) -> Any:
    finite = np.isfinite(values)
    if one.kind not in _POWERS:
        bits = values if one.bad_bits == -1 else np.nan_to_num(values).astype("i8") & one.bad_bits
        return finite & ((bits == 0) == (one.kind == "flags"))
    known = np.where(finite, values, 0)
    if (least := float(known.min())) < -_ROUNDING * (_POWERS[one.kind] < 0) * float(known.mean()):
        raise ValueError(f"it must not be negative; got values down to {least:g}.")
    return known > 0


def _levels(parts: list[Observation], psf: Array | None, quantile: float) -> tuple[float, float]:
    """The stated and the measured noise, among pixels of about one σ, as an estimate needs."""
    goods = [np.isfinite(p.pixels) & (True if p.mask is None else p.mask) for p in parts]
    values = np.concatenate([p.noise_map[good] for p, good in zip(parts, goods, strict=True)])
    low, high = np.quantile(values, quantile, method="lower") * _OTHER ** np.array([-0.5, 0.5])
    near = [
        (p.pixels, good & (p.noise_map >= low) & (p.noise_map <= high))
        for p, good in zip(parts, goods, strict=True)
    ]
    pixels, masks = zip(*(pair for pair in near if pair[1].any()), strict=True)
    stated = np.sqrt(np.mean(values[(values >= low) & (values <= high)].astype(float) ** 2))
    return float(stated), estimate_noise(pixels, psf, channel_axis=0, mask=masks)
