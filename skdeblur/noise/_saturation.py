"""Finding the level at which a sensor clipped."""

from collections.abc import Sequence

import numpy as np

from ._sampling import Patch

_FEWEST_CLIPPED = 8
# A pile-up holds this many times more pixels than any one of the values just below it.
_PILE_UP = 4
_NEIGHBOURS = 4


def find_saturation(patches: Sequence[Patch]) -> float | None:
    """The maximum, if pixels pile up there; None otherwise, and for images of a few values."""
    kept = [values.ravel() if good is None else values[good] for values, good in patches]
    top = max(values.max() for values in kept if values.size)
    piled = sum(np.count_nonzero(values == top) for values in kept)
    if piled < _FEWEST_CLIPPED:
        return None
    levels, counts = np.unique(np.concatenate(kept), return_counts=True)
    if len(levels) <= 2 * _NEIGHBOURS or piled < _PILE_UP * counts[-1 - _NEIGHBOURS : -1].max():
        return None
    return float(top)
