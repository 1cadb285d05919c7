"""What every operator offers, to users and to solvers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import scipy  # its sparse algebra is slow to load, and waits until it is used
from numpy.typing import ArrayLike, DTypeLike

from .._backend import DeviceArray, as_own_kind, device_of, working_on
from .._checks import as_real_array, check_psf, show
from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array, Region, Shape

Value = TypeVar("Value")


class Operator(ABC):
    """A linear map from a sharp scene to an observed image.

    This is the common type of the operators, for ``isinstance`` and annotations. It is not made
    to be subclassed: to bring your own, use :func:`as_operator`.

    Attributes
    ----------
    input_shape : tuple of int
        Shape of the scene.
    output_shape, shape : tuple of int
        Shape of the observed image.
    dtype : numpy.dtype
        Type of what `forward` and `adjoint` return.

    Examples
    --------
    >>> from skdeblur.operators import Convolution, Operator
    >>> isinstance(Convolution([1, 2, 1], (10,)), Operator)
    True
    """

    def __init__(self, input_shape: Shape, output_shape: Shape, dtype: DTypeLike) -> None:
        if dtype is None or not any(dtype == np.dtype(kind) for kind in (np.float32, np.float64)):
            raise ValueError(f"dtype must be numpy.float32 or numpy.float64; got {show(dtype)}.")
        self.input_shape = input_shape
        self.output_shape = output_shape
        self.dtype = np.dtype(dtype)

    @property
    def shape(self) -> Shape:
        """Shape of the observed image."""
        return self.output_shape

    def forward(self, x: ArrayLike) -> Array:
        """Blur a scene.

        Parameters
        ----------
        x : array_like of shape `input_shape`
            The scene. An array of CuPy, torch or JAX is blurred on its device, and keeps its kind.

        Returns
        -------
        ndarray of shape `output_shape`
            The image that would be observed, without noise.
        """
        return self._product(self._forward, "x", x, "input_shape", self.output_shape)

    def adjoint(self, y: ArrayLike) -> Array:
        """Apply the transpose of `forward`.

        Parameters
        ----------
        y : array_like of shape `output_shape`
            An image.

        Returns
        -------
        ndarray of shape `input_shape`
            The image spread back over the scene.
        """
        return self._product(self._adjoint, "y", y, "output_shape", self.input_shape)

    def to_scipy(self) -> "scipy.sparse.linalg.LinearOperator":
        """Wrap the operator for SciPy's solvers.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            The same map on flattened arrays, in C order.
        """
        return scipy.sparse.linalg.LinearOperator(
            (math.prod(self.output_shape), math.prod(self.input_shape)),
            matvec=lambda x: self.forward(np.reshape(x, self.input_shape)).ravel(),
            rmatvec=lambda y: self.adjoint(np.reshape(y, self.output_shape)).ravel(),
            dtype=self.dtype,
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} from {self.input_shape} to {self.output_shape}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    def _cached(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What `make` gave when `key` was first asked for. It never reaches a pickle."""
        if key not in (cache := vars(self).setdefault("_cache", {})):
            cache[key] = make()
        return cache[key]

    def _product(self, apply: Any, name: str, value: ArrayLike, which: str, shape: Shape) -> Array:
        with working_on(device_of(value)):
            array = as_real_array(name, value, stays=True)
            if array.shape != getattr(self, which):
                raise ValueError(
                    f"{name} must have the operator's {which} {getattr(self, which)}; "
                    f"got {array.shape}."
                )
            out = np.empty(shape, self.dtype, like=array)
            apply(np.require(array, self.dtype, ["C", "A", "W", "E"], like=array), out)
            return as_own_kind(out)

    # What follows is for this package's operators; see `ChannelOperator` for what it means.

    #: Whether on a device its products take further axes in front, which spares launches.
    _takes_batches = False

    @abstractmethod
    def _forward(self, x: Array, out: Array) -> None: ...

    @abstractmethod
    def _adjoint(self, y: Array, out: Array) -> None: ...

    @property
    def _frame(self) -> Region:
        return whole(self.input_shape)

    @property
    def _typical_psf(self) -> Array | None:
        return None

    def _over_channels(self, count: int) -> "ChannelOperator":
        return EachChannel(self, count)


def whole(shape: Shape) -> Region:
    return tuple(slice(0, n) for n in shape)


