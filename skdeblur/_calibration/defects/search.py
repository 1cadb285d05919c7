"""All the searches, in the order in which none misleads the next."""

from collections.abc import Collection

import numpy as np

from ..._model import Defects
from ..._priors.smoothing import fill_holes
from ..._typing import Array
from ...noise._sampling import lattice, lattice_stride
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
    """Search one channel of floats. Stripes are known to run across the axes `striped`.

    `sigma` is the noise of each pixel, if that is known.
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
