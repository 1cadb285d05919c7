"""Scalar diffraction by a microscope's objective. Lengths are in any one unit."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array, Shape

_AXIAL_LOBES = 6  # beyond them there is only haze
_MAX_CONE_SLOPE = 2.0  # steeper rays carry little light per pixel
_SAMPLES_PER_FRINGE = 32  # fewer are quicker, and blunt the rings
_STEPS_PER_LOBE, _MOST_PLANES = 40, 2**20  # of the search for the brightest plane


@dataclass(frozen=True)
class Objective:
    """It looks through an immersion of `index` at a point that lies `depth` inside the sample."""

    na: float
    wavelength: float
    index: float
    sample_index: float
    depth: float

    @property
    def fringe(self) -> float:
        """The finest period in the image."""
        return self.wavelength / (2 * self.na)

    @property
    def lobe(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    @property
    def slope(self) -> float:
        """Of the cone of light, across the axis over along it."""
        return self.na / math.sqrt(self.index**2 - self.na**2)

    @property
    def reaches(self) -> tuple[float, float]:
        """How far the light near the focus goes, along the axis and across it."""
        along = _AXIAL_LOBES * self.lobe + self._spread / 2
        return along, along * min(self.slope, _MAX_CONE_SLOPE)

    @property
    def _spread(self) -> float:
        """About how far apart the inner and the outer rays meet the axis."""
        sine = 0.9 * min(self.na, self.sample_index)
        outer = math.sqrt((self.index**2 - sine**2) / (self.sample_index**2 - sine**2))
        return self.depth * abs(outer - self.index / self.sample_index)

    @cached_property
    def focus(self) -> float:
        """How far the stage has to move from the cover slip for the point to be brightest."""
        inner = self.depth * self.index / self.sample_index
        if self._spread == 0:
            return inner
        reach, step = self._spread + self.lobe, self.lobe / _STEPS_PER_LOBE
        check_pixels("With this depth, the search for the focus", (2 * reach / step,), _MOST_PLANES)
        z = inner + np.arange(-reach, reach, step)
        return float(z[self._intensity(z, np.zeros(1)).argmax()])

    def planes(self, z: Array, y: Array, x: Array, focus: float | None = None) -> Iterator[Array]:
        """The intensity on a grid, for each distance `z` from its own focus or from `focus`."""
        distance = np.hypot(y[:, None], x)
        r = np.arange(0, distance.max() + self.fringe, self.fringe / _SAMPLES_PER_FRINGE)
        profiles = self._intensity(z + (self.focus if focus is None else focus), r)
        return (np.interp(distance, r, profile) for profile in profiles)

    def _intensity(self, z: Array, r: Array) -> Array:
        aperture, k = math.asin(self.na / self.index), 2 * math.pi / self.wavelength
        # The integrand is smooth in the ray's angle; its phase turns at most this often.
        defocus = abs(z - self.depth * self.index / self.sample_index).max() + 4 * self._spread
        turns = k * self.index * aperture * math.hypot(r[-1], defocus * math.sin(aperture))
        count = 3 * turns / (2 * math.pi) + 32
        what = "With this voxel_size, shape and depth, the PSF's diffraction integral"
        # Finding its nodes takes as long as that many more points would.
        check_pixels(what, (np.ceil(count), r.size + z.size + np.ceil(count)), MAX_PSF_PIXELS)
        nodes, weights = special.roots_legendre(int(count))
        angle = aperture * (nodes + 1) / 2
        across = self.index * np.sin(angle)
        rays = special.j0(k * np.outer(across, r)) * (weights * np.sin(2 * angle))[:, None]
        # Beyond the critical angle the root is imaginary, and the ray dies out in the sample.
        in_sample = self.depth * np.sqrt(self.sample_index**2 - across**2 + 0j)
        waves = np.exp(1j * k * (in_sample - np.outer(z, self.index * np.cos(angle))))
        return (waves.real @ rays) ** 2 + (waves.imag @ rays) ** 2


def subpixels(shape: Shape, steps: Sequence[float], finest: float) -> list[Array]:
    """The planes' depths, and positions along y and x that are at most `finest` apart."""
    shape = (1, *shape)[-3:]
    places = [steps[0] * (np.arange(shape[0]) - shape[0] // 2)]
    parts = [math.ceil(step / finest) for step in steps[1:]]
    check_pixels(
        "With this voxel_size and shape, the oversampled PSF", (*shape, *parts), 8 * MAX_PSF_PIXELS
    )
    for size, step, count in zip(shape[1:], steps[1:], parts, strict=True):
        places.append(step * ((np.arange(size * count) + 0.5) / count - 0.5 - size // 2))
    return places


def binned(planes: Iterable[Array], shape: Shape) -> Array:
    """Planes of `subpixels` as a PSF."""
    ny, nx = shape[-2:]
    psf = np.array([p.reshape(ny, -1, nx, p.shape[1] // nx).mean(axis=(1, 3)) for p in planes])
    return psf.reshape(shape) / psf.sum()
