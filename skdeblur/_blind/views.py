"""The parts of images that a PSF is estimated from: grey, in linear light, and without defects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._backend.kernels.threads import thread_map
from .._calibration.defects.optics import Optics
from .._calibration.defects.stage import find_defects
from .._model import Curve, Observation, Settings, to_light
from .._priors.smoothing import fill_holes
from .._typing import Array, Region, Shape
from ..noise._local import is_sparse
from ..noise._sampling import block_means, block_shape, blocks_by_slabs, lattice, lattice_stride
from ..noise._saturation import find_saturation
from ..psf._models import SHARPEST, gaussian

SMALLEST = 16  # pixels across; less has no spectrum to speak of
BLOCK = 8  # pixels; regions are placed to this precision
_TOUCHED = 0.25  # a pixel of a shrunk view is bad or clipped if this much of it is
_LEAST_STRENGTH = 0.25  # of the first region's; a further one with less adds nothing
VIEW_PIXELS = 768**2  # several times the largest PSF across
_OVERVIEW_PIXELS, _CELLS = 2**20, (4, 4)
_MOST_VIEWS, _PIXELS_PER_VIEW = 4, 2**20  # of one image; more take longer than its restoration
# With more separate defects a pixel, those that hide among them are sought under this σ.
_MANY_DEFECTS, _SHARPEST_AMONG_MANY = 0.002, 1.2
_STAR_RIM = 0.08  # a star's neighbouring pixels have at least this share of its height
_BEYOND_WHITE = 2.0  # values this many times white are in other units
_TAILS, _SAMPLES = (0.001, 0.999), 2**14  # the contrast lies between these quantiles of so many
_LEAST_GOOD = 0.25  # of a view; with less, the guesses in its holes pass for a blur


@dataclass(frozen=True)
class View:
    """Float32 values of about unit contrast. Bad pixels hold a smooth guess."""

    values: Array
    good: Array
    #: True where the light may have been more than the value says.
    clipped: Array
    #: How many of the image's pixels one of these is across.
    scale: float = 1

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def cut(self, region: Region) -> "View":
        return View(self.values[region], self.good[region], self.clipped[region], self.scale)

    def shrunk(self, factor: float) -> "View":
        from PIL import Image  # most calls can do without its import

        if factor == 1:
            return self
        size = int(self.shape[1] / factor), int(self.shape[0] / factor)
        box = (0, 0, size[0] * factor, size[1] * factor)

        def resized(array: Array, how: Image.Resampling) -> Array:
            return np.asarray(Image.fromarray(np.asarray(array, np.float32)).resize(size, how, box))

        def touched(mask: Array) -> Array:
            if not mask.any():
                return np.zeros(size[::-1], bool)
            return resized(mask, Image.Resampling.BOX) > _TOUCHED

        values = resized(self.values, Image.Resampling.LANCZOS)
        return View(values, ~touched(~self.good), touched(self.clipped), self.scale * factor)

    def middle(self, side: int) -> "View":
        starts = (max(n - side, 0) // 2 for n in self.shape)
        return self.cut(tuple(slice(start, start + side) for start in starts))

    def busiest(self, shape: Shape) -> "View":
        """The part of at most `shape` that has the strongest edges."""
        if np.less_equal(self.shape, shape).all():
            return self
        strength = edge_strength(self.values, self.good & ~self.clipped)
        return self.cut(strongest_regions(strength, self.shape, shape, 1)[0])


def edge_strength(values: Array, usable: Array) -> Array:
    """For each block, the size of the steps within it. Noise and single pixels count little."""
    coarse = block_means(np.where(usable, values, np.float32(np.nan)), 2)
    steps = (np.diff(coarse, axis=a, append=coarse.take([-1], a)) for a in range(coarse.ndim))
    squares = sum(step**2 for step in steps)
    return block_means(np.nan_to_num(squares), BLOCK // 2) ** 0.75


def strongest_regions(strength: Array, whole: Shape, shape: Shape, count: int) -> list[Region]:
    """Up to `count` regions of `shape` with the most `edge_strength`, each most of it new."""
    shape = tuple(np.minimum(shape, whole).tolist())
    blocks, left = [max(size // BLOCK, 1) for size in shape], strength.astype(float)
    regions: list[Region] = []
    most = 0.0
    while len(regions) < count:
        sums = left
        for axis, size in enumerate(blocks):
            running = np.cumsum(np.insert(sums, 0, 0, axis), axis).swapaxes(0, axis)
            sums = (running[size:] - running[:-size]).swapaxes(0, axis)
        most = max(most, sums.max())
        if regions and sums.max() <= _LEAST_STRENGTH * most:
            break
        # Of places that hold about as much, the middle one keeps the edges off the rim.
        good = np.argwhere(sums >= 0.98 * sums.max())
        corner = good[np.argmin(np.sum((good - good.mean(axis=0)) ** 2, axis=1))]
        left[tuple(map(slice, corner, corner + blocks))] = 0
        starts = np.minimum(corner * BLOCK, np.subtract(whole, shape))
        regions.append(tuple(map(slice, starts.tolist(), (starts + shape).tolist())))
    return regions


def best_parts(parts: Sequence[Observation], settings: Settings, most: int) -> list[Observation]:
    """Up to `most` of one image, with defects masked; the one with the strongest edges first.

    `parts` is the image alone, or pieces of it.
    """
    pixels = sum(math.prod(part.space) for part in parts)
    count = min(most, _MOST_VIEWS, max(pixels // _PIXELS_PER_VIEW, 1))
    if len(parts) > 1:
        parts = sorted(parts, key=lambda part: -_strength(part).sum())[:count]
    elif (shape := block_shape(parts[0].space, VIEW_PIXELS)) != parts[0].space:
        regions = strongest_regions(_strength(parts[0]), parts[0].space, shape, count)
        parts = [parts[0].cut((slice(None), *region)) for region in regions]
    return list(filter(None, thread_map(lambda part: _cleaned(part, settings), parts)))


def spread_parts(
    image: Observation, settings: Settings, side: int
) -> list[tuple[Observation, Array]]:
    """In each cell of a grid, the square with the strongest edges, cleaned, and its centre."""
    cell = np.floor_divide(image.space, _CELLS)

    def best_in(index: Shape) -> tuple[Any, Array]:
        part = image.cut((..., *map(slice, index * cell, np.add(index, 1) * cell)))
        (region,) = strongest_regions(_strength(part), part.space, (side, side), 1)
        centre = np.multiply(index, cell) + [(span.start + span.stop) / 2 for span in region]
        return _cleaned(part.cut((..., *region)), settings), centre

    return [one for one in thread_map(best_in, list(np.ndindex(_CELLS))) if one[0]]


def overview(image: Observation, settings: Settings) -> tuple[Observation | None, int]:
    """The whole of an image that is larger than a view, and the factor that it is shrunk by."""
    factor = 2 ** max(math.ceil(math.log(math.prod(image.space) / _OVERVIEW_PIXELS, 4)), 1)

    def means(planes: Array) -> Array:
        return np.array([block_means(one.astype(image.dtype), factor) for one in planes])

    good = image.good()
    mask = None if good is None else means(good) == 1
    shrunk = Observation(means(image.pixels), mask, encoding=image.encoding)
    return _cleaned(shrunk, settings), factor


def _strength(observation: Observation) -> Array:
    def in_slab(slab: Region) -> Array:
        grey, good = _grey(observation.cut((slice(None), *slab)))
        scale = float(np.abs(grey).max()) or 1.0  # squares of any units then fit in float32
        return edge_strength(grey / scale, good & ~_flat(grey)).astype(float) * scale**1.5

    return blocks_by_slabs(in_slab, observation.space, BLOCK, 2)


def _flat(grey: Array) -> Array:
    """Runs of the lowest or highest value. They may be padding, whose edge is the strongest."""
    same = grey[..., 1:] == grey[..., :-1]
    extreme = (grey == grey.min()) | (grey == grey.max())
    return extreme & np.concatenate([same[..., :1], same], axis=-1) if same.size else extreme


def _grey(observation: Observation) -> tuple[Array, Array]:
    """The mean of the channels, which is 0 where one of them is not good."""
    good, pixels = observation.good(), observation.pixels
    if good is None:
        return pixels.mean(axis=0, dtype=observation.dtype), np.ones(observation.space, bool)
    seen = good.reshape(len(good), -1).any(axis=1) | ~good.any()  # a channel may be wholly masked
    everywhere = np.asarray(good[seen].all(axis=0))
    return np.where(everywhere, pixels[seen], 0).mean(axis=0, dtype=observation.dtype), everywhere


def _cleaned(part: Observation, settings: Settings) -> Observation | None:
    """Cut to its good pixels, if there are enough. Bad ones are 0."""
    grey, given = map(np.ascontiguousarray, _grey(part))
    if not given.any():
        return None
    good = given
    offsets: Any = 0
    for sigma in (SHARPEST, _SHARPEST_AMONG_MANY) if settings.defects else ():
        optics = Optics(gaussian(sigma, ndim=grey.ndim)[None], grey.shape, is_sharpest=True)
        found = find_defects(grey, None if given.all() else given, optics)
        if found.bad is not None and is_sparse(grey):
            found.bad = _without_stars(found.bad, grey)
        for holes in (found.padding, found.bad):
            good = good if holes is None else good & ~holes
        offsets = sum(found.stripes.values(), np.zeros((), grey.dtype))
        specks = 0 if found.bad is None else ndimage.label(found.bad, np.ones((3,) * grey.ndim))[1]
        if specks < _MANY_DEFECTS * grey.size:
            break
    box = next(iter(ndimage.find_objects(good.view(np.uint8))), None)
    if box is None or good[box].mean() < _LEAST_GOOD or max(good[box].shape) < SMALLEST:
        return None
    seen = np.broadcast_to(good, part.pixels.shape)
    seen = seen if (own := part.good()) is None else seen & own
    pixels = np.where(seen, part.pixels - offsets, 0).astype(grey.dtype)
    cleaned = Observation(pixels, None if seen.all() else seen, encoding=part.encoding)
    return cleaned.cut((slice(None), *box))


def _without_stars(bad: Array, grey: Array) -> Array:
    """A star's core may be as sharp as a hot pixel, but its light goes on all round it."""
    ground = np.median(grey)
    return bad & ~(ndimage.median_filter(grey, 3) - ground > _STAR_RIM * abs(grey - ground))


def view_of(part: Observation, settings: Settings, curve: Curve) -> View | None:
    """Of one of the `best_parts`. None if it is flat."""
    level, white = settings.saturation, part.encoding.white
    if isinstance(level, str):
        level = find_saturation([(part.pixels, part.mask)])
    clipped: Any = np.any(part.pixels >= (np.inf if level is None else level), axis=0)
    if curve != "linear" and part.pixels.max() <= _BEYOND_WHITE * white:
        part = replace(part, pixels=to_light(part.pixels / white, curve))
    grey, good = _grey(part)
    values = _of_unit_contrast(grey, good)
    return None if values is None else View(values, good, clipped)


def _of_unit_contrast(grey: Array, good: Array) -> Array | None:
    stride = lattice_stride([grey.shape], _SAMPLES)
    some = lattice(grey, stride)[lattice(good, stride)]
    low, high = np.quantile(some if some.size else grey[good], _TAILS)
    # A few stars lie wholly above any quantile.
    contrast = max(high - low, (grey.max(where=good, initial=low) - low) / 20)
    if not contrast > 0:
        return None
    values = (np.where(good, grey - low, 0) / contrast).astype(np.float32)
    return fill_holes(values[None], good[None])[0]
