"""Bad pixels, lines, stripes and padding. Each image is searched; what recurs is the sensor's."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._messages import Message
from ..._model import Blur, Calibration, Defects, Observation, Sensor
from ..._priors.smoothing import fill_holes
from ..._typing import Array
from ...noise._sampling import lattice, lattice_stride
from ...psf._models import SHARPEST, gaussian
from ..stages import Sample
from .lines import find_lines, find_stripes
from .optics import Optics, spread_along
from .spikes import beside_highlights, find_spikes
from .stuck import find_stuck

_BAD_LINE = 0.4  # a line with this share of bad pixels is bad where it happens to look right too
_SHORTEST_LINE = 16
# A defect is this many counts or photons high, and this share of the contrast. Chance, and the
# errors of compression, stay below that.
_COUNTS, _CONTRAST = 8, 0.06
_EMPTY = 0.3  # of the pixels have no photon, where single ones matter
_SAMPLES = 2**12
_FAR = 20  # times the peak; a tile of one such value lies wholly in a fill


def _least_height(image: Array, good: Array | None) -> float:
    """Below this no defect is looked for."""
    values = np.sort(lattice(image, lattice_stride([image.shape], _SAMPLES), good))
    steps = np.diff(values)
    if not (steps > 0).any():
        return 0.0
    tail, count = values.size // 100, float(steps[steps > 0].min())
    # Counts over an uneven exposure are no whole numbers, but one photon still stands over none.
    if (empty := np.count_nonzero(values == values[0])) > _EMPTY * values.size:
        count = max(count, float(values[empty + (values.size - empty) // 10] - values[0]))
    return max(_COUNTS * count, _CONTRAST * float(values[-1 - tail] - values[tail]))


def _mostly_marked(marked: Array, axis: int) -> Array:
    length = marked.size // marked.shape[axis]
    if length < _SHORTEST_LINE or not marked.any():
        return np.empty(0, np.intp)
    share = spread_along(marked, axis) / length
    return np.flatnonzero(share > max(_BAD_LINE, 2 * share.mean()))


def find_defects(
    image: Array,
    good: Array | None,
    optics: Optics,
    striped: Collection[int] = (),
    sigma: Array | None = None,
) -> Defects:
    """All the searches in one channel of floats, in the order in which none misleads the next.

    Stripes are known to run across the axes `striped`. `sigma` is each pixel's noise, if known.
    """
    found = Defects()
    if not optics.axes or (good is not None and not good.any()):
        return found
    padding, bad = find_stuck(image if good is None else np.where(good, image, np.nan), optics)
    absent = padding if good is None else padding | ~good
    if bad.any():
        bad &= ~beside_highlights(np.where(absent, image[~absent].min(), image), optics)

    def rest() -> tuple[Array, Array | None]:
        """The image with all that was found so far filled in, and where it is to be trusted."""
        kept = ~(absent | bad)
        return (image, None) if kept.all() else (fill_holes(image[None], kept[None])[0], kept)

    filled, trusted = rest()
    least = _least_height(filled, trusted)
    for axis in optics.axes if len(optics.axes) > 1 else ():
        lines = find_lines(filled, trusted, optics, axis, least)
        if (lines := np.union1d(lines, _mostly_marked(bad, axis))).size:
            found.lines[axis] = lines
    if (in_lines := found.bad_lines(image.shape)) is not None:
        bad |= in_lines & ~padding
        filled, trusted = rest()
    if (spikes := find_spikes(filled, trusted, optics, least, sigma)).any():
        bad |= spikes
        filled, trusted = rest()
    found.padding = padding if padding.any() else None
    found.bad = bad if found.lines or bad.any() else None
    for axis in optics.axes:
        if (offsets := find_stripes(filled, trusted, optics, axis, axis in striped)) is not None:
            found.stripes[axis] = offsets
    return found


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
