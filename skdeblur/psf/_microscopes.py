"""The 3-D PSFs of fluorescence microscopes, by scalar diffraction. Lengths are in any one unit."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._checks import check_number
from .._limits import MAX_PSF_PIXELS, MAX_PSF_SIDE, check_pixels
from .._typing import Array, Shape
from ._grid import checked_shape, extent_of, is_sequence, per_axis
from ._models import disk

OIL = 1.515  # its refractive index
_UNIT_MISMATCH = 100  # a ratio of lengths beyond it means that their units differ
_STOKES = 0.94  # the usual excitation wavelength over the emission's, as 488 over 520
_AIRY_UNIT = 2.44  # fringes across the Airy disk
_CONFOCAL_DEPTH, _CONFOCAL_WIDTH = 0.5, 3  # of the objective's reach, and in Airy units
_SHEET_REACH = 1.5  # in thicknesses; the sheet has fallen to a five-hundredth there
_HAZE_LOBES = 40  # on each side of the focus: about the depth of a stack of cells
_HAZE_SLOPE = 1.0  # steeper rays spread so thinly that their haze is a level floor
_MOST_VOXELS = 2**21  # of a default shape; a restoration's time grows with it
_AXIAL_LOBES = 6  # beyond them there is only haze
_MAX_CONE_SLOPE = 2.0  # steeper rays carry little light per pixel
_SAMPLES_PER_FRINGE = 32  # fewer are quicker, and blunt the rings
_STEPS_PER_LOBE, _MOST_PLANES = 40, 2**20  # of the search for the brightest plane


def widefield(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    refractive_index: float | None = None,
    shape: int | Sequence[int] | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    like: Any = None,
) -> Array:
    """PSF of a widefield fluorescence microscope, with axes (z, y, x).

    Scalar diffraction by an evenly lit round pupil, with the exact defocus phase, so that it
    holds at high apertures too::

        h(r, z) = |∫₀¹ J₀(k NA ρ r) exp(i k z √(n² - NA² ρ²)) ρ dρ|²,    k = 2π / wavelength

    It is averaged over each pixel's area. A point at `depth` in a sample of another index adds
    ``k * depth * √(sample_index² - NA² ρ²)`` to the phase, after Gibson and Lanni. The PSF is then
    lopsided along z, which runs from the cover slip into the sample, and is centred on its
    brightest plane.

    Parameters
    ----------
    na : float
        Numerical aperture of the objective.
    wavelength : float
        Emission wavelength, in the same unit as `voxel_size`.
    voxel_size : float or sequence of float
        Spacing in the sample, as ``(z, y, x)`` or ``(z, xy)``.
    refractive_index : float, optional
        Of the immersion medium: 1.0 for air, 1.33 for water, 1.515 for oil.
        The default is air for an `na` below 1, and oil otherwise.
    shape : int or sequence of int, optional
        Size along (z, y, x). Every plane holds the same light, so a PSF that is cut short leaves
        haze in the result. The default follows the cone of light for 40 axial lobes on each side
        of the focus, or as far as two million voxels allow.
    sample_index : float, optional
        Refractive index of the sample or its mountant. By default it matches the immersion.
    depth : float, default 0
        Distance of the object from the cover slip, in the unit of `voxel_size`.
    like : array_like or tuple of int, optional
        The image to restore, or its shape, in place of `shape`. Its last axes are (z, y, x), but
        for up to four colours at the end. The PSF then reaches from the first plane to the last,
        as far as two million voxels allow, and has at most ``2 * n - 1`` along an axis of ``n``.
        An image with two axes gets the 2-D PSF in focus. No pixel is read.

    Returns
    -------
    ndarray
        A 3-D PSF that sums to 1.

    References
    ----------
    Born and Wolf, "Principles of Optics", on the light distribution near focus.

    Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion
    objective lens used in three-dimensional light microscopy".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.widefield(1.4, 520, (250, 100, 100)).shape
    (69, 171, 171)
    >>> import numpy as np
    >>> psf.widefield(1.4, 520, (250, 100, 100), like=np.zeros((20, 40, 512))).shape
    (39, 79, 135)
    """
    objective = _objective(na, wavelength, refractive_index, sample_index, depth)
    steps = _steps(voxel_size, objective)
    extent, (along, across) = extent_of(like), objective.reaches
    if extent is None:
        along = max(along, _HAZE_LOBES * objective.lobe)
    else:
        along = steps[0] * (extent[0] - 1) if len(extent) == 3 else 0
    across = max(across, along * min(objective.slope, _HAZE_SLOPE))
    sizes = _sizes(shape, extent, steps, along, across)
    z, y, x = subpixels(sizes, steps, objective.fringe / 4)
    return binned(objective.planes(z, y, x), sizes)


def confocal(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    refractive_index: float | None = None,
    shape: int | Sequence[int] | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    like: Any = None,
) -> Array:
    """PSF of a confocal microscope with one round pinhole, with axes (z, y, x).

    It is the `widefield` PSF of the excitation, times that of the emission summed over the pinhole.

    Parameters
    ----------
    na, wavelength, voxel_size
        As in `widefield`; `wavelength` is that of the emission.
    excitation : float, optional
        The laser's wavelength. The default is 0.94 times `wavelength`.
    pinhole : float, default 1
        Its diameter in Airy units, which are ``1.22 * wavelength / na`` in the sample.
    refractive_index, shape, sample_index, depth, like
        As in `widefield`. The default shape is smaller, as there is little haze.

    Returns
    -------
    ndarray
        A 3-D PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.confocal(1.4, 520, (150, 50, 50), excitation=488).shape
    (25, 57, 57)
    """
    emitted = _objective(na, wavelength, refractive_index, sample_index, depth)
    excitation = check_number(
        "excitation",
        _STOKES * emitted.wavelength if excitation is None else excitation,
        at_least=emitted.wavelength / 4,
        at_most=4 * emitted.wavelength,
    )
    exciting, unit = replace(emitted, wavelength=excitation), _AIRY_UNIT * emitted.fringe
    from scipy import signal  # slow to load, and every restoration would wait for it

    radius = check_number("pinhole", pinhole, at_least=0, at_most=20) * unit / 2
    steps = _steps(voxel_size, emitted)
    reaches = _CONFOCAL_DEPTH * emitted.reaches[0], max(_CONFOCAL_WIDTH * unit, 2 * radius)
    sizes = _sizes(shape, extent_of(like), steps, *reaches)
    z, y, x = subpixels(sizes, steps, min(emitted.fringe, exciting.fringe) / 8)
    # The pinhole gathers light from beyond the PSF's frame, on a grid of square cells.
    cell = emitted.fringe / 16
    hole = disk(max(radius / cell, 0.5))
    margin, count = len(hole) // 2, math.ceil(math.hypot(abs(y).max(), abs(x).max()) / cell) + 1
    grid = cell * np.arange(-margin, margin + 1), cell * np.arange(-margin, count + margin + 1)
    distance = np.hypot(y[:, None], x) / cell
    gathered = (
        np.interp(distance, np.arange(count + 1), signal.fftconvolve(plane, hole, "valid")[0])
        for plane in emitted.planes(z, *grid, exciting.focus)
    )
    lit = exciting.planes(z, y, x)
    return binned((a * np.maximum(b, 0) for a, b in zip(lit, gathered, strict=True)), sizes)


def light_sheet(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    thickness: float,
    *,
    refractive_index: float | None = None,
    shape: int | Sequence[int] | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    like: Any = None,
) -> Array:
    """PSF of a light-sheet microscope, with axes (z, y, x), where z is the axis of detection.

    It is the `widefield` PSF times a Gaussian sheet in the plane of focus. Deskew a stack first. A
    lattice or a Bessel beam has side lobes, so measure its PSF instead.

    Parameters
    ----------
    na, wavelength, voxel_size
        As in `widefield`, for the objective that detects.
    thickness : float
        The sheet's full width at half maximum, in the unit of `voxel_size`.
    refractive_index, shape, sample_index, depth, like
        As in `widefield`; most light sheets need ``refractive_index=1.33``. The default shape ends
        where the sheet does.

    Returns
    -------
    ndarray
        A 3-D PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.light_sheet(0.8, 0.52, (0.5, 0.16, 0.16), thickness=2, refractive_index=1.33).shape
    (13, 43, 43)
    """
    objective = _objective(na, wavelength, refractive_index, sample_index, depth)
    steps, thickness = _steps(voxel_size, objective), check_number("thickness", thickness, above=0)
    if not 1 / 4 < thickness / objective.wavelength < 10 * _UNIT_MISMATCH:
        wanted = (
            "thickness and wavelength must be in the same unit, such as 2000 and 520 in nanometres"
        )
        raise ValueError(f"{wanted}; got {thickness:g} and {wavelength:g}.")
    along, across = objective.reaches
    share = min(_SHEET_REACH * thickness / along, 1)
    reaches = share * along, share * across + 3 * objective.fringe
    sizes = _sizes(shape, extent_of(like), steps, *reaches)
    z, y, x = subpixels(sizes, steps, objective.fringe / 4)
    sheet = 0.5 ** (2 * z / thickness) ** 2
    return binned(map(np.multiply, objective.planes(z, y, x), sheet), sizes)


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


def _objective(
    na: float, wavelength: float, index: float | None, sample_index: float | None, depth: float
) -> Objective:
    na = check_number("na", na, at_least=0.001, at_most=4)
    wavelength = check_number("wavelength", wavelength, above=0)
    index = (1.0 if na < 1 else OIL) if index is None else index
    index = check_number("refractive_index", index, at_least=1, at_most=5)
    if na >= index:
        wanted = "below the immersion medium's refractive_index"
        raise ValueError(f"na must be {wanted}; got {na:g} and {index:g}.")
    depth = check_number("depth", depth, at_least=0)
    if sample_index is None:
        if depth:
            raise ValueError(f"depth={depth:g} needs a sample_index, such as 1.33 for water.")
        sample_index = index
    sample_index = check_number("sample_index", sample_index, at_least=1, at_most=5)
    return Objective(na, wavelength, index, sample_index, depth)


def _steps(voxel_size: float | Sequence[float], objective: Objective) -> list[float]:
    lateral_once = is_sequence(voxel_size) and np.size(voxel_size) == 2
    sizes = per_axis("voxel_size", voxel_size, 2 if lateral_once else 3, above=0)
    ratios = [size * objective.na / objective.wavelength for size in sizes[1:]]
    if not all(1 / _UNIT_MISMATCH < ratio < _UNIT_MISMATCH for ratio in ratios):
        raise ValueError(
            "wavelength and voxel_size must be in the same unit, such as 520 and (250, 100, 100) "
            f"in nanometres; got {objective.wavelength:g} and {voxel_size}."
        )
    return [sizes[0], sizes[1], sizes[-1]]


def _sizes(
    shape: int | Sequence[int] | None,
    extent: Shape | None,
    steps: Sequence[float],
    along: float,
    across: float,
) -> Shape:
    """The PSF's shape, which has two axes where the image's `extent` has."""
    if shape is not None and extent is not None:
        raise ValueError(f"Give shape or like, not both; got {shape} and an image of {extent}.")
    if shape is not None:
        return checked_shape(per_axis("shape", shape, 3, at_least=1, whole=True), "shape")
    seen = np.subtract(extent or (np.inf,) * 3, 1)
    radii = np.divide([along, across, across], steps)[-len(seen) :]
    # A hair less, so that rounding adds no plane to a reach of whole steps.
    radii = np.minimum(radii, MAX_PSF_SIDE // 2) * (1 - 1e-9)
    while np.prod(sizes := 2 * np.minimum(np.ceil(radii), seen) + 1) > _MOST_VOXELS:
        radii *= 0.98
    return checked_shape(sizes.tolist(), "voxel_size")


def subpixels(shape: Shape, steps: Sequence[float], finest: float) -> list[Array]:
    """The planes' depths, and positions along y and x that are at most `finest` apart."""
    shape = (1, *shape)[-3:]
    places = [steps[0] * (np.arange(shape[0]) - shape[0] // 2)]
    parts = [math.ceil(step / finest) for step in steps[1:]]
    what = "With this voxel_size and shape, the oversampled PSF"
    check_pixels(what, (*shape, *parts), 8 * MAX_PSF_PIXELS)
    for size, step, count in zip(shape[1:], steps[1:], parts, strict=True):
        places.append(step * ((np.arange(size * count) + 0.5) / count - 0.5 - size // 2))
    return places


def binned(planes: Iterable[Array], shape: Shape) -> Array:
    """Planes of `subpixels` as a PSF."""
    ny, nx = shape[-2:]
    psf = np.array([p.reshape(ny, -1, nx, p.shape[1] // nx).mean(axis=(1, 3)) for p in planes])
    return psf.reshape(shape) / psf.sum()
