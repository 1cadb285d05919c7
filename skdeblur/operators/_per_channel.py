"""A PSF for each channel."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_psf
from .._typing import Shape
from ._cross_channel import CrossChannel
from ._psf_table import psf_table


class PerChannel(CrossChannel):
    """A PSF for each channel, with no light between them.

    Each channel is then restored as if it came alone, with its own noise level and weight.

    Parameters
    ----------
    psfs : sequence of array_like
        One PSF for each channel. Their sizes may differ. Each has its centre at ``size // 2``, and
        is scaled to sum to 1.
    shape : tuple of int
        Shape of the observed image, with its channels.
    channel_axis : int, default=-1
        The axis of `shape` that holds the channels. The estimators follow it.
    boundary, dtype
        As in :class:`Convolution`.

    Attributes
    ----------
    kernels : tuple of ndarray
        The normalised PSF of each channel, in its own size.

    Examples
    --------
    >>> from skdeblur.operators import PerChannel
    >>> blur = PerChannel([[1], [1, 2, 1]], (2, 3), channel_axis=0, boundary="zero")
    >>> blur.forward([[0, 16, 0], [0, 16, 0]])
    array([[ 0., 16.,  0.],
           [ 4.,  8.,  4.]], dtype=float32)
    """

    def __init__(
        self,
        psfs: Any,
        shape: Shape,
        *,
        channel_axis: int = -1,
        boundary: str = "unknown",
        dtype: DTypeLike = np.float32,
    ) -> None:
        super().__init__(psfs, shape, channel_axis=channel_axis, boundary=boundary, dtype=dtype)
        ndim, count = len(self.shape) - 1, len(self.mixing)
        if (layout := psf_table(psfs, ndim).shape[:-ndim]) != (count,):
            raise ValueError(
                f"psfs must be {count} PSFs of {ndim} axes, for shape {self.shape} with "
                f"channel_axis={channel_axis}; got {' by '.join(map(str, layout)) or 'one'}."
            )
        self.kernels = tuple(check_psf(psf, signed=True) for psf in psfs)
