"""The parts of a large image that are read at once, to calibrate on and for trials."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._blind.views import BLOCK, VIEW_PIXELS
from .._checks import no_good_pixel
from .._inputs.batch import has_lazy
from .._model import Blur, Observation
from .._typing import Array, Region, Shape
from ..noise import _sampling as sampling
from .grid import LARGEST_TILE, SMALLEST_TILE

#: An image of up to this many pixels is its own sample.
SAMPLED_PIXELS = sampling.MOST_PIXELS
_PSF_IMAGES, _PSF_PARTS = 8, 16  # that are read to estimate a PSF: some ten million pixels
_STEP_PARTS = 16  # they cover an image of one tile's size
_SERIES_IMAGES = (8, 64)  # the fewest and the most that are read to stand for a series
_FADED_SHARE = 8  # a part fades over this fraction of its width: more hides more of its noise


def _read(images: Observation, regions: list[Region], most: int) -> dict[Shape, list[Observation]]:
    """For at `most` so many images from all over a stack, these parts, all in one read."""
    leading = images.pixels.shape[: -len(regions[0]) - 1]
    flat = sampling.spread_starts(math.prod(leading), 1, most)
    indices = [tuple(map(int, np.unravel_index(index, leading))) for index in flat]
    arrays = [[images.cut((*index, ..., *at)).arrays for at in regions] for index in indices]
    read = zip(indices, _computed(arrays, images), strict=True)
    return {index: list(itertools.starmap(images.with_arrays, parts)) for index, parts in read}


def sample_for_psf(images: Observation, ndim: int, share: float) -> list[list[Observation]]:
    """For some images, read parts from all over. `share` of what may be read goes to these."""
    leading, space = images.pixels.shape[: -ndim - 1], images.pixels.shape[-ndim:]
    count = min(math.prod(leading), max(round(share * _PSF_IMAGES), 1))
    most = max(round(share * _PSF_PARTS / count), 1)
    regions = sampling.spread_regions(space, sampling.block_shape(space, VIEW_PIXELS), most)
    return list(_read(images, regions, count).values())


def sample_for_steps(image: Observation) -> list[Observation]:
    """Read a tile's worth of one image, in parts that have less border than those of `sample`."""
    shape = sampling.block_shape(image.space, LARGEST_TILE // _STEP_PARTS)
    parts = _read(image, sampling.spread_regions(image.space, shape, _STEP_PARTS), 1)[()]
    return [part for part in parts if part.good_share() >= sampling.FEW_GOOD]


def sample_of_grid(image: Observation, blur: Blur, pixels: int) -> tuple[Observation, Blur]:
    """Read the middle of an image whose blur varies, since patches from all over share none."""
    (middle,) = sampling.spread_regions(image.space, sampling.block_shape(image.space, pixels), 1)
    (part,) = _read(image, [middle], 1)[()]
    return part, blur if part.space == image.space else blur.for_parts(middle)


def sample_for_series(images: Observation, space: Shape) -> list[list[Observation]]:
    """For some images of a series, read the patches that would be measured in each."""
    count = int(np.clip(SAMPLED_PIXELS // math.prod(space), *_SERIES_IMAGES))
    return list(_read(images, sampling.patch_regions(space, SAMPLED_PIXELS), count).values())


def sample(
    images: Observation, ndim: int, place: Shape = (), skips_empty: bool = False
) -> list[Observation]:
    """Read the patches that would be measured if the images were in memory.

    One without a good pixel is refused, by its index after `place`. With `skips_empty` it is
    left out instead, unless it is the first of all.
    """
    leading, space = images.pixels.shape[: -ndim - 1], images.pixels.shape[-ndim:]
    count = SAMPLED_PIXELS // min(math.prod(space), SMALLEST_TILE)
    count = min(count, math.prod(leading), sampling.MOST_PATCHES)
    regions = sampling.patch_regions(space, SAMPLED_PIXELS / count)
    best, kept = cache(lambda index: _best_block(images.cut(index))), {}
    for index, own in _read(images, regions, count).items():
        missed = all(map(Observation.is_empty, own))
        if not (missed and (own[0].space == space or best(index).is_empty())):
            kept[index] = own
        elif not (skips_empty and any(place + index)):
            raise no_good_pixel(place + index)
    samples = [part for own in kept.values() for part in own]
    if kept and len(regions) > 1 and all(part.good_share() < sampling.FEW_GOOD for part in samples):
        return [best(next(iter(kept)))]
    return samples


def brightest_parts(image: Observation, shape: Shape, count: int) -> list[Observation]:
    """Parts of an image in memory, round the places that stand out most from its background."""

    def power_in(slab: Region) -> Array:
        part = image.cut((slice(None), *slab))
        ground = 0 if part.background is None else part.background
        light = np.zeros(part.pixels.shape)
        np.subtract(part.pixels, ground, out=light, where=part.where_good(), dtype=float)
        return sampling.block_means(np.square(light, out=light).sum(axis=0), BLOCK)

    power = sampling.blocks_by_slabs(power_in, image.space, BLOCK)
    regions = sampling.peak_regions(power, BLOCK, image.space, shape)
    return [image.cut((slice(None), *region)) for region in itertools.islice(regions, count)]


def joined(parts: list[Observation], axis: int, join: Callable = np.concatenate) -> Observation:
    """The `parts` side by side along `axis`."""
    if any(part.mask is not None for part in parts):
        full = np.ones(parts[0].pixels.shape, bool)
        parts = [replace(part, mask=full) if part.mask is None else part for part in parts]
    columns = zip(*(replace(part, padding=None).arrays for part in parts), strict=True)
    return parts[0].with_arrays(*(None if c[0] is None else join(c, axis) for c in columns))


def montage(samples: list[Observation], space: Shape) -> Observation:
    """One image's samples as one picture. They fade into each other: a blur leaves no hard edge."""
    if len(samples) == 1:
        return samples[0]
    regions = sampling.patch_regions(space, SAMPLED_PIXELS)
    parts = [
        replace(part, pixels=np.where(part.where_good(), part.pixels, np.nan), mask=None)
        for part in samples
    ]
    for axis in range(-1, -len(space) - 1, -1):
        count = len({region[axis].start for region in regions})
        rows = [parts[start : start + count] for start in range(0, len(parts), count)]
        parts = [joined(row, axis, _faded) for row in rows]
    return parts[0].apply(lambda layer: layer.astype(samples[0].dtype))


def _faded(arrays: Sequence[Array], axis: int) -> Array:
    first, *others = (np.moveaxis(array, axis, -1).astype(float) for array in arrays)
    width = max(first.shape[-1] // _FADED_SHARE, 1)
    rise = np.sin(np.pi / 2 * (np.arange(width) + 0.5) / width) ** 2
    for other in others:
        blend = (1 - rise) * first[..., -width:] + rise * other[..., :width]
        first = np.concatenate([first[..., :-width], blend, other[..., width:]], axis=-1)
    return np.moveaxis(first, -1, axis)


def _computed(arrays: Any, source: Observation) -> Any:
    """Nested lists of arrays that were made from `source`, in memory."""
    if not has_lazy(source.pixels):
        return arrays
    import dask  # it is optional

    return dask.compute(arrays)[0]


def _best_block(image: Observation) -> Observation:
    """What is good may lie between the patches. Only then is the whole image looked through."""
    good: Any = np.isfinite(image.pixels)
    good = good if image.mask is None else good & image.mask
    shape = sampling.block_shape(image.space, LARGEST_TILE // 4)
    regions = sampling.spread_regions(image.space, shape)
    counts = _computed([good[:, *region].sum() for region in regions], image)
    (part,) = _read(image, [regions[np.argmax(counts)]], 1)[()]
    return part
