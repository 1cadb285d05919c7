"""What a blur lets through, in the terms that the searches for defects need."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._typing import Array, Shape

_SHORTEST_AXIS = 8  # a shorter one has no neighbourhood to judge a pixel by
_GRID, _TAPS = 48, 25  # more taps follow a PSF's zeros more closely, and cost a larger margin
# The quiet band is the quietest share of the frequencies, or all below this gain. A lower gain
# forgives a PSF that is too wide, and overlooks more of the defects that span a few pixels.
_QUIET_SHARE, _QUIET_GAIN = 0.25, 3e-4
#: Where a star or a line is sharper than this share of a defect, the two cannot be told apart.
MOST_LEAK = 0.75
_NARROWER = 0.9  # than the PSF, a real star may be
# In square pixels. A PSF is a mean of stars at all places within a pixel, which widens it so much.
_AVERAGED = 1 / 6
_WITHIN_REACH = 0.9  # of the light


def spread_along(psf: Array, axis: int) -> Array:
    """The image of a thin line or plane across `axis`."""
    return np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)


def power_on(taps: Array, grid: Shape) -> Array:
    """The squared magnitude of the spectrum at the frequencies of `grid`, however long `taps`."""
    folded, places = np.zeros(grid), np.indices(taps.shape, sparse=True)
    np.add.at(folded, tuple(map(np.mod, places, grid)), taps)
    return np.abs(fft.fftn(folded)) ** 2


@dataclass(frozen=True, eq=False)
class Optics:
    """`psfs` is (count, *space): all that the blur has, since the sharpest one decides."""

    psfs: Array
    shape: Shape
    #: Whether `psfs` already stand for the sharpest that a real point can be.
    is_sharpest: bool = False

    @functools.cached_property
    def axes(self) -> tuple[int, ...]:
        """The rows and columns. Axes before them count planes, which share the sensor's flaws."""
        return tuple(axis for axis, n in enumerate(self.shape) if n >= _SHORTEST_AXIS)[-2:]

    def steepest(self, axis: int) -> float:
        """The most that a blurred edge rises in one pixel along `axis`, over its height."""
        return max(float(spread_along(psf, axis).max()) for psf in self.psfs)

    def width(self, axis: int) -> int:
        """The pixels that hold nearly all the light of a point."""
        light = np.cumsum(spread_along(np.abs(self.psfs).sum(axis=0), axis))
        tail = (1 - _WITHIN_REACH) / 2
        return int(np.ptp(np.searchsorted(light / light[-1], [tail, 1 - tail]))) + 1

    @functools.cached_property
    def spots(self) -> list[Array]:
        """Of each PSF, the plane of the sensor that holds its peak."""
        planes = []
        for psf in self.psfs:
            peak = np.unravel_index(psf.argmax(), psf.shape)
            plane = psf[tuple(slice(None) if a in self.axes else i for a, i in enumerate(peak))]
            planes.append(plane / np.abs(plane).sum())
        return planes

    @functools.cached_property
    def quiet_filter(self) -> tuple[Array, float]:
        """Taps that pass only what the blur does not, and leave a lone pixel its height.

        With them comes the share of a star's height that gets through all the same.
        """
        spots = np.array(self.spots)
        taps, leak = _quiet_filter(spots.tobytes(), spots.shape, self.is_sharpest)
        return taps.reshape([_TAPS if a in self.axes else 1 for a in range(len(self.shape))]), leak


@functools.lru_cache(maxsize=4)  # the images of a stack, and the tiles of an image, share it
def _quiet_filter(data: bytes, shape: Shape, is_sharpest: bool) -> tuple[Array, float]:
    spots, grid = np.frombuffer(data).reshape(shape), (_GRID,) * (len(shape) - 1)
    gain = np.max([power_on(spot, grid) for spot in spots], axis=0)
    knee = max(float(np.quantile(gain, _QUIET_SHARE)), _QUIET_GAIN)
    taps = fft.fftshift(fft.ifftn(knee / (gain + knee)).real)
    taps = taps[(slice((_GRID - _TAPS + 1) // 2, (_GRID + _TAPS + 1) // 2),) * len(grid)]
    window = functools.reduce(np.multiply.outer, [np.hanning(_TAPS + 2)[1:-1]] * len(grid))
    taps = (taps - np.average(taps, weights=window)) * window  # a level image gives zero
    taps /= taps.flat[taps.size // 2]
    stars = spots if is_sharpest else [*spots, *map(_sharpest_star, spots)]
    full = [fft.next_fast_len(n + _TAPS, real=True) for n in shape[1:]]
    spectra = (fft.rfftn(star / star.max(), full) * fft.rfftn(taps, full) for star in stars)
    return taps, max(float(np.abs(fft.irfftn(one, full)).max()) for one in spectra)


def _sharpest_star(spot: Array) -> Array:
    """A star under a PSF that is a little narrower than `spot`, and centred on a pixel."""
    peak = np.add(np.unravel_index(spot.argmax(), spot.shape), 1)
    steps = np.eye(spot.ndim, dtype=int)
    beside = np.pad(spot, 1)[tuple(np.transpose([*(peak + steps), *(peak - steps)]))].mean()
    # The inverse variance of a Gaussian that falls as steeply. A power of one is a narrower one.
    steepness = -2 * np.log(np.clip(beside / spot.max(), 1e-3, 1))
    return np.maximum(spot / spot.max(), 0) ** (1 / max(_NARROWER**2 - _AVERAGED * steepness, 0.25))