def centred(inner: Shape, outer: Shape) -> Region:
    """An odd pixel goes behind it."""
    return tuple(slice((m - n) // 2, (m + n) // 2) for n, m in zip(inner, outer, strict=True))


class ChannelOperator(ABC):
    """All that the engine and the solvers may ask of an operator. `over_channels` makes one.

    Arrays are (channels, *space), C-contiguous, and float32 or float64. `out` has the type of the
    input and never overlaps it. Nothing is checked, and threads may call at once.
    """

    #: The shapes of the scene and of the observed image.
    input_shape: Shape
    output_shape: Shape
    #: The part of the scene that is returned as the result.
    frame: Region
    #: The operator that acts on each channel alike, if there is one.
    single: Operator | None = None

    @abstractmethod
    def forward(self, x: Array, out: Array) -> None:
        """``out = K x``."""

    @abstractmethod
    def adjoint(self, y: Array, out: Array) -> None:
        """``out = Kᵀ y``."""

    @property
    def frame_shape(self) -> Shape:
        return tuple(part.stop - part.start for part in self.frame)

    @property
    def typical_psf(self) -> Array | None:
        """A PSF over the spatial axes that blurs much as the operator does.

        It is None unless the observed image is a blurred likeness of the frame, in the same units.
        """
        return None


class EachChannel(ChannelOperator):
    single: Operator

    def __init__(self, single: Operator, count: int) -> None:
        self.single, self.frame = single, (slice(0, count), *single._frame)
        self.input_shape, self.output_shape = (count, *single.input_shape), (count, *single.shape)

    def _pairs(self, x: Array, out: Array) -> Iterable[tuple[Array, Array]]:
        at_once = isinstance(x, DeviceArray) and self.single._takes_batches
        return [(x, out)] if at_once else zip(x, out, strict=True)

    def forward(self, x: Array, out: Array) -> None:
        for channel, target in self._pairs(x, out):
            self.single._forward(channel, target)

    def adjoint(self, y: Array, out: Array) -> None:
        for channel, target in self._pairs(y, out):
            self.single._adjoint(channel, target)

    @property
    def typical_psf(self) -> Array | None:
        return self.single._typical_psf


def over_channels(operator: Operator, count: int = 1) -> ChannelOperator:
    """`operator` on `count` channels; one that has channels of its own keeps their number."""
    return operator._over_channels(count)


def frame_of(operator: Operator) -> Region:
    """`ChannelOperator.frame`, with the axes in the operator's own order."""
    (channels, *space), axis = over_channels(operator).frame, own_channel_axis(operator)
    if axis is not None:
        space.insert(axis % len(operator.shape), channels)
    return tuple(space)


def own_channel_axis(operator: Operator) -> int | None:
    """An operator's `channel_axis` as a negative index, which also holds for a stack of images."""
    axis, rank = getattr(operator, "channel_axis", None), len(operator.shape)
    return None if axis is None else axis % rank - rank


def _collect(value: Any, ndim: int, name: str) -> tuple[Shape, list[Array]]:
    """The shape of the nesting, and the normalised PSFs in C order."""
    if _depth(value) <= ndim:
        psf = check_psf(value, name, signed=True)
        if psf.ndim != ndim:
            raise ValueError(f"{name} must have {ndim} axes, as the image has; got {show(psf)}.")
        return (), [psf]
    parts = [_collect(item, ndim, f"{name}[{i}]") for i, item in enumerate(value)]
    if len(layouts := {layout for layout, _ in parts}) != 1:
        raise ValueError(f"{name} must have equally many PSFs in each row; got {sorted(layouts)}.")
    return (len(parts), *parts[0][0]), [psf for _, psfs in parts for psf in psfs]


def _depth(value: Any) -> int:
    nested = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    )
    return 1 + _depth(value[0]) if nested and len(value) else np.ndim(value)


def psf_table(psfs: Any, ndim: int) -> Array:
    """A read-only array of (*nesting, *size): PSFs that sum to 1, padded about their centres."""
    layout, found = _collect(psfs, ndim, "psfs")
    size = np.max([psf.shape for psf in found], axis=0)
    check_pixels("psfs", (*layout, *size), MAX_PSF_PIXELS)
    table = np.zeros((len(found), *size))
    for target, psf in zip(table, found, strict=True):
        starts = size // 2 - np.array(psf.shape) // 2
        target[tuple(map(slice, starts, starts + psf.shape))] = psf
    table.flags.writeable = False
    return table.reshape(*layout, *size)
