"""Passes over a large image in slabs, so that their working copies stay small beside it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._typing import Array, Region, Shape

_PIXELS = 2**21  # of a slab; an image of up to twice as many is one


def slabs(shape: Shape, step: int, margin: int) -> Iterator[tuple[Region, slice]]:
    """Slabs across the longest axis, with `margin` more at each cut, and what each has of its own.

    All cuts lie at multiples of `step`.
    """
    axis, length, margin = int(np.argmax(shape)), max(shape), -(-margin // step) * step
    count = max(min(math.prod(shape) // _PIXELS, length // max(2 * margin, step)), 1)
    cuts = [length // step * i // count * step for i in range(count)]
    for start, stop in zip(cuts, [*cuts[1:], length], strict=True):
        first = max(start - margin, 0)
        yield (
            (*[slice(None)] * axis, slice(first, stop + margin)),
            slice(start - first, stop - first),
        )


def blocks_by_slabs(
    blocks_in: Callable[[Region], Array], shape: Shape, side: int, margin: int = 0
) -> Array:
    """A value for each block of `side` pixels, where `blocks_in` looks `margin` beyond a block."""
    parts, axis = [], int(np.argmax(shape))
    for region, own in slabs(shape, side, margin):
        stop = -(-own.stop // side)
        parts.append(blocks_in(region)[(*region[:-1], slice(own.start // side, stop))])
    return np.concatenate(parts, axis)
