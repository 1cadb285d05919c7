"""Bad pixels, lines, stripes and padding. Each image is searched; what recurs is the sensor's."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._messages import Message
from ..._model import Blur, Calibration, Defects, Observation, Sensor
from ..._typing import Array
from ...psf._models import SHARPEST, gaussian
from ..sample import Sample
from .optics import Optics
from .search import find_defects

_FAR = 20  # times the peak; a tile of one such value lies wholly in a fill


def want_defects(sample: Sample, known: Calibration) -> Calibration:
    return replace(known, sensor=Sensor()) if known.has_psf and sample.settings.defects else known


def defects_in(image: Observation, blur: Blur, known: Calibration) -> list[Defects]:
    """Those of each channel."""
    assert known.sensor is not None
    assert blur.psfs is not None
    if known.noise.level and (value := image.only_value()) is not None:
        height = (value - known.offset) / known.peak
        if abs(height) > _FAR or (height < -1 and not known.signed):
            return [Defects(padding=good.copy()) for good in image.where_good()]
    optics, striped, found = Optics(blur.psfs, image.space), known.sensor.striped, []
    # In a JPEG, all that is sharp is in the brightness, and so shows in green.
    for channel in map(image.cut, [1] if known.halved_chroma else range(len(image.pixels))):
        plane, good = np.ascontiguousarray(channel.pixels, image.dtype), channel.good()
        found.append(find_defects(plane, good, optics, striped, channel.noise_map))
        if found[-1].stripes and known.estimate is not None:
            # An estimate that lacks the PSF's sharp core would take lines of text for stripes.
            sharpest = Optics(gaussian(SHARPEST, ndim=known.ndim)[None], image.space)
            if not find_defects(plane, good, sharpest, striped).stripes:
                found[-1].stripes = {}
    return found * len(image.pixels) if known.halved_chroma else found


def mended(observation: Observation, found: list[Defects], sensor: Sensor) -> Observation:
    """With what was `found` masked, and stripes taken out."""
    pixels = observation.pixels
    padding, bad = (_stacked([getattr(one, name) for one in found]) for name in ("padding", "bad"))
    if sensor.bad is not None and sensor.shape == pixels.shape:
        bad = np.zeros(pixels.shape, bool) if bad is None else bad
        bad.flat[sensor.bad] = True
    mask = observation.mask
    for holes in (padding, bad):
        if holes is not None:
            mask = ~holes if mask is None else mask & ~holes
    if any(one.stripes for one in found):
        pixels = pixels.astype(observation.dtype, order="C")
        for plane, one in zip(pixels, found, strict=True):
            holds_data = True if one.padding is None else ~one.padding
            np.subtract(plane, sum(one.stripes.values()), out=plane, where=holds_data)
    ready = replace(observation, pixels=pixels, mask=mask, padding=padding, defects=tuple(found))
    return replace(ready, findings=tuple(describe_defects(ready, bad)))


def _stacked(masks: list[Array | None]) -> Array | None:
    if all(mask is None for mask in masks):
        return None
    return np.stack(np.broadcast_arrays(*(False if mask is None else mask for mask in masks)))


def remember_sensor(sample: Sample, known: Calibration) -> Calibration:
    """Keep what most images share. One image cannot tell a hot pixel from a cosmic ray."""
    if known.sensor is None:
        return known
    shape = sample.observations[0].pixels.shape
    alike = [one for one in sample.observations if one.pixels.shape == shape]
    striped: Counter[int] = Counter()
    seen: list[Array] = [np.empty(0, np.intp)]
    for channels in (one.defects for one in alike):
        striped.update({axis for found in channels for axis in found.stripes})
        masks = [found.bad if len(alike) > 1 else found.bad_lines(shape[1:]) for found in channels]
        if (bad := _stacked(masks)) is not None:
            seen.append(np.flatnonzero(bad))
    places, times = np.unique(np.concatenate(seen), return_counts=True)
    recurring = places[2 * times > len(alike)]
    axes = tuple(sorted(axis for axis, times in striped.items() if 2 * times > len(alike)))
    return replace(known, sensor=Sensor(shape, recurring if recurring.size else None, axes))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_defects(observation: Observation, bad: Array | None) -> Iterator[Message]:
    found, padding = observation.defects, observation.padding
    letters = observation.axes or "YX".rjust(len(observation.space), "Z")
    names = [{"Y": "row", "X": "column"}.get(letter, "line") for letter in letters]
    if padding is not None:
        values = tuple(np.unique(observation.pixels[padding]).tolist())
        count, listed = int(padding.any(axis=0).sum()), ", ".join(f"{v:g}" for v in values)
        what = f"{counted(count, 'pixel')} of padding or fill, of value {listed}"
        fact = f"Left {what}, out of the fit and unchanged."
        yield Message("padding", fact, count=count, fill_values=values)
    single: Any = np.zeros(0, bool) if bad is None else bad.any(axis=0)
    for axis in sorted({axis for one in found for axis in one.lines}):
        lines = np.unique(np.concatenate([one.lines[axis] for one in found if axis in one.lines]))
        np.moveaxis(single, axis, 0)[lines] = False
        fact = f"Filled in {counted(len(lines), 'dead or hot ' + names[axis])}."
        yield Message("bad_lines", fact, count=len(lines), axis=int(axis))
    if count := int(single.sum()):
        rim = "" if padding is None else ", or the padding's rim"
        causes = f"hot or dead pixels, cosmic rays{rim}"
        fact = f"Filled in {counted(count, 'bad pixel')}, too sharp to be real: {causes}."
        yield Message("bad_pixels", fact, count=count)
    for axis in sorted({axis for one in found for axis in one.stripes}):
        size = max(float(one.stripes[axis].std()) for one in found if axis in one.stripes)
        fact = f"Took out stripes: the {names[axis]}s had offsets of about {size:.2g}."
        yield Message("stripes", fact, size=size, axis=int(axis))
