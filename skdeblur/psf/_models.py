"""PSFs from a formula: sampled at the pixel centres, or as the area of each that a shape covers."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from .._checks import check_number
from .._typing import Array
from ._grid import checked_shape, count_axes, offsets, per_axis

#: The σ of the sharpest real PSF: detail that not even this Gaussian lets through is a defect.
SHARPEST = 0.7
_POINT = 1e-30  # stands in for a width of zero
_MOFFAT_TAIL = 1e-3  # of the peak: lower keeps more light, in a larger array
_MOFFAT_REACH = 16  # in widths; the wings of a small beta would go on for ever
_FIRST_DARK_RING = 3.8317059702075125  # first zero of J1
_ROUNDING = 1e-9  # pixels


def gaussian(
    sigma: float | Sequence[float] | None = None,
    *,
    ndim: int = 2,
    radius: int | Sequence[int] | None = None,
    fwhm: float | Sequence[float] | None = None,
) -> Array:
    """Gaussian PSF, ``exp(-r² / 2σ²)``.

    Parameters
    ----------
    sigma : float or sequence of float
        Standard deviation in pixels (the full width at half maximum over 2.355), or one per
        axis. In a sequence, 0 leaves that axis sharp.
    ndim : int, default 2
        Number of axes. A sequence of sigmas sets it too.
    radius : int or sequence of int, optional
        Pixels on each side of the centre. The default is ``ceil(3 * sigma)``.
    fwhm : float or sequence of float, optional
        The full width at half maximum in pixels, in place of `sigma`.

    Returns
    -------
    ndarray
        A separable PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.gaussian(2.0).shape
    (13, 13)
    >>> psf.gaussian((3.0, 1.0, 1.0)).shape
    (19, 7, 7)
    """
    sigmas = _widths("sigma", sigma, fwhm, math.sqrt(8 * math.log(2)), ndim, at_least=0)
    grid = _grid(radius, [3 * width for width in sigmas], "sigma" if fwhm is None else "fwhm")
    taps = [np.exp(-0.5 * (x / max(s, _POINT)) ** 2) for x, s in zip(grid, sigmas, strict=True)]
    return reduce(np.multiply, [line / line.sum() for line in taps])


def moffat(
    alpha: float | Sequence[float] | None = None,
    beta: float = 2.5,
    *,
    ndim: int = 2,
    radius: int | Sequence[int] | None = None,
    fwhm: float | Sequence[float] | None = None,
) -> Array:
    """Moffat PSF, ``(1 + r² / α²) ** -β``: a star seen through the atmosphere.

    Parameters
    ----------
    alpha : float or sequence of float
        Width of the core in pixels, or one per axis. The full width at half maximum is
        ``2 * alpha * sqrt(2 ** (1 / beta) - 1)``.
    beta : float, default 2.5
        At least 0.5. The smaller it is, the heavier the wings.
    ndim : int, default 2
        Number of axes. A sequence of alphas sets it too.
    radius : int or sequence of int, optional
        Pixels on each side of the centre. By default the PSF ends where it has fallen to a
        thousandth of its peak, or at ``16 * alpha`` if that comes first.
    fwhm : float or sequence of float, optional
        The full width at half maximum in pixels, in place of `alpha`.

    Returns
    -------
    ndarray
        A PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.moffat(2.0, 2.5).shape
    (17, 17)
    """
    beta = check_number("beta", beta, at_least=0.5)
    fwhm_per_alpha = max(2 * math.sqrt(2 ** (1 / beta) - 1), _POINT)
    alphas = _widths("alpha", alpha, fwhm, fwhm_per_alpha, ndim, above=0)
    reach = min(math.sqrt(_MOFFAT_TAIL ** (-1 / beta) - 1), _MOFFAT_REACH)
    grid = _grid(radius, [reach * width for width in alphas], "alpha" if fwhm is None else "fwhm")
    squares = [(x / max(a, _POINT)) ** 2 for x, a in zip(grid, alphas, strict=True)]
    psf = (1 + reduce(np.add, squares)) ** -beta
    return psf / psf.sum()


def airy(radius: float, *, rings: int = 3) -> Array:
    """Airy pattern, ``(2 J₁(v) / v)²``: a perfect round aperture in focus.

    Parameters
    ----------
    radius : float
        Radius of the first dark ring in pixels: ``0.61 * wavelength / NA``, or
        ``1.22 * wavelength * f_number``, over the pixel size.
    rings : int, default 3
        Bright rings to keep round the core.

    Returns
    -------
    ndarray
        A 2-D PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.airy(3.0).shape
    (23, 23)
    """
    radius = check_number("radius", radius, above=0)
    rings = check_number("rings", rings, at_least=0, at_most=10**6, whole=True)
    last_dark_ring = math.pi * (rings + 1.25)  # the zeros of J1 lie just short of this
    y, x = offsets([radius * last_dark_ring / _FIRST_DARK_RING] * 2, "radius and these rings")
    v = np.maximum(_FIRST_DARK_RING * np.hypot(y, x) / max(radius, _POINT), _POINT)
    psf = (special.j1(v) / v) ** 2
    return psf / psf.sum()


def box(size: int | Sequence[int], *, ndim: int = 2) -> Array:
    """Box PSF: the mean over a square or a rectangle.

    Parameters
    ----------
    size : int or sequence of int
        Side in pixels, or one per axis.
    ndim : int, default 2
        Number of axes. A sequence of sizes sets it too.

    Returns
    -------
    ndarray
        A flat PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.box((1, 4))
    array([[0.25, 0.25, 0.25, 0.25]])
    """
    sizes = per_axis("size", size, count_axes(size, ndim), at_least=1, whole=True)
    return np.full(checked_shape(sizes, "size"), 1 / math.prod(sizes))


def disk(radius: float) -> Array:
    """Disk PSF: a lens out of focus.

    Parameters
    ----------
    radius : float
        Radius in pixels; it may be fractional. The rim is anti-aliased.

    Returns
    -------
    ndarray
        A 2-D PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.disk(1.2).round(2)
    array([[0.05, 0.15, 0.05],
           [0.15, 0.22, 0.15],
           [0.05, 0.15, 0.05]])
    """
    radius = max(check_number("radius", radius, above=0), 0.5)
    centres = offsets([radius - 0.5] * 2, "radius")[0].ravel()
    edges = np.clip(np.append(centres - 0.5, centres[-1] + 0.5) / radius, -1, 1)
    # Area of the unit disk inside the rectangle from the origin to each pixel corner.
    y, x = np.ix_(np.abs(edges), np.abs(edges))
    crossing = np.minimum(x, np.sqrt(1 - y**2))
    area = crossing * y + _under_circle(x) - _under_circle(crossing)
    area *= np.outer(np.sign(edges), np.sign(edges))
    return _normalized(radius**2 * np.diff(np.diff(area, axis=0), axis=1))


def motion(length: float, angle: float = 0.0) -> Array:
    """Motion PSF: a straight, steady streak one pixel wide.

    Parameters
    ----------
    length : float
        Length in pixels; it may be fractional. The streak is anti-aliased.
    angle : float, default 0
        Degrees, counter-clockwise from the horizontal as the image is shown (row 0 on top):
        at 45 the streak runs from lower left to upper right.

    Returns
    -------
    ndarray
        A 2-D PSF that sums to 1, no larger than the streak needs.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.motion(4, 0)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    >>> psf.motion(21, 30).shape
    (13, 19)
    """
    length = check_number("length", length, above=0)
    turn = math.radians(check_number("angle", angle) % 180)
    if length <= 1:
        return np.ones((1, 1))
    along = np.array([-math.sin(turn), math.cos(turn)]) * length / 2  # rows count downwards
    across = np.array([math.cos(turn), math.sin(turn)]) / 2
    corners = np.array([along + across, along - across, -along - across, -along + across])
    y, x = offsets(list(np.abs(corners).max(axis=0) - 0.5 - _ROUNDING), "length")
    area = sum(_area_to_edge(corners[i - 1], corners[i], y, x) for i in range(4))
    return _normalized(np.abs(area))


def _widths(name: str, own: Any, fwhm: Any, ratio: float, ndim: int, **limit: int) -> list[float]:
    """A model's own width for each axis. The full width at half maximum is `ratio` times that."""
    if (own is None) == (fwhm is None):
        raise TypeError(f"Give either {name} or fwhm; got {'neither' if own is None else 'both'}.")
    name, value, ratio = (name, own, 1) if fwhm is None else ("fwhm", fwhm, ratio)
    widths = per_axis(name, value, count_axes(value, ndim), **limit)
    check_number(name, max(widths), above=0)
    return [width / ratio for width in widths]


