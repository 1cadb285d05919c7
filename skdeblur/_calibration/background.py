"""Light that belongs to no object: an offset, or the sky. Each image has its own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._backend.devices import find_device, working_on
from .._messages import Message, RestorationWarning, warn
from .._model import Blur, Calibration, Observation, Settings
from .._priors.smoothing import smooth
from .._typing import Array
from ..noise._saturation import find_saturation
from ..psf._diagnose import spread_of
from .defects.optics import Optics
from .defects.stuck import find_stuck
from .sky import Blocks, Floor
from .stages import Sample

_PATTERN = 6.0  # σ, in pixels: what is finer in a given background is no light that was blurred
_CLEARLY_BELOW, _MOST_BELOW = 2.0, 0.15  # deviations of the noise, and a share of the pixels
_SAME_SKY = 0.1  # deviations of the noise
# What is wider than so many pixels, and so many σ of the PSF, to either side is background.
_LEAST_RADIUS, _PSFS_WIDE = 12, 5
_WORTH_SENDING = 2**20  # pixels; the host filters fewer as soon as a device would
_PEDESTAL = 20  # times the contrast; values on a higher offset lose too many digits to it


def _padding(observation: Observation, blur: Blur) -> Array:
    """It has one value only as long as nothing is subtracted from it."""
    found = np.full(observation.pixels.shape, observation.only_value() is not None)
    if blur.psfs is not None and (optics := Optics(blur.psfs, observation.space)).axes:
        planes = np.where(observation.where_good(), observation.pixels, np.nan)
        found |= np.array([find_stuck(one.astype(observation.dtype), optics)[0] for one in planes])
    return found


def without_pattern(observation: Observation, blur: Blur, _: Calibration) -> Observation:
    """Take the fine detail of a given background out first: it would pass for defects and noise."""
    given = observation.background
    if given is None or not any(given.strides[1:]) or observation.pattern is not None:
        return observation
    given, pixels = given.astype(observation.dtype), observation.pixels
    soft = smooth(given, _PATTERN)
    pattern = np.where(_padding(observation, blur), 0, given - soft)
    level = (pixels - pattern).astype(observation.dtype)
    good = observation.good()
    if observation.good_share() and (top := find_saturation([(pixels, good)])) is not None:
        level = np.where(pixels >= top, top, np.minimum(level, top)).astype(level.dtype)
    return replace(observation, pixels=level, background=soft, pattern=pattern)


def blocks_of(observation: Observation) -> list[Blocks]:
    good, is_large = observation.good(), math.prod(observation.space) >= _WORTH_SENDING
    device = find_device(observation.device) if is_large else None
    planes = (np.ascontiguousarray(plane, observation.dtype) for plane in observation.pixels)
    return [Blocks(one, None if good is None else good[i], device) for i, one in enumerate(planes)]


def _floor(blocks: Blocks, blur: Blur, lift: float | None) -> tuple[Floor | None, float]:
    """The sky; with a `lift` at least the local floor, and the room for lifting that further."""

    def blurred(plane: Array) -> Array:
        return blur.mirrored.apply(Observation(plane[None]))[0]

    sky = blocks.floor(blurred, reach := max(blur.typical_psf.shape) // 2)
    if lift is None:
        return sky, 0.0
    widths = np.sqrt(np.diag(spread_of(blur.typical_psf)))
    radii = tuple(max(_LEAST_RADIUS, round(_PSFS_WIDE * width)) for width in widths)
    with working_on(blocks.device):
        local, room = blocks.local_floor(blurred, reach, radii, lift)
    return (local if sky is None else np.maximum(local, sky[0], out=local), True), room


def is_spotted(images: Sequence[Sequence[Blocks]], settings: Settings) -> bool:
    """Whether most channels of most images are."""
    if settings.method.ignores_impulses(settings):  # the caller takes spots for flaws
        return False
    with working_on(images[0][0].device):
        votes = [blocks.is_spotted() for channels in images for blocks in channels]
    return 2 * sum(votes) > len(votes)


def find_background(sample: Sample, known: Calibration) -> Calibration:
    """Whether the images have one, and each channel's lowest level of it."""
    given = [one.background for one in sample.observations if one.background is not None]
    if given:
        return replace(known, offset=min(float(one.min()) for one in given))
    if sample.settings.background is None or not known.has_psf:
        return known
    if sample.blur.channel_axis is None:
        images = [blocks_of(one) for one in sample.observations]
        lift = 0.0 if is_spotted(images, sample.settings) else None
        channels = zip(*images, strict=True)
        found = [[_floor(one, sample.blur, lift) for one in channel] for channel in channels]
        empty = [[floor for floor, _ in channel if floor] for channel in found]
        stands_out = any(bright for channel in empty for _, bright in channel)
        if stands_out and all(2 * len(channel) > len(images) for channel in empty):
            lowest = tuple(min(float(floor.min()) for floor, _ in channel) for channel in empty)
            lifts = () if lift is None else tuple(min(room for _, room in one) for one in found)
            return replace(known, floors=lowest, offset=min(lowest), floor_offsets=lifts)
    low, high = sample.extremes
    return replace(known, offset=low) if low > _PEDESTAL * (high - low) > 0 else known


def share_below(sample: Sample, known: Calibration) -> float:
    """How much of an image lies clearly below a given background; 0 unless that is too much."""
    if known.floors or sample.settings.bounds is None:
        return 0.0
    for one in sample.observations:
        if one.background is not None:
            below = one.pixels < one.background - _CLEARLY_BELOW * known.noise.level
            if (share := float(np.mean(below & one.where_good()))) > _MOST_BELOW:
                return share
    return 0.0


def check_background(sample: Sample, known: Calibration) -> Calibration:
    """Warn of a given one that lies above the image, since no result can go below it."""
    if share := share_below(sample, known):
        fact = (
            f"The result may be worse than the image: {share:.0%} of that lies clearly below "
            "background."
        )
        advice = "Give it in the image's units, or pass background='auto'."
        warn(Message("background_too_high", fact, advice, share=share), RestorationWarning)
    return known


def with_background(observation: Observation, blur: Blur, known: Calibration) -> Observation:
    """With the floor that it shows, if the calibration's images had one."""
    if not known.floors or observation.background is not None:
        return observation
    floors = []
    for channel, blocks in enumerate(blocks_of(observation)):
        lift = known.floor_offsets[channel] if known.floor_offsets and blocks.sampled.size else None
        lowest, (found, _) = known.floors[channel], _floor(blocks, blur, lift)
        if found is None:  # as in a tile that an object fills
            values = observation.pixels[channel][observation.cut(channel).where_good()]
            darkest = float(values.min()) if values.size else np.inf
            found = np.full((1,) * known.ndim, min(lowest, darkest)), False
        floor, _ = found
        # A crowded tile finds a level sky where it is emptiest, and errs low elsewhere.
        if abs(floor.max() - lowest) < _SAME_SKY * known.noise.level:
            floor = np.maximum(floor, min(lowest, floor.max()))
        floors.append(floor)
    stacked = np.stack(np.broadcast_arrays(*floors)).astype(observation.dtype, copy=False)
    return replace(observation, background=np.broadcast_to(stacked, observation.pixels.shape))
