"""The papers' 1-D problems, as dense matrices, and stand-ins for their unpublished pictures."""

import numpy as np
from skimage import data, draw, transform
from sklearn.utils import Bunch

from .._checks import check_number
from .._limits import check_memory
from .._typing import Array
from ._blur import add_noise

_HUMPS_BLUR = 0.7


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


def long_slit(
    size: int = 200,
    *,
    width: float = 1.0,
    noise_level: float = 0.0,
    relative_noise: float = 0.0,
    rng: int | np.random.Generator | None = None,
) -> Bunch:
    """Two sources seen through a long slit: a severely ill-conditioned 1-D problem.

    Light that arrives at the angle φ leaves at θ with the weight ``(cos θ + cos φ) (sin r / r)²``,
    where ``r = π width (sin θ + sin φ)``. This is no convolution. The sources are
    ``exp(-4 (φ ± ½)²)``, and the integral over ±π/2 is taken by the midpoint rule.

    Parameters
    ----------
    size : int, default 200
        Number of angles.
    width : float, default 1
        Width of the slit in wavelengths. The paper does not state its own.
    noise_level, relative_noise, rng
        As in `blur`. The paper's formula for this problem amounts to
        ``relative_noise = level / sqrt(size)``.

    Returns
    -------
    sklearn.utils.Bunch
        With ``matrix`` (for `~skdeblur.operators.as_operator`), ``sharp``, ``blurred``, ``grid``
        and ``noise_level``, the standard deviation of the noise in ``blurred``.

    References
    ----------
    Wang and Ma, "A fast subspace method for image deblurring", section 3.1.

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import datasets
    >>> problem = datasets.long_slit(relative_noise=0.01, rng=0)
    >>> problem.matrix.shape, problem.blurred.shape
    ((200, 200), (200,))
    """
    width = check_number("width", width, above=0)
    angle = _midpoints(size)
    cosines, sines = (np.add.outer(side, side) for side in (np.cos(angle), np.sin(angle)))
    matrix = cosines * np.sinc(width * sines) ** 2 * (np.pi / len(angle))
    sharp = np.exp(-4 * (angle - 0.5) ** 2) + np.exp(-4 * (angle + 0.5) ** 2)
    blurred, sigma = add_noise(matrix @ sharp, noise_level, relative_noise, None, rng)
    return Bunch(matrix=matrix, sharp=sharp, blurred=blurred, grid=angle, noise_level=sigma)


def two_humps(
    size: int = 100,
    *,
    noise_level: float = 0.0,
    relative_noise: float = 0.0,
    rng: int | np.random.Generator | None = None,
) -> Bunch:
    """Two humps under a wide Gaussian: a severely ill-conditioned 1-D problem.

    The signal is ``2 exp(-6 (y - 0.8)²) + exp(-2 (y + 0.5)²)`` over ±π/2. The matrix holds the
    normal density with σ = 0.7, without a quadrature weight: that fits the paper's table.

    Parameters
    ----------
    size : int, default 100
        Number of samples.
    noise_level, relative_noise, rng
        As in `blur`. The paper has ``noise_level=0.01``.

    Returns
    -------
    sklearn.utils.Bunch
        With the same fields as `long_slit` gives.

    References
    ----------
    Wang and Ma, "Projected Barzilai–Borwein method for large-scale nonnegative image
    restoration", section 7.1.

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import datasets
    >>> problem = datasets.two_humps(noise_level=0.01, rng=0)
    >>> round(float(problem.sharp.max()), 1)
    2.0
    """
    y = _midpoints(size)
    matrix = np.exp(-0.5 * (np.subtract.outer(y, y) / _HUMPS_BLUR) ** 2)
    matrix /= np.sqrt(2 * np.pi) * _HUMPS_BLUR
    sharp = 2 * np.exp(-6 * (y - 0.8) ** 2) + np.exp(-2 * (y + 0.5) ** 2)
    blurred, sigma = add_noise(matrix @ sharp, noise_level, relative_noise, None, rng)
    return Bunch(matrix=matrix, sharp=sharp, blurred=blurred, grid=y, noise_level=sigma)


def _midpoints(size: int) -> Array:
    size = check_number("size", size, at_least=2, at_most=2**20, whole=True)
    check_memory(f"A problem of size {size}", 48 * size**2)
    return np.pi * ((np.arange(size) + 0.5) / size - 0.5)
