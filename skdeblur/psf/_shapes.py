"""PSFs that are a flat shape. Each pixel gets the exact area that the shape covers of it."""

import math

import numpy as np

from .._checks import check_number
from .._typing import Array
from ._grid import offsets

_ROUNDING = 1e-9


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
