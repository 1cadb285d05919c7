"""Finding the level at which a sensor clipped."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._typing import Array
from ._sampling import Patch, good_values

_FEWEST_CLIPPED = 8  # fewer share the maximum by chance, and hardly matter
# A pile-up holds this many times more pixels than is usual for the values just below it.
_PILE_UP = 4
_NEIGHBOURS = 12  # levels below the maximum that tell what is usual
#: How uneven a clipped core may be once it has been calibrated, as a share of its height.
PLATEAU = 0.06
_FEWEST_LEVELS = 9  # an image with fewer is a drawing or a mask
_WIDEST_HALO = 25  # pixels; a wider one leaves too little to measure
_LEAST_LEFT = 0.2  # share of pixels, below which the halo is kept after all


def find_saturation(patches: Sequence[Patch]) -> float | None:
    """The maximum, if pixels pile up there; None otherwise, and for images of a few values."""
    kept = [good_values(patch) for patch in patches]
    top = max(values.max() for values in kept if values.size)
    piled = sum(np.count_nonzero(values == top) for values in kept)
    if piled < _FEWEST_CLIPPED:
        return None
    levels, counts = np.unique(np.concatenate(kept), return_counts=True)
    if len(levels) < _FEWEST_LEVELS or piled < _PILE_UP * np.median(counts[-1 - _NEIGHBOURS : -1]):
        return None
    return float(top)


def find_plateau(patch: Patch, zero: float) -> float | None:
    """A level just under the maximum, if pixels pile up between the two.

    That is all that a dark frame and a flat field leave of clipping, but flat objects look alike.
    """
    values = good_values(patch).astype(float)
    edges = zero + (values.max() - zero) * (1 - PLATEAU * np.arange(4, -1, -1))
    if not edges[0] < edges[1]:
        return None
    *below, piled = np.histogram(values, edges)[0]
    return float(edges[-2]) if piled >= max(_FEWEST_CLIPPED, 2 * np.mean(below)) else None


def unclipped(plane: Array, saturation: float, psf: Array | None, halo: bool) -> Array:
    """Pixels that are not clipped; with `halo`, nor beside a clipped one, if enough remain."""
    clipped = plane >= saturation
    if halo:
        sizes = 3 if psf is None else [min(size | 1, _WIDEST_HALO) for size in psf.shape]
        if (far := ~ndimage.maximum_filter(clipped, sizes)).mean() >= _LEAST_LEFT:
            return far
    return ~clipped
