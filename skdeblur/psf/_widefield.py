"""The 3-D PSF of a widefield microscope."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._checks import check_number
from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array
from ._grid import checked_shape, is_sequence, per_axis

_OIL = 1.515  # its refractive index
_AXIAL_LOBES = 6  # more hold more haze, in a deeper array
_MAX_CONE_SLOPE = 2.0  # steeper rays carry little light per pixel
_SAMPLES_PER_FRINGE = 32  # fewer are quicker, and blunt the rings
_UNIT_MISMATCH = 100  # a ratio of lengths beyond it means that their units differ


def widefield(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    refractive_index: float | None = None,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """PSF of a widefield fluorescence microscope, with axes (z, y, x).

    Scalar diffraction by an evenly lit round pupil, with the exact defocus phase, so that it
    holds at high apertures too::

        h(r, z) = |∫₀¹ J₀(k NA ρ r) exp(i k z √(n² - NA² ρ²)) ρ dρ|²,    k = 2π / wavelength

    It is averaged over each pixel's area. The sample is taken to match the immersion medium;
    where it does not, a measured PSF serves better (see `from_points`).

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
        Size along (z, y, x). The default holds six axial lobes on each side of the focus.
        A deeper PSF removes more haze, and takes longer.

    Returns
    -------
    ndarray
        A 3-D PSF that sums to 1.

    References
    ----------
    Born and Wolf, "Principles of Optics", on the light distribution near focus.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.widefield(1.4, 520, (250, 100, 100)).shape
    (29, 135, 135)
    """
    na = check_number("na", na, at_least=0.001, at_most=4)
    wavelength = check_number("wavelength", wavelength, above=0)
    if refractive_index is None:
        refractive_index = 1.0 if na < 1 else _OIL
    index = check_number("refractive_index", refractive_index, at_least=1, at_most=5)
    if na >= index:
        raise ValueError(
            f"na must be below the immersion medium's refractive_index; got {na:g} and {index:g}."
        )
    dz, dy, dx = _voxel_in_wavelengths(voxel_size, wavelength, na)
    axial = math.sqrt(index**2 - na**2)
    if shape is None:
        depth = _AXIAL_LOBES / (index - axial)
        width = depth * min(na / axial, _MAX_CONE_SLOPE)
        sizes = [2 * np.ceil(reach) + 1 for reach in (depth / dz, width / dy, width / dx)]
    else:
        sizes = per_axis("shape", shape, 3, at_least=1, whole=True)
    nz, ny, nx = checked_shape(sizes)

    fringe = 1 / (2 * na)  # the finest period in the image
    y, x = _subpixels(ny, dy, fringe), _subpixels(nx, dx, fringe)
    check_pixels("The oversampled PSF", (nz // 2 + 1, y.size, x.size), 4 * MAX_PSF_PIXELS)
    distance = np.hypot(y[:, None], x)
    r = np.arange(0, distance.max() + fringe, fringe / _SAMPLES_PER_FRINGE)
    planes = [
        np.interp(distance, r, profile).reshape(ny, -1, nx, x.size // nx).mean(axis=(1, 3))
        for profile in _radial_profiles(dz * np.arange(nz // 2 + 1), r, na, index)
    ]
    psf = np.array([planes[abs(z - nz // 2)] for z in range(nz)])
    return psf / psf.sum()


def _voxel_in_wavelengths(
    voxel_size: float | Sequence[float], wavelength: float, na: float
) -> list[float]:
    lateral_once = is_sequence(voxel_size) and np.size(voxel_size) == 2
    sizes = per_axis("voxel_size", voxel_size, 2 if lateral_once else 3, above=0)
    steps = [size / wavelength for size in (sizes[0], sizes[1], sizes[-1])]
    if not all(1 / _UNIT_MISMATCH < step * na < _UNIT_MISMATCH for step in steps[1:]):
        raise ValueError(
            "wavelength and voxel_size must be in the same unit, such as 520 and (250, 100, 100) "
            f"in nanometres; got {wavelength:g} and {voxel_size}."
        )
    return steps


def _subpixels(size: int, step: float, fringe: float) -> Array:
    """Positions that divide each pixel finely enough to average over it."""
    parts = math.ceil(4 * step / fringe)
    return step * ((np.arange(size * parts) + 0.5) / parts - 0.5 - size // 2)


def _radial_profiles(z: Array, r: Array, na: float, index: float) -> Array:
    """Intensity at each depth and radius, both in wavelengths."""
    aperture = math.asin(na / index)
    # The integrand is smooth in the ray's angle; its phase turns at most this often.
    turns = index * aperture * math.hypot(r[-1], z[-1] * math.sin(aperture))
    check_pixels("The PSF's diffraction integral", (3 * turns, r.size + z.size), MAX_PSF_PIXELS)
    nodes, weights = special.roots_legendre(int(3 * turns) + 32)  # exact to rounding
    angle = aperture * (nodes + 1) / 2
    k = 2 * math.pi * index
    rays = special.j0(k * np.outer(np.sin(angle), r))
    rays *= (weights * np.sin(2 * angle))[:, None]
    phase = k * np.outer(z, np.cos(angle))
    return (np.cos(phase) @ rays) ** 2 + (np.sin(phase) @ rays) ** 2
