"""Several frames of one scene: each is corrected and registered, and their coadd is restored."""

import dbm.dumb
import math
import shelve
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from .._blind.estimating import estimate_blur
from .._blind.refitting import refitted
from .._blind.views import edge_strength, strongest_regions
from .._calibration.defects.stage import counted, want_defects
from .._calibration.stages import Sample, Stage, describe_psf, find_clipping, measure
from .._calibration.transfer import find_lights, find_transfer, measure_light
from .._limits import check_memory
from .._messages import Message, RestorationWarning, coded, warn
from .._methods.auto import AUTO
from .._model import Blur, Calibration, Estimate, Observation, Settings, UnknownBlur
from .._model.variance import SMOOTHING, levels_of, per_channel
from .._priors.smoothing import fill_holes, smooth
from .._typing import Array
from .._watching import Watcher, watched
from ..noise._sampling import block_shape
from ..operators._frames import check_shifts
from ..psf._diagnose import is_lopsided
from .calibrating import calibrate_and_correct
from .coadd import Coadd, Frame, Frames, enlarged, in_batches
from .mosaic import doubled, interleaved
from .reading import Images
from .registration import exposure, moved, register
from .solving import restore_image

_MOST_FRAMES, _MOST_VALUES = 8, 2**26  # more of either wait on disk
_COPIES = 16  # of the result, at least, are in memory at once
_REFITTED_PIXELS = 512**2
_GRAIN_PIXELS, _SAME = 2**12, 0.1  # noise levels that are off by this share cost under 0.05 dB
# Under one PSF for all frames, the last three can wait for the coadd.
_STAGES: list[Stage] = [describe_psf, want_defects, find_transfer, find_lights, measure_light]
_ESTIMATED = Estimate("found", "The PSF of each frame was estimated.")


def coadded(
    read: Callable[[int, bool | str], Images],
    names: Sequence[str],
    settings: Settings,
    upsample: int,
    is_alike: bool,
    shifts: Any = "auto",
    region: Any = None,
) -> tuple[Any, ...]:
    """The image that stands for all frames, its blur, settings and header, and findings.

    `read` takes a frame's number and whether it is a mosaic, and is called once for each.
    `is_alike` says that they share one blur, given or not.
    """
    first = read(0, settings.mosaic)
    ndim, size, is_mosaic = first.blur.ndim, first.stacks[0].pixels.size, first.settings.mosaic
    if not (isinstance(shifts, str) and shifts == "auto"):
        shifts = check_shifts(shifts, len(names), ndim)
    if upsample > 1 and is_mosaic:
        fact = "The frames are mosaics of colour filters, which have no finer grid."
        raise coded(ValueError, "mosaic_upsampled", fact, "Leave upsample at 1.")
    check_memory("Combining the frames", _COPIES * 4 * size * upsample**ndim, "Cut them smaller.")
    step = np.ones(ndim)
    step[-2:] += is_mosaic is True  # a frame's pixels across one of an observation's

    def checked(number: int) -> tuple[Images, Array | None]:
        images = read(number, is_mosaic) if number else first
        _check_frame(images, first, names[number], is_alike and upsample == 1)
        return images, None if isinstance(shifts, str) else (shifts[number] - shifts[0]) / step

    with ExitStack() as closing:
        frames: Frames = {}
        if len(names) > _MOST_FRAMES or len(names) * size > _MOST_VALUES:
            folder = closing.enter_context(tempfile.TemporaryDirectory(prefix="skdeblur-"))
            disk: Any = dbm.dumb.open(f"{folder}/frames")  # noqa: SIM115
            frames = closing.enter_context(shelve.Shelf(disk))
        burst, findings, found = _Burst(checked(0)[0], frames, is_alike), [], [np.zeros(ndim)]
        others = in_batches(lambda x: burst.placed(*x), map(checked, range(1, len(names))), size)
        for number, (frame, shift) in enumerate(others, 1):
            found.append(shift * step)
            if isinstance(frame, str):
                fact = f"{names[number]} was left out: {frame}."
                findings.append(Message("frame_left_out", fact, frame=number))
                warn(findings[-1], RestorationWarning)
            else:
                frames[str(number)] = frame
        if burst.is_estimated and len(frames) > 1:
            burst.refit()
        coadd, count = burst.coadd(upsample), len(frames)
    fact = f"Combined {counted(count, 'frame')}."
    if coadd.outliers:
        fact += f" Left out {counted(coadd.outliers, 'pixel')} in which one differs from the rest."
    values = {"count": count, "outliers": coadd.outliers, "shifts": np.array(found).tolist()}
    findings.append(Message("frames_combined", fact, **values))
    return *burst.as_one_image(coadd, settings, region), findings


def _check_frame(images: Images, first: Images, name: str, takes_operator: bool) -> None:
    own, wanted = images.batch.stacks[0], first.batch.stacks[0]
    if (own.leading, own.space, own.channels) != ((), wanted.space, wanted.channels):
        fact = (
            f"{name} must be one image with {wanted.channels} channel(s) of shape {wanted.space}, "
            f"under a PSF of as many axes; got {own.channels} of {own.leading + own.space}."
        )
        raise coded(ValueError, "frames_differ", fact)
    if images.blur.typical_psf is None or (images.blur.operator and not takes_operator):
        raise ValueError(
            "psf must keep light, and can be an operator only for all frames and without upsample; "
            f"got {images.blur.operator or 'an array that sums to 0'}."
        )


