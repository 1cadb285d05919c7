"""Regions of one exact value that end in a step: padding, fill values, dead lines and clusters.

Black sky and a white page are of one value too, but the blur gives them a soft edge.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..noise._sampling import lattice, lattice_stride
from .optics import Optics

_FEWEST_EDGES = 8  # pairs of pixels; a region with fewer is left to the search for spikes
_FEWEST_PIXELS = 4
# For each width of a rim that interpolation left: how many times the power of the next steps
# inwards the step across it must have. Lower ratios take clipped shadows for padding.
_STEP_RATIOS = (6.0, 12.0, 16.0)
_LEAST_STEP = 0.02  # of the contrast; compression leaves lower steps, and they do not ring
_BLURRED = 0.6  # along an axis where a real edge rises faster, no step proves anything
# Shares of a region's edge. Beyond most of it lies more than the image of one point, and beyond
# some the image is not flat, as a drawing is.
_THICK, _ALIVE = 0.7, 0.2
_RAGGED = 1.5  # times the outline of its bounding box; a page of text has a far longer edge
_NARROWEST_PADDING = 5  # a narrower gap is filled in well from its sides
_FAR = 20  # times the contrast below the image, a value is a marker whatever its shape
_HUGE = 1e30  # and so is one near the end of float32
_SAMPLES = 2**12


def _faces(image: Array) -> Iterator[Array]:
    for axis, size in enumerate(image.shape):
        if size > 1 and image.size > size:
            yield from (image.take(end, axis).ravel() for end in (0, -1))


def _suspects(image: Array, low: float, high: float, axes: tuple[int, ...]) -> list[float]:
    """The extremes, zero, what is common on the frame, and what whole lines are stuck at."""
    values = {low, high, 0.0}
    for face in _faces(image):
        levels, counts = np.unique(face[:: max(len(face) // _SAMPLES, 1)], return_counts=True)
        if counts.max() >= max(_FEWEST_EDGES, counts.sum() / 10):
            values.add(float(levels[counts.argmax()]))
    if image.ndim == 1:
        values |= {float(image[0]), float(image[-1])}
    return sorted((v for v in values if low <= v <= high), key=abs, reverse=True)


def _edges(image: Array, region: Array, optics: Optics) -> tuple[Array, Array]:
    """For each step out of `region`: its flat index, and the pixels met on the way.

    The last of those lies beyond the image of a point.
    """
    places, walks = [np.empty(0, np.intp)], [np.empty((7, 0), image.dtype)]
    for axis, size in enumerate(image.shape):
        if size < _FEWEST_EDGES or optics.steepest(axis) > _BLURRED:
            continue
        where = np.nonzero(np.diff(region, axis=axis))
        outwards = np.where(region[where], 1, -1)
        start = where[axis] + (outwards < 0)
        reach = np.array([1, 2, 3, 4, 5, 6, optics.width(axis) + 3])[:, None]
        index = [*where[:axis], np.clip(start + reach * outwards, 0, size - 1), *where[axis + 1 :]]
        walks.append(image[tuple(index)])
        places.append(np.ravel_multi_index((*where[:axis], start, *where[axis + 1 :]), image.shape))
    places, walk = np.concatenate(places), np.hstack(walks).astype(float)
    known = np.isfinite(walk).all(axis=0)
    return places[known], walk[:, known]


def _regions(
    image: Array, region: Array, value: float, contrast: float, is_top: bool, optics: Optics
) -> Iterator[tuple[tuple[slice, ...], Array, int]]:
    """The parts of `region` that end in a step: each one's box, its pixels there, and its rim."""
    places, walk = _edges(image, region, optics)
    rims = range(len(_STEP_RATIOS))
    across = np.array([walk[rim] - value for rim in rims]) ** 2
    onwards = np.array([walk[2 * rim + 1] - walk[rim] for rim in rims]) ** 2
    ratios, least = np.array(_STEP_RATIOS)[:, None], (_LEAST_STEP * contrast) ** 2
    if np.count_nonzero((across > np.maximum(ratios * onwards, least)).any(axis=0)) < min(
        _FEWEST_EDGES, 2 ** (image.ndim - 1) * image.ndim
    ):
        return
    labels, count = ndimage.label(region)
    owner = labels.flat[places]

    def total(values: Array) -> Array:
        return np.bincount(owner, values, count + 1)

    edges = total(np.ones(len(owner)))
    power, after = (np.array([total(row) for row in rows]) for rows in (across, onwards))
    steps = power > np.maximum(ratios * after, least * edges)
    steps &= total(across[-1] * (walk[-1] != value)) > _THICK * power[-1]
    steps &= total(walk[2] != walk[4]) > _ALIVE * edges
    steps &= np.bincount(labels[region], minlength=count + 1) >= _FEWEST_PIXELS
    steepest = max(optics.steepest(axis) for axis in optics.axes)
    boxes = ndimage.find_objects(labels) if steps.any() else []
    for label in np.flatnonzero(steps.any(axis=0)):
        box, rim = boxes[label - 1], int(steps[:, label].argmax())
        sides = np.array([part.stop - part.start for part in box])
        on_frame = any(p.start == 0 or p.stop == n > 1 for p, n in zip(box, image.shape, strict=True))
        compact = edges[label] <= _RAGGED * 2 * np.sum(sides.prod() / sides)
        # A clipped highlight has a steep edge too, and is seldom cut by the frame alone.
        could_be_real = is_top or not on_frame
        if compact and not (could_be_real and rim and (rim + 1) * steepest > _BLURRED):
            inner = total((walk[2] - walk[1]) ** 2)[label]
            yield box, labels[box] == label, rim or int(after[0, label] > 3 * inner)


