"""One image of a file with its PSFs, its mask and its noise map, as the commands need it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import io
from ..._inputs.batch import has_lazy
from ..._messages import Message, warn
from ..._model import Blur, Observation, UnknownBlur
from ..._pipeline import driver
from ..._pipeline.findings import MOSAIC
from ..._pipeline.mosaic import halved, split
from ..._pipeline.reading import Images
from ..._tiling.samples import sample
from ..._typing import Array
from ...io._geo import gaps_in
from ...io._picture import names_camera, stated_curve
from ...noise import estimate_noise
from ...psf._points import from_points
from ..arrangement import middle, notes_on, signals_in, signals_info
from ..settings import Settings
from ..work import blur_for
from .maps import Map
from .messages import about, reworded, say
from .psf_sources import FilePsfs

_STAR_PIXELS = 2**23  # measuring more takes over a gigabyte
_POWERS = {"sigma": 1, "variance": 0.5, "weight": -0.5, "inverse": -0.5}  # that give σ
_PLACES = (0.15, 0.5, 0.85)  # quantiles of a map: low, typical and high
_MOST_HIDDEN = 0.9  # of the pixels; flags that are read as a mask hide more
_ROUNDING = 0.01  # of the mean: packing a file scatters its zeros to both sides
# Ratios of two noise levels: an estimate's error, a clear difference, what resampling can smooth
# away, and more than any true map is off by.
_SAME, _OTHER, _SMOOTHED, _ABSURD = 1.25, 2.0, 5.0, 20.0


class FileImage:
    """`pixels` is in the file's layout. All other arrays are (*images, *space, channels)."""

    def __init__(
        self, name: str, info: io.ImageInfo, pixels: Any, psfs: FilePsfs, asked: Settings
    ) -> None:
        self.name, self.info, self.pixels = name, info, pixels
        self.psfs, self.axes, self.kernels = psfs, psfs.axes, psfs.kernels
        self.blurred = self.axes.apply(signals_in(pixels, info))
        space = self.axes.order[-self.axes.ndim - 1 : -1]
        axes = "".join(signals_info(info).axes[axis] for axis in space)
        #: What the file says that the pipeline can use.
        self.header: dict[str, Any] = {"axes": axes, "stated": stated_curve(info)}
        self.header["from_camera"] = names_camera(info)
        is_mosaic = "mosaic" in info.metadata and info.channel_axis is None
        self.asked = Settings(asked.method, {"mosaic": is_mosaic or "auto"} | asked.params)
        self.settings = self.asked.for_pipeline(channel_axis=-1, alpha=self.axes.alpha)
        self.tell(*psfs.notes)
        if psfs.word == "stars":
            field = np.asarray(self.blurred[middle(self.blurred, self.axes.ndim, _STAR_PIXELS)])
            channels = range(field.shape[-1] - bool(self.axes.alpha))
            self.kernels = [from_points(field[..., channel]) for channel in channels]
        self.mask: Any = None
        self.noise: tuple[Map, Any] | None = None
        #: Sentences on how the maps were used.
        self.notes: list[str] = []
        #: In the file's layout: where none of a mosaic's tiles lies.
        self.gaps = gaps_in(info)
        if self.gaps is not None:
            self.notes.append(f"no tile covers {100 * self.gaps.mean():.2g}% of the pixels")
            self.gaps = self.gaps & (pixels == 0)
            self.mask = ~self._arranged(self.gaps)

    def _arranged(self, layer: Any) -> Any:
        return self.axes.apply(signals_in(np.broadcast_to(layer, self.info.shape), self.info))

    def tell(self, *notes: str) -> None:
        for note in filter(None, notes):
            say(about(self.name, reworded(note)))

    def use_maps(self, maps: list[Map]) -> None:
        for one in maps:
            with one.checking():
                values = io.read(one.path, lazy=has_lazy(self.blurred), image=one.image)
                if one.kind == "region":  # it goes to the driver along with the header
                    marked = (values != 0).reshape(*one.shape, -1)
                    if marked.shape[-1] in (2, 4):  # what is transparent is not marked
                        marked = marked[..., :-1] & marked[..., -1:]
                    self.header["region"] = self._arranged(marked.any(axis=-1)).any(axis=-1)
                    continue
                values, finite = values.reshape(one.shape), np.isfinite(self.blurred)
                good = _good_in(values, one)
                hidden = float((finite & self._arranged(~good)).sum()) / max(float(finite.sum()), 1)
                if hidden > _MOST_HIDDEN:
                    raise ValueError(f"it would hide {hidden:.1%} of the image.")
                if one.kind in _POWERS:
                    sigma = np.where(good, values, np.float32("nan")) ** _POWERS[one.kind]
                    self.noise = one, self._arranged(sigma)
                if hidden or one.kind not in _POWERS:
                    self.notes.append(f"{one.name} masks {100 * hidden:.2g}% of the pixels")
                if hidden:
                    self.mask = self._arranged(good) & (True if self.mask is None else self.mask)

    def read(self, blurred: Any, mask: Any) -> Images:
        """As the driver's `read`. It settles whether the image is a mosaic, and says so."""
        kernels = self.kernels[:1] if has_lazy(blurred) else self.kernels  # tiles take one PSF
        model = self.psfs.word or "auto"
        with self.axes.in_file_terms():
            blur: Blur = UnknownBlur(self.axes.ndim, self.settings.boundary, model)
            blur = blur_for(kernels, blurred, self.settings) if kernels else blur
            images = driver.read(blurred, blur, self.settings, mask, **self.header)
        if images.settings.mosaic and self.settings.mosaic == "auto":
            warn(Message("mosaic", MOSAIC, "If that is wrong, pass --mosaic no."))
        elif images.settings.mosaic:
            self.tell(MOSAIC)
        self.settings = replace(self.settings, mosaic=images.settings.mosaic)
        return images

    def settle(self, images: Images) -> None:
        """Use the noise map if it agrees with the image, and tell the user what is used."""
        blur = images.full_blur
        if images.region is not None:  # it may have been found
            self.header["region"] = images.region
        if blur.estimate is not None and not blur.estimate.is_inconclusive:  # else the work warns
            self.tell(blur.estimate.finding)
        self.tell(*notes_on(self.info), *(one.note for one in blur.of_channels or [blur]))
        if self.noise is not None:
            psf = self.kernels[0] if self.kernels[1:] else blur.for_parts().psf
            with self.noise[0].checking():
                self._use_noise(*self.noise, psf if psf.size > 1 else None)
        self.tell("; ".join(self.notes))

    def _use_noise(self, one: Map, sigma: Any, psf: Array | None) -> None:
        settings, ndim = self.settings, self.axes.ndim
        colours = (..., slice(-1 if settings.alpha else None))
        images = Observation(self.blurred, self.mask, noise_map=sigma).cut(colours)
        images = images.apply(lambda layer: np.moveaxis(layer, -1, -ndim - 1))
        if settings.mosaic is True:
            images = images.apply(lambda layer: split(layer, ndim))
            psf = None if psf is None else halved(psf)
        parts = sample(images, ndim, (1,), skips_empty=True)  # even the first may be empty
        if not (parts := [p for p in parts if not p.is_empty() and p.only_value() is None]):
            return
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
        if not settings.preserve_range and self.blurred.dtype.kind in "iu":
            scale /= np.iinfo(self.blurred.dtype).max
        sigma = scale * np.where(np.isnan(sigma), stated, sigma)  # the mask has the holes
        self.settings = replace(settings, noise_level=sigma)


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
    """The stated and the measured noise, in the pixels whose σ lies near this `quantile`."""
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
