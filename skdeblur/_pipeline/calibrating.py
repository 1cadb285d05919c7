"""Calibrating: measuring what the settings leave open, and correcting the images by that."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._calibration import background, transfer
from .._calibration.defects.stage import defects_in, mended, remember_sensor, want_defects
from .._calibration.stages import Sample, Stage, describe_psf, measure
from .._model import Blur, Calibration, Observation, Settings, limits_of
from .._selection.emission import try_photometric
from .._tiling.grid import Place
from .._tiling.in_memory import defects_by_tiles, tiles_of
from .._typing import Array, Shape
from .._watching import as_trial
from ..noise._sampling import lattice, lattice_stride, sampled_images

Correction: TypeAlias = Callable[[Observation, Blur, Calibration], Observation]

_MASKS = 0.75  # copies of the image: the padding, the bad pixels, and what is left
_MOST_VALUES = 2**16  # enough for the mean of a noise map
_QUIETEST = 0.05  # this share of the pixels is raised to the next value, so as not to rule the mean

#: In order: each may use what those before it have found.
STAGES: list[Stage] = [
    describe_psf,
    transfer.find_halved_chroma,
    want_defects,
    remember_sensor,
    transfer.find_transfer,
    transfer.find_lights,
    transfer.measure_light,
    background.find_background,
    measure,
    background.check_background,
    try_photometric,
]


def calibrate(
    observations: Sequence[Observation], blur: Blur, settings: Settings, space: Shape = ()
) -> Calibration:
    """One calibration for all `observations`. They may be parts of images of shape `space`."""
    settings = with_typical_noise(settings, observations)
    are_parts = space not in ((), observations[0].space)
    if are_parts and not (blur.operator and blur.psf.shape == observations[0].space):
        blur = blur.for_parts()
    chosen = sampled_images(observations, observations[0].pixels[0].size)
    if settings.defects:  # a part that lies wholly in padding has no edge to tell that by
        chosen = [one for one in chosen if one.only_value() is None] or chosen
    own = tuple(
        calibrate([one.cut(slice(i, i + 1)) for one in observations], part, settings)
        for i, part in enumerate(blur.of_channels)
    )
    known, _ = calibrate_and_correct(chosen, blur, settings)
    if are_parts and known.sensor:  # a place in a part says nothing of that place in a tile
        known = replace(known, sensor=replace(known.sensor, bad=None))
    return replace(known, of_channels=own)


def calibrate_and_correct(
    images: Sequence[Observation], blur: Blur, settings: Settings, stages: Sequence[Stage] = STAGES
) -> tuple[Calibration, list[Observation]]:
    """The calibration, and what `correct` would make of the images with it."""
    sample = Sample(images, blur, settings)
    known = Calibration(ndim=len(images[0].space), checks_results=True)
    for stage in stages:
        if known.leaves_alone and stage is not measure:
            continue
        with as_trial():
            known = stage(sample, known)
        if correction := CORRECTIONS.get(stage):
            corrected = [correction(one, blur, known) for one in sample.observations]
            sample = Sample(corrected, blur, settings)
    return known, [replace(one, is_corrected=True) for one in sample.observations]


def correct(
    image: Observation, blur: Blur, known: Calibration, place: Place | None = None
) -> Observation:
    """Make an image ready for a solver, or the tile at a `place`."""
    corrections = CORRECTIONS.copy()
    corrections[transfer.measure_light] = partial(_linearized, place=place)
    for correction in () if image.is_corrected else corrections.values():
        image = correction(image, blur, known)
    return replace(image, is_corrected=True)


def finished(
    image: Array, ready: Observation, blur: Blur, known: Calibration, settings: Settings
) -> Array:
    """A solver's `image` with what `correct` kept from the solver. It may be written to."""
    limits = limits_of(ready, settings.bounds, known.signed)
    if known.halved_chroma:
        image = np.clip(transfer.guide_chroma(image, known.peak), *limits)
    if ready.lights is not None:
        np.maximum(image, np.minimum(ready.lights, limits[1]), out=image, where=ready.lights > 0)
    image = blur.partly_undone(image, settings.amount, known)
    if ready.pattern is not None:  # the fine detail of a given background
        image += ready.pattern
        if not isinstance(settings.bounds, str):
            np.clip(image, *limits, out=image)
    if ready.padding is not None:  # no correction changes it
        image[ready.padding] = ready.pixels[ready.padding]
    return image


