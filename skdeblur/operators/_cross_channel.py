"""Blur within and between channels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._backend.kernels.vector import update
from .._checks import as_real_array, check_axis, check_psf, check_shape, show
from .._typing import Array, Region, Shape
from ._base import ChannelOperator, Operator, psf_table
from ._convolution import Convolution
from ._wrapped import GAIN_TOLERANCE


class Mixture(ChannelOperator):
    """`CrossChannel` on arrays of (channels, *space), given checked arguments."""

    def __init__(self, psfs: Array, mixing: Array, space: Shape, boundary: str) -> None:
        self.psfs, self.mixing = psfs, mixing
        #: Each blur, with its source channel and its share in each observed channel.
        self.paths: list[tuple[Convolution, int, Array]] = []
        for source, shares in enumerate(mixing.T):
            # A PSF that leads from one channel into several is applied once.
            distinct, which = np.unique(psfs[:, source], axis=0, return_inverse=True)
            for index, psf in enumerate(distinct):
                if (reached := shares * (which.ravel() == index)).any():
                    self.paths.append((Convolution(psf, space, boundary=boundary), source, reached))
        self.mean = Convolution(np.tensordot(np.abs(mixing), psfs, 2), space, boundary=boundary)
        count = len(mixing)
        self.input_shape, self.output_shape = (count, *self.mean.input_shape), (count, *space)

    def forward(self, x: Array, out: Array) -> None:
        out.fill(0)
        part = np.empty_like(out[0])
        for blur, source, shares in self.paths:
            blur._forward(x[source], part)
            for target in np.flatnonzero(shares):
                update(out[target], 1.0, shares[target], part)

    def adjoint(self, y: Array, out: Array) -> None:
        out.fill(0)
        gathered, part = np.empty_like(y[0]), np.empty_like(out[0])
        for blur, source, shares in self.paths:
            gathered.fill(0)
            for target in np.flatnonzero(shares):
                update(gathered, 1.0, shares[target], y[target])
            blur._adjoint(gathered, part)
            out[source] += part

    @property
    def frame(self) -> Region:  # type: ignore[override]  # older pickles do not hold it
        return (slice(0, len(self.mixing)), *self.mean._frame)

    @property
    def typical_psf(self) -> Array | None:
        keeps_units = np.abs(self.mixing.sum(axis=1) - 1).max() <= GAIN_TOLERANCE
        keeps_order = (self.mixing.diagonal() >= self.mixing.max(axis=1)).all()
        return self.mean._typical_psf if keeps_units and keeps_order else None


class CrossChannel(Operator):
    """A PSF for each channel, and light that leaks between channels.

    Observed channel i is the sum over j of ``mixing[i, j]`` times channel j of the scene, blurred
    by ``psfs[j]`` or ``psfs[i][j]``.

    Parameters
    ----------
    psfs : array_like, or lists of arrays
        One PSF for all channels, one for each channel of the scene, or one for each pair of
        channels. Their sizes may differ. Each has its centre at ``size // 2``, and is scaled to
        sum to 1.
    shape : tuple of int
        Shape of the observed image, with its channels.
    mixing : array_like of shape (channels, channels), optional
        It is used as given. The default is the identity: no leaks.
    channel_axis : int, default=-1
        The axis of `shape` that holds the channels. The estimators follow it.
    boundary, dtype
        As in :class:`Convolution`.

    Attributes
    ----------
    psfs : ndarray of shape ``(channels, channels, *psf_shape)``
        The normalised PSF of each pair, padded to one size; read-only.
    mixing : ndarray
        The mixing matrix, read-only.
    channel_axis, boundary
        As given.

    Examples
    --------
    >>> from skdeblur.operators import CrossChannel
    >>> leak = [[0.75, 0.25], [0, 1]]
    >>> blur = CrossChannel([[1], [1, 2, 1]], (2, 3), mixing=leak, channel_axis=0, boundary="zero")
    >>> blur.forward([[0, 0, 0], [0, 16, 0]])
    array([[1., 2., 1.],
           [4., 8., 4.]], dtype=float32)
    """

    def __init__(
        self,
        psfs: Any,
        shape: Shape,
        *,
        mixing: ArrayLike | None = None,
        channel_axis: int = -1,
        boundary: str = "unknown",
        dtype: DTypeLike = np.float32,
    ) -> None:
        shape = check_shape("shape", shape)
        if len(shape) < 2:
            raise ValueError(
                f"shape must include the channels, as (256, 256, 3) does; got {shape}."
            )
        self.channel_axis = check_axis(channel_axis, len(shape), also=())
        sizes = list(shape)
        count, space = sizes.pop(self.channel_axis), tuple(sizes)
        table = psf_table(psfs, len(space))
        if (layout := table.shape[: -len(space)]) not in ((), (count,), (count, count)):
            raise ValueError(
                f"psfs must be one PSF, {count}, or {count} by {count}, for shape {shape} with "
                f"channel_axis={channel_axis}; got {layout} PSFs with {len(space)} axes."
            )
        self.psfs = np.broadcast_to(table, (count, count, *table.shape[-len(space) :]))
        self.mixing = _checked_mixing(mixing, count)
        self.boundary = boundary
        self._mixture = Mixture(self.psfs, self.mixing, space, boundary)
        sizes = list(self._mixture.input_shape[1:])
        sizes.insert(self.channel_axis % len(shape), count)
        super().__init__(tuple(sizes), shape, dtype)

    def _through(self, product: Callable[[Array, Array], None], source: Array, out: Array) -> None:
        result = np.empty(np.moveaxis(out, self.channel_axis, 0).shape, out.dtype, like=out)
        product(np.ascontiguousarray(np.moveaxis(source, self.channel_axis, 0), like=out), result)
        out[...] = np.moveaxis(result, 0, self.channel_axis)

    def _forward(self, x: Array, out: Array) -> None:
        self._through(self._mixture.forward, x, out)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._through(self._mixture.adjoint, y, out)

    def _over_channels(self, count: int) -> ChannelOperator:
        return self._mixture


def _checked_mixing(mixing: ArrayLike | None, count: int) -> Array:
    matrix = np.eye(count) if mixing is None else as_real_array("mixing", mixing).astype(float)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError(
            f"mixing must be a finite {count} by {count} matrix that is not all zero; "
            f"got {show(matrix)}."
        )
    matrix.flags.writeable = False
    return matrix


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
