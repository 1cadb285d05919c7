"""PSFs that sample a formula at the pixel centres."""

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
