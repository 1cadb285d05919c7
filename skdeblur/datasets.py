"""Test problems, and `blur` to make your own. Nothing is downloaded.

SciPy does the blurring, so the data shares no code with a solver.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from skimage import data, draw, transform
from sklearn.utils import Bunch

from ._checks import as_real_array, check_axis, check_choice, check_number, check_psf, float_dtype
from ._limits import check_memory
from ._typing import Array, Region
from .operators._base import Operator, frame_of

__all__ = ["blur", "color_scene", "geometric", "long_slit", "two_humps"]

_PAD_MODES: dict[str, Any] = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}
_HUMPS_BLUR = 0.7


def blur(
    image: ArrayLike,
    psf: Any,
    *,
    boundary: str = "reflect",
    noise_level: float = 0.0,
    relative_noise: float = 0.0,
    photons: float | None = None,
    channel_axis: int | None = None,
    rng: int | np.random.Generator | None = None,
    return_sharp: bool = False,
) -> Any:
    """Blur an image and add noise.

    Parameters
    ----------
    image : array_like
        The sharp scene. The PSF's axes are its last ones, and axes in front count images.
    psf : array_like or operator
        A PSF, which is scaled to sum to 1; or an operator, whose own boundary holds.
    boundary : {"reflect", "unknown", "periodic", "zero"}, default "reflect"
        What lies beyond the frame. ``"unknown"`` is what a camera does, and the fair test: the
        scene's rim only lends its light, so the result is smaller by the PSF less one.
        Pass ``return_sharp=True`` to get the scene cut to match.
    noise_level : float, default 0
        Standard deviation of Gaussian noise, in the image's units.
    relative_noise : float, default 0
        The same as a share of the blurred image's root mean square: the papers' "level".
        Give this or `noise_level`.
    photons : float, optional
        Add Poisson noise, with this many photons expected in the brightest blurred pixel.
        The result stays in the image's units. Gaussian noise comes on top, as read noise does.
    channel_axis : int, optional
        The colour axis.
    rng : int or numpy.random.Generator, optional
        Seed of the noise.
    return_sharp : bool, default False
        Also return the part of `image` that a perfect restoration would give.

    Returns
    -------
    blurred : ndarray
        In the image's units and not clipped; float64 for float64, and float32 for all else.
    sharp : ndarray
        Only with `return_sharp`. Of the same type, and aligned with `blurred`.

    Examples
    --------
    >>> from skdeblur import datasets, psf
    >>> scene = datasets.geometric(128)
    >>> datasets.blur(scene, psf.gaussian(2.0), noise_level=2.5, rng=0).shape
    (128, 128)
    >>> blurred, sharp = datasets.blur(scene, psf.box(9), boundary="unknown", return_sharp=True)
    >>> blurred.shape, sharp.shape
    ((120, 120), (120, 120))
    """
    scene = as_real_array("image", image)
    dtype = float_dtype(scene.dtype)
    check_choice("boundary", boundary, [*_PAD_MODES, "unknown"])
    if not np.isfinite(scene).all():
        raise ValueError("image must be finite; put NaN pixels in after blurring.")
    axis = check_axis(channel_axis, scene.ndim)
    is_operator = hasattr(psf, "forward")
    if is_operator and tuple(psf.input_shape) == scene.shape:
        axis = None  # the operator deals with the channels itself
    scene = (scene if axis is None else np.moveaxis(scene, axis, 0)).astype(float)
    if is_operator:
        blurred, frame = _apply(psf, scene)
    else:
        blurred, frame = _convolve(scene, check_psf(psf, signed=True), boundary, axis is not None)
    noisy, _ = _add_noise(blurred, noise_level, relative_noise, photons, rng)
    results = [
        (array if axis is None else np.moveaxis(array, 0, axis)).astype(dtype, order="C")
        for array in (noisy, scene[(slice(None),) * (scene.ndim - len(frame)) + frame])
    ]
    return tuple(results) if return_sharp else results[0]


def _add_noise(
    clean: Array,
    noise_level: float,
    relative_noise: float,
    photons: float | None,
    rng: int | np.random.Generator | None,
) -> tuple[Array, float]:
    """The noisy data, and the standard deviation of its Gaussian part."""
    sigma = check_number("noise_level", noise_level, at_least=0)
    share = check_number("relative_noise", relative_noise, at_least=0)
    photons = check_number("photons", photons, above=0, at_most=1e15, also=(None,))
    if sigma and share:
        raise ValueError(f"Give noise_level or relative_noise, not both; got {sigma} and {share}.")
    sigma = sigma or share * float(np.sqrt(np.mean(clean**2)))
    generator = np.random.default_rng(rng)
    if photons and clean.any():
        if clean.min() < -1e-4 * clean.max():  # more than rounding
            needs = "an image without negative values"
            raise ValueError(f"photons needs {needs}; got down to {clean.min():g}.")
        gain = clean.max() / photons
        clean = gain * generator.poisson(np.maximum(clean, 0) / gain)
    return (clean + generator.normal(0, sigma, clean.shape) if sigma else clean), sigma


def _apply(operator: Any, scene: Array) -> tuple[Array, Region]:
    shape = tuple(operator.input_shape)
    if scene.shape[-len(shape) :] != shape:
        fact = f"image must have the operator's input_shape {shape}; got {scene.shape}."
        raise ValueError(f"{fact} For a colour image, pass channel_axis.")
    images = np.array([operator.forward(one) for one in scene.reshape(-1, *shape)], dtype=float)
    blurred = images.reshape(scene.shape[: -len(shape)] + images.shape[1:])
    return blurred, frame_of(operator) if isinstance(operator, Operator) else ()


def _convolve(scene: Array, psf: Array, boundary: str, has_channels: bool) -> tuple[Array, Region]:
    n_leading = scene.ndim - psf.ndim
    if n_leading < has_channels:
        came = f"a PSF of shape {psf.shape} for an image of shape {scene.shape[has_channels:]}"
        raise ValueError(f"psf has more axes than the image has spatial ones; got {came}.")
    if n_leading and psf.ndim == 2 and scene.shape[-1] in (3, 4) and not has_channels:
        raise ValueError(f"image of shape {scene.shape} looks like colour; pass channel_axis=-1.")
    sizes = scene.shape[n_leading:]
    margins = [(k - 1 - k // 2, k // 2) for k in psf.shape]
    frame: Region = ()
    if boundary != "unknown":
        scene = np.pad(scene, [(0, 0)] * n_leading + margins, _PAD_MODES[boundary])
    elif all(n >= k for n, k in zip(sizes, psf.shape, strict=True)):
        frame = tuple(slice(a, n - b) for (a, b), n in zip(margins, sizes, strict=True))
    else:
        wanted = 'With boundary="unknown" the image must be at least as large as the PSF'
        raise ValueError(f"{wanted}; got {sizes} and {psf.shape}.")
    blurred = signal.fftconvolve(
        scene, psf[(None,) * n_leading], mode="valid", axes=range(n_leading, scene.ndim)
    )
    if scene.min() >= 0 and psf.min() >= 0:
        blurred = np.maximum(blurred, 0)  # the FFT leaves black a rounding error below zero
    return blurred, frame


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
    blurred, sigma = _add_noise(matrix @ sharp, noise_level, relative_noise, None, rng)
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
    blurred, sigma = _add_noise(matrix @ sharp, noise_level, relative_noise, None, rng)
    return Bunch(matrix=matrix, sharp=sharp, blurred=blurred, grid=y, noise_level=sigma)


def _midpoints(size: int) -> Array:
    size = check_number("size", size, at_least=2, at_most=2**20, whole=True)
    check_memory(f"A problem of size {size}", 48 * size**2)
    return np.pi * ((np.arange(size) + 0.5) / size - 0.5)
