"""The parts of a lazy image that are read at once, to calibrate on."""

import math
from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
from dask.array.core import slices_from_chunks

from .._typing import Array, Shape
from ..noise._sampling import MOST_PATCHES, MOST_PIXELS, block_shape, patch_regions, spread_starts
from .grid import LARGEST_TILE, SMALLEST_TILE
from .layers import Layers, joined

#: An image of up to this many pixels is its own sample.
SAMPLED_PIXELS = MOST_PIXELS
_FEW_GOOD = 0.1
_FADED_SHARE = 8


def sample(images: Layers, ndim: int) -> list[Layers]:
    """Read the patches that would be measured if the images were in memory."""
    leading, space = images.values.shape[: -ndim - 1], images.values.shape[-ndim:]
    count = SAMPLED_PIXELS // min(math.prod(space), SMALLEST_TILE)
    count = min(count, math.prod(leading), MOST_PATCHES)
    regions = patch_regions(space, SAMPLED_PIXELS / count)
    chosen = [
        images.cut(tuple(map(int, np.unravel_index(index, leading))))
        for index in spread_starts(math.prod(leading), 1, count)
    ]
    samples = _read([image.cut((..., *region)) for image in chosen for region in regions])
    if len(regions) > 1 and all(part.good_share < _FEW_GOOD for part in samples):
        return [_best_block(chosen[0], block_shape(space, LARGEST_TILE // 4))]
    return samples


def mosaic(samples: list[Layers], space: Shape) -> Layers:
    """One image's samples as one picture. They fade into each other: a blur leaves no hard edge."""
    if len(samples) == 1:
        return samples[0]
    regions = patch_regions(space, SAMPLED_PIXELS)
    parts = [
        part._replace(
            values=np.where(True if good is None else good, part.values, np.nan), mask=None
        )
        for part in samples
        for good in [part.picture.good()]
    ]
    for axis in range(-1, -len(space) - 1, -1):
        count = len({region[axis].start for region in regions})
        rows = [parts[start : start + count] for start in range(0, len(parts), count)]
        parts = [joined(row, axis, _faded) for row in rows]
    return parts[0].apply(lambda layer: layer.astype(samples[0].picture.dtype))


def _faded(arrays: Sequence[Array], axis: int) -> Array:
    first, *others = (np.moveaxis(array, axis, -1).astype(float) for array in arrays)
    width = max(first.shape[-1] // _FADED_SHARE, 1)
    rise = np.sin(np.pi / 2 * (np.arange(width) + 0.5) / width) ** 2
    for other in others:
        blend = (1 - rise) * first[..., -width:] + rise * other[..., :width]
        first = np.concatenate([first[..., :-width], blend, other[..., width:]], axis=-1)
    return np.moveaxis(first, -1, axis)


def _read(parts: list[Layers]) -> list[Layers]:
    (read,) = dask.compute([tuple(part) for part in parts])
    return [Layers(*part) for part in read]


def _best_block(image: Layers, shape: Shape) -> Layers:
    """What is good may lie between the patches. Only then is the whole image looked through."""
    good: Any = np.isfinite(image.values)
    good = (good if image.mask is None else good & image.mask).rechunk((-1, *shape))
    counts = dask.compute(*map(dask.delayed(np.count_nonzero), good.to_delayed().ravel()))
    return _read([image.cut(slices_from_chunks(good.chunks)[int(np.argmax(counts))])])[0]
