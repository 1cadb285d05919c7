"""Repeatable crops, samples and slabs of images, so that measuring costs little at any size.

A crop is chosen on an even grid, by `spread_regions`, or where a score peaks, by `peak_regions`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from .._checks import float_dtype, no_good_pixel
from .._typing import Array, Region, Shape

#: Float values as (channels, *space), and where they are good (None: everywhere).
Patch: TypeAlias = tuple[Array, Array | None]
Image = TypeVar("Image")

# More of these would steady the estimates little, and cost their time on every call.
_PATCH_PIXELS, MOST_PIXELS, MOST_PATCHES = 2**18, 2**20, 256
#: Where all patches have less than this share of good pixels, the whole image is looked through.
FEW_GOOD = 0.1
_SLAB_PIXELS = 2**21  # an image of up to twice as many is one slab


def spread_starts(length: int, size: int, count: int) -> list[int]:
    """Starts of up to `count` runs of `size` from end to end of `length`; one is in the middle."""
    count = min(count, length - size + 1)
    if count == 1:
        return [(length - size) // 2]
    return [round(i * (length - size) / (count - 1)) for i in range(count)]


def block_shape(shape: Shape, pixels: int) -> Shape:
    """The most cube-like shape within `shape` that has about `pixels` pixels."""
    sizes = list(shape)
    for rank, axis in enumerate(np.argsort(shape)):
        sizes[axis] = min(shape[axis], round(pixels ** (1 / (len(shape) - rank))))
        pixels //= sizes[axis]
    return tuple(sizes)


def spread_regions(space: Shape, shape: Shape, most: int | Shape | None = None) -> list[Region]:
    """Regions of `shape` on an even grid from edge to edge of `space`; a single one is central.

    By default they cover it. `most` is about their number, in all or along each axis.
    """
    sizes = np.minimum(shape, space).tolist()
    counts = tuple(-(-n // size) for n, size in zip(space, sizes, strict=True))
    if most is not None:
        counts = most if isinstance(most, tuple) else block_shape(counts, most)
    runs = [
        [slice(start, start + size) for start in spread_starts(n, size, count)]
        for n, size, count in zip(space, sizes, counts, strict=True)
    ]
    return list(itertools.product(*runs))


def peak_regions(
    score: Array, step: int, space: Shape, shape: Shape, *, of_blocks: bool = True
) -> Iterator[Region]:
    """Regions of `shape` round the highest `score` that lies in no earlier one, without end.

    `score` has a value for each block of `step` pixels, or else for every `step`th pixel.
    """
    score = score.copy()
    while True:
        peak = step * np.array(np.unravel_index(score.argmax(), score.shape))
        middle = peak + step // 2 if of_blocks else peak
        starts = np.clip(middle - np.array(shape) // 2, 0, np.subtract(space, shape))
        region = tuple(map(slice, starts, starts + shape))
        yield region
        score[tuple(slice(part.start // step, -(-part.stop // step)) for part in region)] = 0


def patch_regions(shape: Shape, budget: float) -> list[Region]:
    """Where an image is measured, if about `budget` of its pixels may be."""
    if math.prod(shape) <= max(budget, _PATCH_PIXELS):
        return spread_regions(shape, shape)
    # Many small patches see more of a large image than a few large ones.
    sizes = block_shape(shape, _PATCH_PIXELS // 4 if len(shape) < 3 else _PATCH_PIXELS)
    return spread_regions(shape, sizes, max(int(budget // math.prod(sizes)), 1))


def lattice_stride(shapes: Sequence[Shape], most: int) -> int:
    """The stride with which `lattice` takes about `most` pixels, or fewer, from these shapes."""
    stride = 1
    while stride < max(map(max, shapes)) and most < sum(
        math.prod(-(-size // stride) for size in shape) for shape in shapes
    ):
        stride += 1
    return stride


@functools.lru_cache(maxsize=32)
def _lattice_picks(size: int, stride: int) -> Array:
    half = np.arange(stride // 2, (size + 1) // 2, stride) if size > stride else [size // 2]
    return np.union1d(half, size - 1 - np.asarray(half))


def lattice(array: Array, stride: int, good: Array | None = None) -> Array:
    """Evenly spread `good` pixels: the same ones if the array is flipped or transposed."""
    for axis, size in enumerate(array.shape):
        picks = _lattice_picks(size, stride)
        if isinstance(array, np.ndarray) and not array.flags.c_contiguous:  # `take` would copy it
            array = array[(slice(None),) * axis + (picks,)]
        else:
            array = np.take(array, picks, axis)
    return array.ravel() if good is None else array.ravel()[lattice(good, stride)]


def _cut(values: Array, mask: Array | None, region: Region) -> Patch:
    part = np.ascontiguousarray(values[:, *region], float_dtype(values.dtype))
    good = np.isfinite(part)
    if mask is not None:
        good &= mask[:, *region]
    return part, None if good.all() else good


def sampled_images(images: Sequence[Image], pixels: int) -> list[Image]:
    """Those of the `images`, of so many `pixels` each, that stand for all."""
    most = min(MOST_PIXELS // min(pixels, _PATCH_PIXELS // 4), MOST_PATCHES)
    return [images[index] for index in spread_starts(len(images), 1, most)]


def sample_patches(images: Sequence[tuple[Array, Array | None]]) -> list[Patch]:
    """Patches from all over `images`, each of which is (channels, *space) with a mask or None."""
    chosen, patches = sampled_images(images, images[0][0][0].size), []
    budget = MOST_PIXELS / len(chosen)
    for values, mask in chosen:
        found = [_cut(values, mask, r) for r in patch_regions(values.shape[1:], budget)]
        if all(good is not None and good.mean() < FEW_GOOD for _, good in found):
            found = [_cut(values, mask, ())]  # what is good may lie between the patches
        patches += found
    if all(good is not None and not good.any() for _, good in patches):
        raise no_good_pixel()
    return patches


def good_values(patch: Patch) -> Array:
    values, good = patch
    return values.ravel() if good is None else values[good]


def largest_magnitude(patches: Sequence[Patch], origin: float = 0.0) -> float:
    return max(float(np.abs(good_values(patch) - origin).max(initial=0)) for patch in patches)


def block_means(values: Array, side: int) -> Array:
    """Over whole blocks. An axis that is shorter than one is a block."""
    for axis, size in enumerate(values.shape):
        step = min(side, size)
        lines = values.swapaxes(0, axis)[: size // step * step]
        total = sum((lines[i::step] for i in range(1, step)), lines[::step])
        values = (total / step).swapaxes(0, axis)
    return values


def slabs(shape: Shape, step: int, margin: int, pixels: int = 0) -> Iterator[tuple[Region, slice]]:
    """Slabs across the longest axis, with `margin` more at each cut, and what each has of its own.

    All cuts lie at multiples of `step`. A slab has about so many `pixels`, if that is given.
    """
    axis, length, margin = int(np.argmax(shape)), max(shape), -(-margin // step) * step
    pixels = pixels or _SLAB_PIXELS
    count = max(min(math.prod(shape) // pixels, length // max(2 * margin, step)), 1)
    cuts = [length // step * i // count * step for i in range(count)]
    for start, stop in zip(cuts, [*cuts[1:], length], strict=True):
        first = max(start - margin, 0)
        slab = (*[slice(None)] * axis, slice(first, stop + margin))
        yield slab, slice(start - first, stop - first)


def blocks_by_slabs(
    blocks_in: Callable[[Region], Array], shape: Shape, side: int, margin: int = 0, pixels: int = 0
) -> Array:
    """A value for each block of `side` pixels, where `blocks_in` looks `margin` beyond a block."""
    parts, axis = [], int(np.argmax(shape))
    for region, own in slabs(shape, side, margin, pixels):
        stop = -(-own.stop // side)
        parts.append(blocks_in(region)[(*region[:-1], slice(own.start // side, stop))])
    return np.concatenate(parts, axis)
