"""Sharp stand-ins for the papers' pictures, which were not published."""

import numpy as np
from skimage import data, draw, transform

from .._checks import check_number
from .._limits import check_memory
from .._typing import Array


def geometric(size: int = 512) -> Array:
    """Flat shapes with hard edges on black, from 0 to 255.

    It stands in for the "geometric" image of the multilevel paper. Much of it lies on the
    bounds 0 and 255, where a method with bounds has the most to gain.

    Parameters
    ----------
    size : int, default 512
        Side in pixels.

    Returns
    -------
    ndarray of shape (size, size)
        The image, as float64.

    Examples
    --------
    >>> from skdeblur import datasets
    >>> image = datasets.geometric()
    >>> image.shape, float(image.max())
    ((512, 512), 255.0)
    """
    size = _checked_size(size)
    y, x = np.ix_(*[(np.arange(size) + 0.5) / size] * 2)
    image = np.zeros((size, size))
    image[np.hypot((y - 0.28) / 0.17, (x - 0.33) / 0.24) < 1] = 90
    image[np.hypot(y - 0.28, x - 0.38) < 0.09] = 200
    image[(abs(y - 0.27) < 0.15) & (abs(x - 0.78) < 0.11)] = 150
    image[abs(y - 0.27) + abs(x - 0.78) < 0.07] = 40
    triangle = size * np.array([(0.88, 0.1), (0.88, 0.5), (0.55, 0.22)]) - 0.5
    image[draw.polygon2mask(image.shape, triangle)] = 180
    dy, dx = abs(y - 0.71), abs(x - 0.73)
    image[(np.minimum(dy, dx) < 0.04) & (np.maximum(dy, dx) < 0.16)] = 255
    return image


def color_scene(size: int = 256) -> Array:
    """A colour photograph, from 0 to 1.

    It stands in for the three-channel scene of the regularizing active set paper. It is
    :func:`skimage.data.astronaut`, NASA's public-domain portrait of Eileen Collins, resized.

    Parameters
    ----------
    size : int, default 256
        Side in pixels.

    Returns
    -------
    ndarray of shape (size, size, 3)
        The RGB image, as float64.

    Examples
    --------
    >>> from skdeblur import datasets
    >>> datasets.color_scene().shape
    (256, 256, 3)
    """
    size = _checked_size(size)
    return transform.resize_local_mean(data.astronaut(), (size, size), channel_axis=-1).clip(0, 1)


def _checked_size(size: int) -> int:
    size = check_number("size", size, at_least=8, at_most=2**20, whole=True)
    check_memory(f"An image of size {size}", 64 * size**2)
    return size
