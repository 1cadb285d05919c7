"""All the searches, in the order in which none misleads the next."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from .._priors.smoothing import fill_holes
from .._typing import Array
from .optics import Optics
from .spikes import find_spikes
from .stripes import find_stripes
from .stuck import find_stuck

_BAD_LINE = 0.4  # a line with this share of bad pixels is bad where it happens to look right too
_SHORTEST_LINE = 16


@dataclass
class Defects:
    """What was found in one channel. None is nothing."""

    #: Pixels that hold no data, and are to come back as they are.
    padding: Array | None = None
    #: Pixels that are to be filled in.
    bad: Array | None = None
    #: For an axis of the sensor, the indices along it of the lines that are bad throughout.
    lines: dict[int, Array] = field(default_factory=dict)
    #: For an axis of the sensor, the offsets of the lines across it.
    stripes: dict[int, Array] = field(default_factory=dict)


def _either(*masks: Array | None) -> Array | None:
    given = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(given) if given else None


def _complete_lines(found: Defects, axes: tuple[int, ...]) -> None:
    if found.bad is None or len(axes) < 2:
        return
    for axis in axes:
        lines = np.moveaxis(found.bad, axis, 0)
        share = lines.reshape(len(lines), -1).mean(axis=1)
        whole = np.flatnonzero(share > max(_BAD_LINE, 2 * share.mean()))
        if whole.size and lines[0].size >= _SHORTEST_LINE:
            found.lines[axis] = whole
    for axis, whole in found.lines.items():
        np.moveaxis(found.bad, axis, 0)[whole] = True
    if found.padding is not None:
        found.bad &= ~found.padding


def find_defects(image: Array, good: Array | None, optics: Optics, striped: Collection[int] = ()) -> Defects:
    """Search one channel of floats. Stripes are known to run across the axes `striped`."""
    found = Defects()
    if not optics.axes or (good is not None and not good.any()):
        return found
    found.padding, found.bad = find_stuck(image if good is None else np.where(good, image, np.nan), optics)

    def rest() -> tuple[Array, Array | None]:
        holes = _either(found.padding, found.bad, None if good is None else ~good)
        return (image, None) if holes is None else (fill_holes(image[None], ~holes[None])[0], ~holes)

    filled, trusted = rest()
    if (spikes := find_spikes(filled, trusted, optics)) is not None:
        found.bad = _either(found.bad, spikes)
    _complete_lines(found, optics.axes)
    if spikes is not None or found.lines:
        filled, trusted = rest()
    for axis in optics.axes:
        if (offsets := find_stripes(filled, trusted, optics, axis, axis in striped)) is not None:
            found.stripes[axis] = offsets
    return found
