"""Richardson-Lucy with scikit-image's numbers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._backend.kernels.light import apply_gain, divide_data
from .._backend.kernels.simd import aligned
from .._backend.kernels.vector import Bound
from .._checks import as_real_array, check_number, check_psf
from .._limits import MAX_ITERATIONS
from .._messages import Message, warn
from .._typing import Array
from ..operators._base import over_channels
from ..operators._convolution import Filter
from ._shared import channels_of, finish, read_kernel

_START = 0.5  # as in scikit-image
# A pixel past the frame that lends the image less of its light than this is hardly updated.
_LEAST_SEEN = 1e-3
# A result this many times the brightest that the image's light could make has diverged.
_DIVERGED = 10


def _weight(blur: Filter, like: Array) -> Bound:
    """The inverse of the share of each pixel's light that reaches the image."""
    if blur.boundary in ("zero", "periodic"):  # scikit-image does not make up for the lost light
        return 1.0
    seen = np.empty((1, *blur.input_shape), like.dtype, like=like)
    over_channels(blur).adjoint(np.full_like(like[:1], 1), seen)
    return 1 / np.maximum(seen / float(blur.psf.sum()), _LEAST_SEEN)


def _iterate(blur: Filter, data: Array, weight: Bound, num_iter: int, least: float) -> Array:
    if num_iter and not np.isfinite(data).all():
        # An FFT spreads NaN everywhere at once, and the result must not depend on the back end.
        return np.full_like(data, np.nan)
    x, gain, ratio = (
        aligned((1, *shape), data.dtype)
        if isinstance(data, np.ndarray)
        else np.empty((1, *shape), data.dtype, like=data)
        for shape in (blur.input_shape, blur.input_shape, blur.shape)
    )
    x.fill(_START)
    operator = over_channels(blur)
    negligible = np.finfo(data.dtype).tiny / np.finfo(data.dtype).eps
    image = np.asarray(data[None], like=data)
    for _ in range(num_iter):
        operator.forward(x, ratio)
        divide_data(ratio, image, least)
        operator.adjoint(ratio, gain)
        apply_gain(x, gain, weight, negligible)
    restored = x[operator.frame][0]
    peak = max(restored.max(), -restored.min())
    if num_iter and peak > _DIVERGED * np.abs(data).sum(dtype=np.float64):
        fact = "The iteration diverged, as it can where the image or the PSF is negative."
        advice = "Pass filter_epsilon, or use skdeblur.deblur(image, psf), which allows for that."
        warn(Message("diverged", fact, advice))
    return restored


def richardson_lucy(
    image: ArrayLike,
    psf: ArrayLike,
    num_iter: int = 50,
    clip: bool = True,
    filter_epsilon: float | None = None,
    *,
    channel_axis: int | None = None,
    boundary: str = "zero",
) -> Array:
    r"""Richardson-Lucy deconvolution, as :func:`skimage.restoration.richardson_lucy`.

    From a flat image at 0.5 it repeats :math:`f \leftarrow f \, K^T(h / Kf)`, where :math:`h` is
    the image and :math:`K` the blur.

    Parameters
    ----------
    image : array_like
        The blurred image, with any number of axes. Integers are not rescaled.
    psf : array_like
        The point spread function, of any size. Its centre is index ``size // 2``.
    num_iter : int, default=50
        The number of steps. More of them give a sharper and noisier result.
    clip : bool, default=True
        Cut the result off at -1 and 1. It warns if the image is clearly in other units.
    filter_epsilon : float, optional
        Where :math:`Kf` is below this, the ratio is taken as 0.
    channel_axis : int, optional
        An axis of `image` that `psf` does not have. Each channel is restored on its own.
    boundary : {"zero", "unknown", "reflect", "periodic"}, default="zero"
        What lies beyond the frame. scikit-image assumes zeros, which rings at the border of most
        pictures. ``"unknown"`` solves for the scene there.

    Returns
    -------
    ndarray
        The restored image: float32 for float16 and float32, and float64 for all else.

    See Also
    --------
    skdeblur.RichardsonLucy : Accelerated, and stops by itself.

    Notes
    -----
    Along an axis where `psf` has an even size, the result is scikit-image's for the PSF with a
    zero appended. Without that zero, scikit-image's :math:`K^T` is off by a pixel.

    References
    ----------
    W. H. Richardson, "Bayesian-based iterative method of image restoration".

    L. B. Lucy, "An iterative technique for the rectification of observed distributions".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skimage import data, filters
    >>> from skdeblur import psf
    >>> from skdeblur.restoration import richardson_lucy
    >>> sharp = data.coins() / 255
    >>> blurred = filters.gaussian(sharp, 1.5)
    >>> restored = richardson_lucy(blurred, psf.gaussian(1.5), 30, boundary="unknown")
    >>> bool((restored - sharp).std() < 0.8 * (blurred - sharp).std())
    True
    """
    num_iter = check_number("num_iter", num_iter, at_least=0, at_most=MAX_ITERATIONS, whole=True)
    least = check_number("filter_epsilon", filter_epsilon or None, also=[None]) or -math.inf
    with channels_of(image, channel_axis, boundary) as channels:
        taps = read_kernel("psf", as_real_array("psf", psf), channels).astype(np.float64)
        if boundary in ("unknown", "reflect"):
            check_psf(taps)  # the weight divides by its sum
        blur = Filter(taps, channels.shape[1:], boundary, channels.dtype)
        weight = _weight(blur, channels)
        results = [_iterate(blur, data, weight, num_iter, least) for data in channels]
        return finish(results, channels, clip, channel_axis)
