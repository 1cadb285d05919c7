"""Regions of one exact value that end in a step: padding, fill values, dead lines and clusters.

Black sky and a white page are of one value too, but the blur gives them a soft edge.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..._typing import Array, Region, Shape
from ...noise._sampling import lattice, lattice_stride
from .optics import Optics

_FEWEST_EDGES = 8  # pairs of pixels; a region with fewer is left to the search for spikes
_FEWEST_PIXELS = 4
# For each width of a rim that interpolation left: how many times the power of the next steps
# inwards the step across it must have. Lower ratios take clipped shadows for padding.
_STEP_RATIOS = (6.0, 12.0, 16.0)
# A step's least height, as a share of the contrast and in counts. Compression leaves lower ones.
_LEAST_STEP, _FEWEST_COUNTS = 0.04, 8
# Shares of a long edge: beyond most of it lies noise, and beyond hardly any the value again.
_NOISY_SHARE, _RARE_SHARE, _LONG_EDGE = 0.5, 0.05, 32
_MIXED = 3.0  # a first step with this many times the power of the second crosses a mixed pixel
_MOST_STEEPNESS = 0.6  # along an axis where a real edge rises faster, no step proves anything
# Shares of a region's edge. Beyond most of it lies more than the image of one point, and beyond
# some the image is not flat, as a drawing is.
_EXTENDED, _NOT_FLAT = 0.7, 0.2
_ROUNDING = 1e-6  # of the least step: what an FFT leaves in a flat image
# The share of a region's edge that must be a step. Zero padding shows none against a dark scene.
_STEPPED, _STEPPED_ZERO = 0.5, 0.08
_MOST_OUTLINE = 1.5  # times the outline of its bounding box; a page of text has a far longer edge
_NARROWEST_PADDING = 5  # a narrower gap is filled in well from its sides
_MARKER_DEPTH = 20  # times the contrast below the image, a value is a marker whatever its shape
_HUGE = 1e30  # and so is one near the end of float32
_SAMPLES = 2**12


def _suspect_values(image: Array, low: float, high: float) -> list[float]:
    """The extremes, zero, and what is common on the frame."""
    values = {low, high, 0.0}
    axes = [axis for axis, size in enumerate(image.shape) if 1 < size < image.size]
    for face in (image.take(end, axis).ravel() for axis in axes for end in (0, -1)):
        levels, counts = np.unique(face[:: max(len(face) // _SAMPLES, 1)], return_counts=True)
        if counts.max() >= max(_FEWEST_EDGES, counts.sum() / 10):
            values.add(float(levels[counts.argmax()]))
    if image.ndim == 1:
        values |= {float(image[0]), float(image[-1])}
    return sorted((v for v in values if low <= v <= high), key=abs, reverse=True)


def _edge_profiles(image: Array, region: Array, optics: Optics) -> tuple[Array, Array]:
    """For each edge pixel of `region`: its flat index, and a column of the values outwards of it.

    Those lie 1 to 6 pixels out, and the last beyond the reach of the PSF.
    """
    places, profiles = [np.empty(0, np.intp)], [np.empty((7, 0), image.dtype)]
    for axis, size in enumerate(image.shape):
        if size < _FEWEST_EDGES or optics.steepest(axis) > _MOST_STEEPNESS:
            continue
        steps = np.diff(region, axis=axis)
        where = np.unravel_index(np.flatnonzero(steps), steps.shape)  # quicker than nonzero
        outwards = np.where(region[where], 1, -1)
        start = where[axis] + (outwards < 0)
        reach = np.array([1, 2, 3, 4, 5, 6, optics.width(axis) + 3])[:, None]
        index = [*where[:axis], np.clip(start + reach * outwards, 0, size - 1), *where[axis + 1 :]]
        profiles.append(image[tuple(index)])
        places.append(np.ravel_multi_index((*where[:axis], start, *where[axis + 1 :]), image.shape))
    profile = np.hstack(profiles).astype(float)
    known = np.isfinite(profile).all(axis=0)
    return np.concatenate(places)[known], profile[:, known]


def _stepped_regions(
    image: Array, region: Array, value: float, least_step: float, is_maximum: bool, optics: Optics
) -> Iterator[tuple[Region, Array, int]]:
    """The parts of `region` that end in a step: each one's box, its pixels there, and its rim."""
    places, profile = _edge_profiles(image, region, optics)
    # For each width of a rim: the squared step across it, and the squared range beyond it.
    rims, ratios = range(len(_STEP_RATIOS)), np.array(_STEP_RATIOS)[:, None]
    across = np.array([profile[rim] - value for rim in rims]) ** 2
    beyond = np.array([np.ptp(profile[rim : 2 * rim + 2], axis=0) for rim in rims]) ** 2
    if not (across > np.maximum(ratios * beyond, least_step**2)).any():
        return
    labels, count = ndimage.label(region)
    label_of, rounding = labels.flat[places], _ROUNDING * least_step

    def total(values: Array) -> Array:
        """Over each region's edge."""
        return np.bincount(label_of, values, count + 1)

    edges, slopes = total(np.ones(len(label_of))), np.diff(profile[1:5], axis=0)
    power, power_beyond = (np.array([total(row) for row in rows]) for rows in (across, beyond))
    steps = power > np.maximum(ratios * power_beyond, least_step**2 * edges)
    # One value is no flaw if the surroundings are constant along the edge too, as among bars. In
    # `order`, a pixel's neighbour along the edge is one back, or two if opposite sides alternate.
    order, varies = np.argsort(label_of, kind="stable"), np.ones(len(label_of), bool)
    for back in (1, 2) if image.ndim > 1 else ():
        varies[order] &= profile[2, order] != np.roll(profile[2, order], back)
    is_varied = total(varies) > _NOISY_SHARE * edges
    steps[1:] &= is_varied
    # Noise that sets in at once is as telling as a step. Clipped noise sets in by degrees.
    turns = slopes.min(axis=0) * slopes.max(axis=0) < -(rounding**2)
    is_noisy = is_varied & (total(turns) > _NOISY_SHARE * edges)
    recurs = total((profile == value).any(axis=0)) >= _RARE_SHARE * edges
    abrupt = is_noisy & ~recurs & (edges >= _LONG_EDGE)
    differs_far_out = abs(profile[-1] - value) > rounding
    is_candidate = total(across[-1] * differs_far_out) > _EXTENDED * power[-1]
    is_candidate &= total(differs_far_out) > _NOT_FLAT * edges
    # A few pixels of sky share a value by chance, and may touch a star.
    stepped_edges = total(across.max(axis=0) > least_step**2)
    steps &= stepped_edges > (_STEPPED if value else _STEPPED_ZERO) * edges
    is_candidate &= total(abs(profile[2] - profile[4]) > rounding) > _NOT_FLAT * edges
    is_candidate &= np.bincount(labels[region], minlength=count + 1) >= _FEWEST_PIXELS
    if is_maximum:  # a clipped star has a steep edge too, but a short one
        is_candidate &= edges >= min(_LONG_EDGE, image.size // max(image.shape))
    is_proved = is_candidate & (steps.any(axis=0) | abrupt)
    if not is_proved.any():
        return
    steepest, boxes = max(map(optics.steepest, optics.axes)), ndimage.find_objects(labels)
    mixed, padding_rim = power_beyond[0] > _MIXED * total(slopes[0] ** 2), None
    for label in [*np.flatnonzero(is_proved), *np.flatnonzero(is_candidate & ~is_proved)]:
        box, rim = boxes[label - 1], int(steps[:, label].argmax())
        sides = np.array([part.stop - part.start for part in box])
        on_frame = bool(_faces_touched(box, image.shape))
        if edges[label] > _MOST_OUTLINE * 2 * np.sum(sides.prod() / sides):
            continue
        if is_maximum and _may_be_streak(labels[box] == label, box, image.shape, optics):
            continue
        if not is_proved[label]:  # one corner of a rotated image is evidence for the others
            if on_frame and padding_rim is not None and edges[label] >= _FEWEST_EDGES:
                yield box, labels[box] == label, padding_rim
            continue
        # A highlight, or a shadow within the frame, may be real unless its edge proves otherwise.
        is_certain = steps[rim, label] and (not rim or (rim + 1) * steepest <= _MOST_STEEPNESS)
        if is_certain or (on_frame and not is_maximum):
            rim = rim or int(mixed[label] and (sides[list(optics.axes)] > 2).all())
            if on_frame and edges[label] >= _LONG_EDGE:
                padding_rim = max(padding_rim or 0, rim)
            yield box, labels[box] == label, rim


def _may_be_streak(pixels: Array, box: Region, shape: Shape, optics: Optics) -> bool:
    """A bright enough light ends in a step too, but not as a box, nor far along the frame."""
    axes = _faces_touched(box, shape)
    along = max((pixels.take([0, -1], axis).sum() for axis in axes), default=0)
    return not pixels.all() and along < sum(optics.psfs.shape[1:])


def _mark_rim(marks: Array, box: Region, pixels: Array, rim: int) -> None:
    """Mark the pixels that interpolation mixed with a region."""
    # A thin wedge goes on along the frame for as far as it takes to lose one pixel of depth.
    sides = [side for side in pixels.shape if side > 1] or [1]
    tip = rim + min(-(-2 * max(sides) // min(sides)), max(sides))
    grown = tuple(slice(max(part.start - tip, 0), part.stop + tip) for part in box)
    near = np.zeros(marks[grown].shape, bool)
    starts = [part.start - outer.start for part, outer in zip(box, grown, strict=True)]
    near[tuple(map(slice, starts, np.add(starts, pixels.shape)))] = pixels
    marks[grown] |= ndimage.maximum_filter(near, 2 * rim + 1)
    for axis in _faces_touched(box, marks.shape) if marks.ndim > 1 else ():
        for end in (0, -1):
            if (box[axis].stop == marks.shape[axis]) if end else (box[axis].start == 0):
                face = np.moveaxis(marks[grown], axis, 0)[end]
                face |= ndimage.maximum_filter(near.take(end, axis), 2 * tip + 1)


def _faces_touched(box: Region, shape: Shape) -> list[int]:
    """The axes at whose ends a box meets the frame."""
    ends = enumerate(zip(box, shape, strict=True))
    return [axis for axis, (part, n) in ends if n > 1 and (part.start == 0 or part.stop == n)]


def _is_padding(box: Region, pixels: Array, shape: Shape, axes: tuple[int, ...]) -> bool:
    """Whether a region is wide, or runs along the frame. Others are dead pixels of the sensor."""
    for axis in set(axes) & set(_faces_touched(box, shape)):
        if all(pixels.shape[other] >= _FEWEST_EDGES for other in axes if other != axis):
            return True
    sizes = [_NARROWEST_PADDING if axis in axes else 1 for axis in range(pixels.ndim)]
    return bool(ndimage.minimum_filter(pixels, sizes, mode="constant").any())


def _is_marker(value: float, image: Array, darkest: float, contrast: float) -> bool:
    """Whether a value lies so far from all others that it marks missing data in any shape."""
    if abs(value) > _HUGE:
        return abs(darkest) + contrast < _HUGE
    far = value.is_integer() and 0 < _MARKER_DEPTH * contrast < min(darkest, 0) - value
    return far and np.fmin.reduce(image[image != value]) - value > _MARKER_DEPTH / 2 * contrast


def find_stuck(image: Array, optics: Optics) -> tuple[Array, Array]:
    """In one channel, with NaN where it is masked: its padding, and the other stuck pixels."""
    padding, dead = np.zeros(image.shape, bool), np.zeros(image.shape, bool)
    stride = lattice_stride([image.shape], _SAMPLES)
    low, high = float(np.fmin.reduce(image, None)), float(np.fmax.reduce(image, None))
    for value in _suspect_values(image, low, high) if low < high else ():
        region = image == value
        if 0 <= value <= _HUGE and np.count_nonzero(region) < _FEWEST_PIXELS:
            continue
        others = lattice(image, stride)
        others = others[np.isfinite(others) & (others != value)]
        if others.size < _FEWEST_EDGES:
            others = image[np.isfinite(image) & ~region]
        if others.size == 0:
            continue
        darkest, brightest = np.quantile(others.astype(float), [0.01, 0.99])
        contrast, gaps = brightest - darkest, np.diff(np.unique(others))
        if _is_marker(value, image, darkest, contrast):
            padding |= region
            image = np.where(region, np.nan, image)
            continue
        if np.count_nonzero(region) < _FEWEST_PIXELS:
            continue
        one_count = float(gaps.min()) if gaps.size else 0
        least_step = max(_LEAST_STEP * contrast, _FEWEST_COUNTS * one_count)
        if value == 0:  # in a black sky without noise, an FFT leaves islands of exact zeros
            rounding = _ROUNDING * least_step
            almost_zero = (image < rounding) & (image > -rounding) & ~region
            if almost_zero.any():
                region &= ~ndimage.maximum_filter(almost_zero, 3)
        found = _stepped_regions(image, region, value, least_step, value == high, optics)
        for box, pixels, rim in found:
            is_padding = _is_padding(box, pixels, image.shape, optics.axes)
            (padding if is_padding else dead)[box] |= pixels
            if rim:
                _mark_rim(dead, box, pixels, rim)
    return padding, dead & ~padding