def with_typical_noise(settings: Settings, observations: Sequence[Observation]) -> Settings:
    """Settings with one number in place of the observations' maps, so no stage meets an array."""
    maps = [(one.noise_map, one.mask) for one in observations if one.noise_map is not None]
    return replace(settings, noise_level=typical_sigma(maps)) if maps else settings


def typical_sigma(maps: Sequence[tuple[Array, Array | None]]) -> float:
    """The harmonic mean of maps over their good pixels, or else over all that they do not mask.

    It keeps the weights near or under 1. Much larger ones make the solvers ring.
    """
    sparse = lattice_stride([sigma.shape for sigma, _ in maps], _MOST_VALUES)
    for stride, masked in ((sparse, True), (1, True), (1, False)):
        kept = [lattice(sigma, stride, good if masked else None) for sigma, good in maps]
        values = np.concatenate([some[~np.isnan(some)] for some in kept])
        if values.size:
            values = np.maximum(values.astype(float), np.quantile(values, _QUIETEST))
            return float(1 / np.mean(1 / values))
    raise ValueError(
        "noise_level masks every pixel: all its values are zero, NaN or infinite. It must be the "
        "standard deviation of each pixel's noise, or 'auto'."
    )


def _without_defects(image: Observation, blur: Blur, known: Calibration) -> Observation:
    """The search takes many copies of an image, so a large one is searched in tiles."""
    if known.sensor is None or blur.psfs is None:
        return image
    if (tiles := tiles_of(image.pixels.shape, blur, _MASKS)) is None:
        return mended(image, defects_in(image, blur, known), known.sensor)
    found = defects_by_tiles(
        lambda tile, place: defects_in(tile, blur.for_parts(place.region), known), image, tiles
    )
    return mended(image, found, known.sensor)


def _linearized(
    image: Observation, blur: Blur, known: Calibration, place: Place | None = None
) -> Observation:
    """This takes a restoration, so a large image goes in tiles."""
    if known.light is None or not image.good_share():
        return image
    if place and place.blur.boundary == "zero":
        # Beside zeros the light falls off, and the curve bends that as it does edges.
        pixels = place.with_margins(lambda x, own: transfer.linearized(x, own, known).pixels, image)
        return replace(image, pixels=pixels)
    if place or (tiles := tiles_of(image.pixels.shape, blur, 1 + _MASKS)) is None:
        return transfer.linearized(image, blur, known)

    def change_in(tile: Observation, place: Place) -> Array:
        own = blur.for_parts(place.region)
        if blur.is_free_form and len(tile.pixels) == 3 and tile.good_share():
            return transfer.bend_of_brightness(tile, own, known)  # 0.1 dB for a third of the time
        linear = _linearized(tile, own, known, place).pixels
        change, good = np.zeros(linear.shape, tile.dtype), tile.where_good()
        return np.subtract(tile.pixels, linear, out=change, where=good, casting="unsafe")

    change = np.empty(image.pixels.shape, image.dtype)
    for position, part in tiles.map(change_in, image):
        tiles.blend(change, position, part)
    return replace(image, pixels=np.subtract(image.pixels, change, out=change, casting="unsafe"))


#: What a stage's finding does to each image, before later stages or a solver see it.
CORRECTIONS: dict[Stage, Correction] = {
    describe_psf: background.without_pattern,
    want_defects: _without_defects,
    transfer.find_lights: transfer.apart_from_lights,
    transfer.measure_light: _linearized,
    background.find_background: background.with_background,
}