def _grid(radius: int | Sequence[int] | None, reach: list[float], name: str) -> tuple[Array, ...]:
    if radius is None:
        return offsets(reach, name)
    return offsets(per_axis("radius", radius, len(reach), at_least=0, whole=True), "radius")


def _under_circle(x: Array) -> Array:
    return (x * np.sqrt(1 - x**2) + np.arcsin(x)) / 2


def _area_to_edge(start: Array, end: Array, y: Array, x: Array) -> Array:
    """Signed area of each pixel above one edge; summed round a polygon, the area inside."""
    if abs(end[1] - start[1]) < _ROUNDING:
        return np.zeros((y.size, x.size))
    slope = (end[0] - start[0]) / (end[1] - start[1])
    x0, x1 = (np.clip(point[1], x - 0.5, x + 0.5) for point in (start, end))
    # How far below each pixel's top the edge enters and leaves the pixel's column.
    depth0, depth1 = (start[0] + slope * (side - start[1]) - (y - 0.5) for side in (x0, x1))
    low, high = np.minimum(depth0, depth1), np.maximum(depth0, depth1)
    inner_low, inner_high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    middle = (inner_low + inner_high) / 2
    integral = (inner_high - inner_low) * middle + np.maximum(high, 1) - np.maximum(low, 1)
    return (x1 - x0) * np.divide(integral, high - low, out=middle, where=high - low > _ROUNDING)


def _normalized(area: Array) -> Array:
    area[area < _ROUNDING] = 0
    return area / area.sum()