def _restored(image: Observation, blur: Blur, saturation: float | None) -> Array:
    settings = AUTO.settings(saturation=saturation, transfer="linear", defects=None)
    with watched(Watcher()):  # its warnings are not about the result
        return restore_image(image, blur, None, settings).image


def _clipped_lights(sample: Sample, known: Calibration) -> Calibration:
    return replace(known, lights_above=find_clipping(sample, known).saturation)


def _grain(plane: Array, good: Array) -> float:
    """A quick measure of the noise, which spares the exact one for frames that are alike."""
    around = np.add.outer(np.arange(3) * plane.shape[-1] * (plane.ndim > 1), np.arange(3))
    places = np.linspace(0, plane.size, _GRAIN_PIXELS, dtype=int) + around[..., None]
    values = plane.take(places.compress(good.take(places[1, 1], mode="wrap"), -1), mode="wrap")
    bends = np.diff(values, 2, axis=1)
    bends = np.sort(abs(np.diff(bends, 2, axis=0) if plane.ndim > 1 else bends[0]), axis=None)
    return float(bends[: 3 * len(bends) // 4].sum() / max(len(bends), 1))


class _Burst:
    """The first frame, and how others are brought onto its grid.

    Values are in `unit`, its noise level, so that their squares fit in float32.
    """

    def __init__(self, first: Images, frames: Frames, is_alike: bool) -> None:
        first.refuse_empty(1)
        self.first, self.frames, self.is_alike = first, frames, is_alike
        self.has_map = first.stacks[0].noise_map is not None
        self.transfer, self.is_estimated, self.unit = first.settings.transfer, False, 0.0
        self.grain: list[float] = []
        self.reference, self.known, self.clipped = self._corrected(first)
        if not (self.known.leaves_alone or is_alike):
            self.transfer = self.known.transfer
        self.saturations, self.guess, frame = [self.known.saturation], None, self.reference
        if self.clipped.any():  # no linear estimate can tell how bright a clipped light is
            image = Observation(frame.values, self.clipped | (frame.weights > 0))
            least = float(frame.values[self.clipped].min())
            self.guess = _restored(image, Blur(frame.psf, "unknown"), least)
        frames["0"] = frame

    def _corrected(self, images: Images) -> tuple[Frame, Calibration, Array]:
        """A frame where it lies, its calibration, and its clipped pixels."""
        blur, settings = images.blur, replace(images.settings, transfer=self.transfer)
        if isinstance(unknown := images.full_blur, UnknownBlur) and not self.is_alike:
            blur = estimate_blur(images.parts_for_psf(), settings, model=unknown.model)
        self.is_estimated |= blur.is_found
        stages = _STAGES[:2] if self.is_alike else list(_STAGES)
        if self.unit and self.known.lights_above:  # what the first frame lacks, all must lack
            stages.insert(stages.index(find_lights), _clipped_lights)
        known, (ready,) = calibrate_and_correct(images.stacks, blur, settings, stages)
        values, good = ready.pixels.astype(self.first.stacks[0].dtype), ready.good()
        values = values if good is None else fill_holes(values, good)
        good = np.ones(values.shape, bool) if good is None else good
        # Under a point, which stands for a PSF that is not known, noise would pass for the scene.
        sample = Sample([ready], blur, settings, is_blind=known.psf_norm >= 1)
        grain = list(map(_grain, values, good))
        may_share = self.unit and settings.noise_level == "auto"
        if may_share and np.allclose(grain, self.grain, _SAME, 0):
            known = replace(find_clipping(sample, known), noise=self.known.noise)
        else:
            known = measure(sample, known)
        if not self.unit:
            self.unit, self.grain, self.lights = known.noise.level, grain, ready.lights
        clipped = good & (values >= (known.saturation or np.inf))
        level = levels_of(known, values) if ready.noise_map is None else ready.noise_map
        weights = (good & ~clipped) * np.square(self.unit / level, dtype=values.dtype)
        frame = Frame(values / self.unit, weights, blur.typical_psf, np.zeros(blur.ndim))
        return frame, known, clipped

    def placed(self, images: Images, shift: Array | None) -> tuple[Frame | str, Array]:
        """A frame on the first one's grid and scale, and its shift; or else why it is of no use."""
        failed, reference, turn = np.full(images.blur.ndim, np.nan), self.reference, 0.0
        fills = [one.stacks[0].only_value() for one in (images, self.first)]
        if images.stacks[0].is_empty() or fills != [None, None]:
            return "it or the first frame is blank", failed
        frame, known, _ = self._corrected(images)
        first, other = reference.values, frame.values
        if not np.array_equal(frame.psf, reference.psf):  # so each gets the other's blur too
            first = Blur(frame.psf, "reflect").apply(Observation(first))
            other = Blur(reference.psf, "reflect").apply(Observation(other))
        if shift is None:
            if (motion := register(first.mean(axis=0), other.mean(axis=0))) is None:
                return "it cannot be registered with the first frame", failed
            shift, turn = motion
        weights = moved(frame.weights, whole := np.floor(shift + 0.5), turn, 0)
        if not all(map(np.any, both := (reference.weights > 0) & (weights > 0))):
            return "it has no good pixel in common with the first frame", failed
        noise = np.column_stack([levels_of(one, first).ravel() for one in (self.known, known)])
        each = zip(first, moved(other, whole, turn), both, noise / self.unit, strict=True)
        fitted = np.transpose([exposure(*one, self.known.width) for one in each])
        gain, offset = (per_channel(one, first) for one in fitted)
        if not (gain > 0).all():
            return "it does not show the first frame's scene", failed
        if known.saturation is not None:
            self.saturations.append(float(np.max((known.saturation - offset * self.unit) / gain)))
        values = moved((frame.values - offset) / gain, whole, turn, exact=True)
        return replace(frame, values=values, weights=weights * gain**2, shift=shift - whole), shift

    def coadd(self, upsample: int) -> Coadd:
        noise, first = self.known.noise, self.reference.values
        growth: Any = 1.0
        if noise.grows and not self.has_map:
            growth = noise.relative_variance(smooth(first, SMOOTHING) * self.unit)
        details = per_channel(np.divide(noise.details, self.unit), first)
        return Coadd(self.frames, upsample, details, growth, self.guess)

    def refit(self) -> None:
        """Fit each free-form PSF to a first result, in the part with the strongest edges."""
        pixels, psf = self.coadd(1).result(False)
        grey, space = pixels.mean(axis=0, keepdims=True), pixels.shape[1:]
        strength = edge_strength(grey[0], ~self.clipped.max(axis=0))
        (part,) = strongest_regions(strength, space, block_shape(space, _REFITTED_PIXELS), 1)
        (scene,) = _restored(Observation(grey[:, *part]), Blur(psf, "unknown", _ESTIMATED), None)
        for name, frame in self.frames.items():
            if frame.psf.size == 1 or is_lopsided(frame.psf):  # no formula, and no mean of stars
                values, weights = frame.values[:, *part].mean(0), frame.weights[:, *part].min(0)
                psf = refitted(scene, values, weights > 0, frame.psf)
                self.frames[name] = replace(frame, psf=psf, shift=0 * frame.shift)

    def as_one_image(self, coadd: Coadd, settings: Settings, region: Any) -> tuple[Any, ...]:
        first, (stack,), upsample = self.first, self.first.batch.stacks, coadd.upsample
        is_mosaic = first.settings.mosaic

        def laid_out(layers: Array, alpha: Array) -> Array:
            layers = interleaved(layers, stack.space) if is_mosaic else layers
            if settings.alpha:
                layers = np.concatenate([layers, enlarged(alpha, upsample).astype(layers.dtype)])
            return stack.image_like(layers)

        (pixels, psf), alpha = coadd.result(self.has_map), stack.values[-1:]
        unseen = enlarged(coadd.coverage <= 0, upsample)
        clipped = unseen & enlarged(self.clipped, upsample)
        pixels = np.where(unseen & ~clipped, np.nan, pixels * self.unit)
        saturation = settings.saturation and "auto"
        noise: Any = first.settings.noise_level
        if not self.is_alike:  # the coadd is then clipped at no one level
            saturation = None
        elif clipped.any():  # a shorter exposure may reach higher than the first
            pixels[clipped] = saturation = max(filter(None, self.saturations))
        if self.has_map:
            weights = np.where(coadd.coverage > 0, coadd.coverage, coadd.total) / upsample**psf.ndim
            noise = laid_out(enlarged(self.unit * weights**-0.5, upsample), np.ones_like(alpha))
        elif noise != "auto":
            noise = self.unit * math.sqrt(upsample**psf.ndim * np.mean(1 / coadd.total))
        settings = replace(settings, mosaic=is_mosaic, noise_level=noise, saturation=saturation)
        if isinstance(settings.bounds, str):
            settings = replace(settings, bounds=stack.range or settings.bounds)
        blur = first.full_blur  # if no frame showed its own, it is sought in their mean
        is_open = isinstance(blur, UnknownBlur) and not self.is_estimated
        if not (is_open or self.is_alike):
            settings = replace(settings, transfer="linear")  # each frame has been corrected for it
        if not (is_open or (self.is_alike and upsample == 1)):
            estimate = _ESTIMATED if self.is_estimated else None
            blur = Blur(doubled(psf) if is_mosaic else psf, settings.boundary, estimate, blur.note)
        header = vars(first.stacks[0].encoding) | {"axes": first.stacks[0].axes}
        if self.lights is not None and not is_mosaic:
            header["lights"] = enlarged(self.lights, upsample)
        if region is not None:
            header["region"] = enlarged(stack.marks("region", region)[1], upsample).any(axis=0)
        return stack.as_own_kind(laid_out(pixels, alpha)), blur, settings, header
