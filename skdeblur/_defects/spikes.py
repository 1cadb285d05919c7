"""Hot and dead pixels, and the tracks of cosmic rays.

A pixel is one if it stands out of its neighbours, and much of its height lies at frequencies that
the blur does not pass. A star or a thin line stands out too, but has the PSF's spectrum.
"""

import numpy as np

from .._priors.smoothing import fill_holes
from .._typing import Array
from ..noise._local import robust_deviation
from ..noise._sampling import lattice, lattice_stride
from ..operators._convolution import Filter
from .optics import Optics

# Standard deviations, of the whole image's quiet band and of the pixel's surroundings. Lower
# limits find fainter defects, which do little harm, and flag noise.
_OVERALL, _LOCAL = 6.0, 5.5
# The quiet share of the local range that marks a defect lies this far from a star's towards 1.
_MARGIN = 0.3
_MOST_LEAK = 0.75  # under a PSF that leaks more, a star is as sharp as a hot pixel
_REACH, _SIGNAL_REACH = 3, 6  # of the surroundings: wider ones are steadier, and less local
# The quantile of the second differences that gives the local noise: a track spoils those above
# it. Then its value for a normal variable.
_LOCAL_QUANTILE, _NORMAL_QUANTILE = 0.4, 0.524
_PHOTONS = 8  # on an empty sky, fewer in one pixel may well be chance
_PASSES = 4  # a bright defect hides its faint neighbours until it is filled in
_SAMPLES, _BATCH = 2**14, 2**15


def _least_step(sample: Array) -> float:
    """What one count or one photon adds, in data that has few levels; else next to nothing."""
    steps = np.diff(np.unique(sample))
    return float(steps.min()) if steps.size else 0.0


def _surroundings(image: Array, places: tuple[Array, ...], axes: tuple[int, ...]) -> Array:
    """For each place, a window over `axes` that is mirrored at the frame."""
    reach = _REACH if len(axes) > 1 else _SIGNAL_REACH
    steps = dict(zip(axes, np.ix_(*[np.arange(-reach, reach + 1)] * len(axes)), strict=True))
    index = []
    for axis, (place, size) in enumerate(zip(places, image.shape, strict=True)):
        moved = np.abs(place.reshape(-1, *[1] * len(axes)) + steps.get(axis, 0))
        index.append(np.minimum(moved, 2 * (size - 1) - moved))
    return image[tuple(index)]


def _stand_out(around: Array, quiet: Array, share: float, least: float) -> Array:
    """Which windows have a defect in the middle. `quiet` is its height in the quiet band."""
    count, axes = len(around), range(1, around.ndim)
    inner = around[(slice(None), *[slice(1, -1)] * len(axes))].reshape(count, -1)
    middle = inner.shape[1] // 2
    height = inner[:, middle] - np.partition(inner, middle, axis=1)[:, middle]
    bends = np.hstack([np.abs(np.diff(around, 2, axis)).reshape(count, -1) for axis in axes])
    rank = int(_LOCAL_QUANTILE * bends.shape[1])
    noise = np.partition(bends, rank, axis=1)[:, rank] / (_NORMAL_QUANTILE * np.sqrt(6))
    sharp = np.abs(quiet) > share * np.ptp(inner, axis=1)
    high = height * np.sign(quiet) > np.maximum(np.maximum(_LOCAL * noise, least), np.abs(quiet) / 2)
    return sharp & high


def find_spikes(image: Array, good: Array | None, optics: Optics) -> Array | None:
    """Where one finite channel has such pixels, among the `good` ones; None if nowhere."""
    taps, leak = optics.quiet_filter
    if leak > _MOST_LEAK:
        return None
    sieve, stride = Filter(taps, image.shape, "reflect", image.dtype), lattice_stride([image.shape], _SAMPLES)
    counted = Ellipsis if good is None else lattice(good, stride)
    least, found = _PHOTONS * _least_step(lattice(image, stride)[counted]), None
    for _ in range(_PASSES):
        quiet = sieve.forward(image)
        sample = lattice(quiet, stride)[counted]
        if sample.size == 0:
            break
        suspect = np.abs(quiet) > max(_OVERALL * robust_deviation(sample), least / 2)
        flat = np.flatnonzero(suspect if good is None else suspect & good)
        new = []
        for batch in np.split(flat, range(_BATCH, len(flat), _BATCH)) if len(flat) else ():
            around = _surroundings(image, np.unravel_index(batch, image.shape), optics.axes)
            new.append(batch[_stand_out(around, quiet.flat[batch], leak + _MARGIN * (1 - leak), least)])
        if not sum(map(len, new)):
            break
        found = np.zeros(image.shape, bool) if found is None else found
        found.flat[np.concatenate(new)] = True
        good = ~found if good is None else good & ~found
        image = fill_holes(image[None], good[None])[0]
    return found
