"""The smooth background (floor) of one channel, under scenes that are mostly empty.

A floor that is too low costs little, and one that is too high cuts into the scene. So each step
here errs on the low side. The constants were set by trial on simulated stars and spots, and those
of the local floor on real frames of stars on galaxies and nebulae.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._backend import Device, on_device, on_host, room_on, working_on
from .._priors.smoothing import fill_holes, least_nearby, mean_nearby, smooth
from .._typing import Array, Region, Shape
from ..noise._local import robust_deviation
from ..noise._sampling import block_means, blocks_by_slabs, lattice, lattice_stride, slabs

_MOST_BLOCKS, _FEWEST_BLOCKS = 2048, 24  # that are fitted; fewer leave too few empty ones
_ROUNDS, _TIGHTENING = 30, 0.6  # of sigma clipping, and the factor on its limit in each
_CLIP = 2.5  # deviations of a block's mean, above which it holds light
_DEGREE_GAIN = 1.2  # a higher degree must leave so many times as many blocks empty
_FAINT = 0.05  # of the brightest blocks; under it, a block counts as empty too
_LEAST_EMPTY = 0.35  # the share of empty blocks from which a scene has a floor
_MARGIN = 0.5  # deviations of a block's mean; a bound right at the sky would turn noise into light
_STANDS_OUT = 6.0  # deviations; with nothing as bright there is no scene to put a floor under
# A dark detail dips below the floor this many times as far in the scene as in its blur.
_DIP_FACTOR = 5.0
_DIP_PIXELS = 5  # fewer may be dead ones that were missed
_DIP_REACH = 3  # pixels, of the smoothing that dips are sought after
_NOISE_LEFT = 0.53  # by that smoothing along each axis, unless the axis is short
_UNEVEN_NOISE = 1.15  # the noise of a sky that is not level may be this much above its mean
# Peaks rise this many times as far as pits sink, among spots. Photographs have 0.5 to
# 1.5, and fields of stars or spots 1.9 and more.
_PEAKS_OVER_PITS = 1.75
_PEAK_WINDOW = 5  # blocks, or its square in pixels, within which a peak and a pit are compared
_DETAIL_SIGMAS = (1.0, 3.0)  # in pixels, of the difference of Gaussians that finds them
# At most these shares of the softened and of the plain pixels lie under a local floor. On empty sky
# it is then under one deviation too low, however the noise is correlated.
_SHARES_UNDER = (0.05, 0.2)
_MOST_HEIGHTS = 2**17  # that those shares are taken of
_SOFTENING = 1.0  # σ in pixels; the least value nearby must be the sky's, and not the noise's

#: Shaped to broadcast, and whether anything stands out from it.
Floor = tuple[Array, bool]
#: Takes values and where they are good, and returns both after filtering.
_Filter = Callable[[Array, Array | None], tuple[Array, Array | None]]


def _monomials(places: Iterable[Array], degree: int, like: Any = None) -> Iterator[Any]:
    """The terms of a polynomial on a grid, whose `places` along each axis lie from 0 to 1."""
    axes = [np.asarray(2 * x - 1, like=like) for x in np.ix_(*places)]
    return map(math.prod, itertools.combinations_with_replacement([1, *axes], degree))


class Blocks:
    """A channel as the means of small blocks. `good` is None if all pixels are.

    A `device` takes the filters, and holds the values if it has room for them.
    """

    def __init__(self, plane: Array, good: Array | None, device: Device | None = None) -> None:
        self.device = device
        self.good, self.side = good, 8 if plane.ndim < 3 else 4
        some = lattice(plane, lattice_stride([plane.shape], _MOST_BLOCKS), good)
        #: Taken off all values, so that an offset costs no precision.
        self.origin = float(np.median(some)) if some.size else 0.0
        self.dtype, self.slab_pixels = plane.dtype, 0
        with working_on(device), np.errstate(over="ignore", invalid="ignore"):  # of masked pixels
            if device and plane.size <= room_on(device, plane.itemsize):
                plane, self.slab_pixels = on_device(plane, device), plane.size
                self.good = None if good is None else on_device(good, device)
            values = plane - self.dtype.type(self.origin)
            if self.good is not None:
                np.copyto(values, 0, where=~self.good)
            self.unit = max(float(values.max()), -float(values.min())) or 1.0
            values /= self.unit
            self.values = values.astype(np.float32, copy=False)
        self.means = self._filtered_means(lambda values, good: (values, good))
        self.stride = lattice_stride([self.means.shape], _MOST_BLOCKS)
        self.is_valid = np.isfinite(lattice(self.means, self.stride))
        self.sampled = self._sample(self.means)

    def _filtered_means(self, apply: _Filter, reach: int = 0) -> Array:
        """Block means after a filter that looks `reach` pixels aside; NaN where most are bad."""

        def means_in(slab: Region) -> Array:
            good = None if self.good is None else self.good[slab]
            values, good = apply(np.ascontiguousarray(self.values[slab], like=self.values), good)
            if good is None:
                return on_host(block_means(values, self.side))
            share = block_means(good.astype(np.float32), self.side)
            share = np.where(share >= 0.5, share, np.nan)
            return on_host(block_means(values * good, self.side) / share)

        with working_on(self.device):
            return blocks_by_slabs(means_in, self.values.shape, self.side, reach, self.slab_pixels)

    def _sample(self, blocks: Array) -> Array:
        return lattice(blocks, self.stride)[self.is_valid].astype(float)

    def darkest(self, share: float = 0.0) -> float:
        """The level that this share of the blocks lies under."""
        level = float(np.quantile(self.sampled, share)) if self.sampled.size else 0.0
        return self.origin + self.unit * level

    def is_spotted(self) -> bool:
        """Whether the detail is mostly bright, as that of spots and lines is."""
        if self.sampled.size < _FEWEST_BLOCKS:
            return False
        means = np.where(np.isfinite(self.means), self.means, float(np.median(self.sampled)))
        means = on_device(means, self.device) if self.device else means
        peaks, pits = _peaks_and_pits(means - smooth(means[None], 1.0)[0], _PEAK_WINDOW)
        if peaks <= _PEAKS_OVER_PITS * pits:
            return False
        # Blocks are quick, but take the thin bright lines of a texture for spots.
        peaks = pits = 0.0
        for *_, values in self._filled_slabs(0):
            fine, coarse = (smooth(values, width)[0] for width in _DETAIL_SIGMAS)
            peaks, pits = np.add((peaks, pits), _peaks_and_pits(fine - coarse, _PEAK_WINDOW**2))
        return bool(peaks > _PEAKS_OVER_PITS * pits)

    def _filled_slabs(self, margin: int) -> Iterator[tuple[Region, slice, Array]]:
        """As `slabs`, and the values: with a channel axis, and with a guess for each bad pixel."""
        for slab, own in slabs(self.values.shape, 1, margin, self.slab_pixels):
            values = np.ascontiguousarray(self.values[slab], like=self.values)[None]
            values = on_device(values, self.device) if self.device else values
            if self.good is not None:
                values = fill_holes(values, np.asarray(self.good[slab][None], like=values))
            yield slab, own, values

    @cached_property
    def _variances(self) -> Array:
        """Of a pixel's noise in each sampled block, from second differences."""
        axis = self.values.ndim - 1 - int(np.argmax(self.values.shape[::-1]))
        margins = [(int(a == axis),) * 2 for a in range(self.values.ndim)]

        def squared_bends(values: Array, good: Array | None) -> tuple[Array, Array | None]:
            if good is not None:
                good = good & np.roll(good, 1, axis=axis) & np.roll(good, -1, axis=axis)
            return np.pad(np.diff(values, n=2, axis=axis) ** 2, margins, "edge"), good

        return self._sample(self._filtered_means(squared_bends, reach=1)) / 6

    def _noise(self, kept: Array) -> float:
        variances = self._variances[kept & np.isfinite(self._variances)]
        return math.sqrt(variances.mean()) if variances.size else 0.0

    def _block_noise(self, kept: Array) -> float:
        size = math.prod(min(self.side, n) for n in self.values.shape)
        return self._noise(kept) / math.sqrt(size)

    def _design(self, degree: int) -> Array:
        sizes = zip(self.means.shape, self.values.shape, strict=True)
        places = ((np.arange(count) + 0.5) * min(self.side, n) / n for count, n in sizes)
        terms = (np.broadcast_to(term, self.means.shape) for term in _monomials(places, degree))
        return np.column_stack(list(map(self._sample, terms)))

    def _envelope(self, design: Array) -> tuple[Array, Array]:
        """Which blocks lie on the lower envelope, and the height of all above it."""
        kept, limit = np.ones(len(design), bool), float(self.sampled.std())
        for _ in range(_ROUNDS):
            above = self.sampled - design @ _fit(design[kept], self.sampled[kept])
            least = _CLIP * self._block_noise(kept)
            limit, before = max(_TIGHTENING * limit, least), kept
            kept = above <= max(limit, above.min())
            if limit == least and np.count_nonzero(kept != before) <= 0.002 * kept.size:
                break
        return kept, above

    def _empty_share(self, kept: Array, above: Array) -> float:
        faint = _FAINT * np.quantile(above, 0.999)
        return float(np.mean(np.abs(above) <= max(_CLIP * self._block_noise(kept), faint)))

    def floor(self, blur: Callable[[Array], Array], reach: int = 0) -> Floor | None:
        """None unless the scene is mostly empty. `blur` applies a PSF of that `reach` in pixels."""
        if self.sampled.size < _FEWEST_BLOCKS or max(self.values.shape) < 3:
            return None
        fits = {2: self._envelope(self._design(2))}
        if self._empty_share(*fits[2]) < _LEAST_EMPTY:
            return None
        fits |= {degree: self._envelope(self._design(degree)) for degree in (0, 1)}
        most = max(kept.sum() for kept, _ in fits.values())
        degree = min(d for d, (kept, _) in fits.items() if _DEGREE_GAIN * kept.sum() >= most)
        (kept, above), design = fits[degree], self._design(degree)
        # The PSF's wings lay a haze over the empty parts. A second blur adds as much again.
        haze = self._filtered_means(lambda values, good: (blur(values) - values, good), reach)
        haze = self._sample(haze)
        usual = np.median(haze[kept])
        clear = kept & (haze <= usual + 4 * robust_deviation(haze[kept] - usual))
        deviation = self._block_noise(kept)
        weights = _fit(design[clear], (self.sampled - haze)[clear])
        surface = partial(_surface, weights, degree, self.values.shape)
        dip = _DIP_FACTOR * self._dip(surface, self._noise(kept))
        if self._empty_share(kept, above + dip) < _LEAST_EMPTY:
            return None
        floor = np.empty(self.values.shape if degree else (1,) * self.values.ndim, self.dtype)
        for slab, _ in slabs(floor.shape, 1, 0):
            floor[slab] = self.origin + self.unit * (surface(slab) - dip - _MARGIN * deviation)
        return floor, bool(above.max() > _STANDS_OUT * deviation and above.max() > 1e-6)

    def local_floor(
        self, blur: Callable[[Array], Array], reach: int, radii: Shape, offset: float
    ) -> tuple[Array, float]:
        """The lower envelope of the light within `radii`: what lies under stars on a galaxy.

        It is a smoothed minimum filter, which noise pushes under the sky, so it is raised by up to
        `offset`. With it comes how far it could be raised further.
        """
        floor, heights = np.empty(self.values.shape, self.dtype), []
        whole, half = [2 * r + 1 for r in radii], [r | 1 for r in radii]
        stride = lattice_stride([floor.shape], _MOST_HEIGHTS)
        for slab, own, values in self._filled_slabs(reach + 3 * radii[int(np.argmax(floor.shape))]):
            soft, inner = smooth(values, _SOFTENING)[0], (*slab[:-1], own)
            # The PSF has filled the gaps between the sources. A second blur shows by how much.
            once, twice = (least_nearby(one, whole) for one in (soft, blur(soft)))
            low = np.minimum(2 * once - twice, once)
            if offset:  # but not above the sky, where that is less noisy than elsewhere
                means = least_nearby(mean_nearby(soft, half), whole)
                low = np.minimum(low + offset / self.unit, means)
            low = mean_nearby(mean_nearby(low, half), half)
            floor[slab][inner] = on_host(self.origin + self.unit * low[inner].astype(self.dtype))
            heights.append([on_host(lattice((a - low)[inner], stride)) for a in (soft, values[0])])
        headroom = min(map(np.quantile, np.hstack(heights), _SHARES_UNDER))
        return floor, self.unit * max(float(headroom), 0.0)

    def _dip(self, floor: Callable[..., Array], noise: float) -> float:
        """How much further below `floor` the image goes than noise explains."""
        lowest = []
        for slab, own in slabs(self.values.shape, 1, _DIP_REACH, self.slab_pixels):
            with working_on(self.device):
                above = (self.values[slab] - floor(slab, self.values)).astype(np.float32)
                above = above if self.good is None else above * self.good[slab]
                soft = smooth(above[None], 1.0)[:, *slab[:-1], own]
                # The lowest values lie in as many rows at most, so only those are read.
                minima = on_host(soft.min(axis=-1))
                for row in np.argsort(minima, axis=None)[: _DIP_PIXELS + 1]:
                    values = on_host(soft[np.unravel_index(row, minima.shape)])
                    lowest += np.sort(values)[: _DIP_PIXELS + 1].tolist()
        left = math.prod(_NOISE_LEFT if n > 4 else 1.0 for n in self.values.shape)
        chance = _UNEVEN_NOISE * math.sqrt(2 * math.log(self.values.size)) * left * noise
        return max(-sorted(lowest)[_DIP_PIXELS] - chance, 0.0)


def _peaks_and_pits(detail: Array, size: int) -> tuple[float, float]:
    """Summed over all windows of `size`: the height of the highest, and the depth of the lowest."""
    sizes = [size] * detail.ndim
    up, down = (least_nearby(side, sizes).sum(dtype=float) for side in (-detail, detail))
    return -float(up), -float(down)


def _fit(design: Array, values: Array) -> Array:
    return np.linalg.lstsq(design.T @ design, design.T @ values, rcond=1e-10)[0]


def _surface(weights: Array, degree: int, shape: Shape, slab: Region, like: Any = None) -> Array:
    parts = zip(shape, (*slab, *[slice(None)] * len(shape)), strict=False)
    terms = _monomials(((np.arange(n)[part] + 0.5) / n for n, part in parts), degree, like)
    return sum(map(operator.mul, weights, terms), np.zeros((1,) * len(shape)))
