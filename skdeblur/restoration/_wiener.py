"""The Wiener filter with scikit-image's numbers."""

import numpy as np
from numpy.typing import ArrayLike

from .._backend.devices import to_host
from .._checks import as_real_array, check_choice, check_number
from .._typing import Array
from ..operators._boundary import BOUNDARIES
from ._shared import finish, on_its_device, to_channels
from ._spectra import Model


@on_its_device
def wiener(
    image: ArrayLike,
    psf: ArrayLike,
    balance: float,
    reg: ArrayLike | None = None,
    is_real: bool = True,
    clip: bool = True,
    *,
    channel_axis: int | None = None,
    boundary: str = "periodic",
) -> Array:
    r"""Wiener deconvolution, as :func:`skimage.restoration.wiener`.

    It minimises :math:`\|Kf - h\|^2 + \lambda \|Df\|^2`, where :math:`h` is the image, :math:`K`
    the blur and :math:`D` the penalty.

    Parameters
    ----------
    image : array_like
        The blurred image, with any number of axes. Integers are not rescaled.
    psf : array_like
        The point spread function, which is not normalised. Its centre is index ``size // 2``.
        An array with the shape of the image's spectrum is read as the transfer function.
    balance : float
        :math:`\lambda`. A larger one gives a smoother result.
    reg : array_like, optional
        :math:`D`: a filter if real, and its transfer function if complex. The Laplacian by default.
    is_real : bool, default=True
        Whether spectra are those of :func:`scipy.fft.rfftn`, rather than :func:`scipy.fft.fftn`.
    clip : bool, default=True
        Cut the result off at -1 and 1. It warns if the image is clearly in other units.
    channel_axis : int, optional
        An axis of `image` that `psf` does not have. Each channel is restored on its own.
    boundary : {"periodic", "unknown", "reflect", "zero"}, default="periodic"
        What lies beyond the frame. scikit-image assumes that the image repeats, which rings at the
        border of most pictures. ``"unknown"`` solves for the scene there, and takes longer.
        ``"reflect"`` and ``"zero"`` pad the blurred image.

    Returns
    -------
    ndarray
        The restored image: float32 for float16 and float32, and float64 for all else. With
        ``is_real=False`` it is the complex type of that precision.

    See Also
    --------
    skdeblur.Wiener : Finds the balance from the noise.

    Notes
    -----
    A complex transfer function gives the same result as its PSF. scikit-image drops the imaginary
    part of it, and that of the penalty's.

    References
    ----------
    B. R. Hunt, "A matrix theory proof of the discrete convolution theorem".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skimage import data, filters
    >>> from skdeblur import psf
    >>> from skdeblur.restoration import wiener
    >>> sharp = data.coins() / 255
    >>> blurred = filters.gaussian(sharp, 1.5, mode="wrap")
    >>> restored = wiener(blurred, psf.gaussian(1.5), 1e-4)
    >>> bool((restored - sharp).std() < 0.8 * (blurred - sharp).std())
    True
    """
    balance = to_host(balance)
    if isinstance(balance, np.ndarray):  # scikit-image lets it vary with frequency
        as_real_array("balance", np.atleast_1d(balance))
    else:
        check_number("balance", balance)
    check_choice("boundary", boundary, BOUNDARIES)
    channels = to_channels(image, channel_axis)
    model = Model(channels, psf, reg, is_real, boundary)
    with np.errstate(divide="ignore", invalid="ignore"):
        results = [model.restore(channel, balance) for channel in channels]
    return finish(results, channels, clip, channel_axis)