def _is_padding(box: tuple[slice, ...], pixels: Array, shape: tuple[int, ...], axes: tuple[int, ...]) -> bool:
    """Whether a region is wide, or runs along the frame. Others are dead pixels of the sensor."""
    sizes = [_NARROWEST_PADDING if axis in axes else 1 for axis in range(pixels.ndim)]
    for axis in range(pixels.ndim):
        for end, touches in ((0, box[axis].start == 0), (-1, box[axis].stop == shape[axis])):
            face = pixels.take(end, axis)
            thick = min((p.stop - p.start for a, p in enumerate(box) if a in axes and a != axis), default=_FEWEST_EDGES)
            if touches and axis in axes and thick >= _FEWEST_EDGES and face.any():
                return True
    return bool(ndimage.minimum_filter(pixels, sizes, mode="constant").any())


def find_stuck(image: Array, optics: Optics) -> tuple[Array | None, Array | None]:
    """In one channel, with NaN where it is masked: its padding, and the other stuck pixels."""
    padding, dead = np.zeros((2, *image.shape), bool)
    stride = lattice_stride([image.shape], _SAMPLES)
    low, high = float(np.fmin.reduce(image, None)), float(np.fmax.reduce(image, None))
    for value in _suspects(image, low, high, optics.axes) if low < high else ():
        region = image == value
        if value >= 0 and np.count_nonzero(region) < _FEWEST_PIXELS:
            continue
        others = lattice(image, stride)
        others = others[np.isfinite(others) & (others != value)]
        if others.size < _FEWEST_EDGES:
            continue
        darkest, brightest = np.quantile(others.astype(float), [0.01, 0.99])
        contrast = brightest - darkest
        if 0 < _FAR * contrast < min(darkest, 0) - value or abs(value) > _HUGE > abs(brightest):
            rest = image[~region]
            if abs(value) > _HUGE or np.fmin.reduce(rest) - value > _FAR / 2 * contrast:
                padding |= region
                image = np.where(region, np.nan, image)
                continue
        if np.count_nonzero(region) < _FEWEST_PIXELS:
            continue
        for box, pixels, rim in _regions(image, region, value, contrast, value == high, optics):
            is_padding = _is_padding(box, pixels, image.shape, optics.axes)
            (padding if is_padding else dead)[box] |= pixels
            if rim:
                grown = tuple(slice(max(part.start - rim, 0), part.stop + rim) for part in box)
                whole = np.zeros(image.shape, bool)
                whole[box] = pixels
                dead[grown] |= ndimage.maximum_filter(whole[grown], 2 * rim + 1)
    dead &= ~padding
    return (padding if padding.any() else None), (dead if dead.any() else None)
