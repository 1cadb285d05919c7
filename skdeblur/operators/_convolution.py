"""Blur that is the same everywhere."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._backend.kernels.jit import is_plain
from .._checks import check_choice, check_psf, check_shape, is_wavelet
from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array, Region, Shape
from ._base import Operator, centred
from ._boundary import BOUNDARIES, Extension, psf_margins
from ._direct import LowRank, Stencil, factor, stencil_entries
from ._fourier import Fourier, compiled_transform, fast_shape, fourier_grid

Backend = Callable[[Array, Array], None]

# Cost per pixel, in taps of a direct pass: each term of a separable sum on top of its taps, and a
# pair of transforms per doubling of the grid. They are fixed, so no result depends on a timing.
_TERM_COST = 8
_FOURIER_COST, _SCIPY_FOURIER_COST = 7, 25
_WORTHWHILE = 0.6  # of the scene's pixels; a smaller saving does not pay for the approximation


def choose_backend(taps: Array, extension: Extension, dtype: np.dtype) -> partial[Any]:
    """What builds the cheapest way to correlate an extended array with `taps`."""
    out_shape, grid = extension.out_shape(taps), fourier_grid(extension)
    size = math.prod(grid)
    is_compiled = compiled_transform(grid, out_shape, dtype, padded=True)
    cost = _FOURIER_COST if is_compiled else _SCIPY_FOURIER_COST
    fourier = cost * math.log2(size + 1) * size / math.prod(out_shape)
    stencil = math.inf
    if taps.ndim > 1 and np.count_nonzero(taps) < fourier:
        stencil = len(stencil_entries(taps)[1])
    term = _TERM_COST + sum(taps.shape)
    # A PSF that was stored as float32 is separable only to that precision.
    tolerance = 2 * float(np.finfo(dtype).eps)
    if term < fourier and (factors := factor(taps, tolerance, 2 * term < min(fourier, stencil))):
        terms = len(factors[0])
        if terms == 1 or terms * term < min(fourier, stencil):
            return partial(LowRank, factors, extension, dtype)
    return partial(Stencil if stencil < fourier else Fourier, taps, extension, dtype)


class Filter(Operator):
    """Convolution with float64 `taps` as they are: unchecked, and of any sign and sum."""

    _takes_batches = True

    def __init__(self, taps: Array, shape: Shape, boundary: str, dtype: DTypeLike) -> None:
        self.psf, self.boundary = taps, boundary
        grown = tuple(n + k - 1 for n, k in zip(shape, taps.shape, strict=True))
        super().__init__(grown if boundary == "unknown" else shape, shape, dtype)

    def _forward(self, x: Array, out: Array) -> None:
        self._backend(False, x)(x, out)

    def _adjoint(self, y: Array, out: Array) -> None:
        if self.boundary != "reflect":
            self._backend(True, y)(y, out)
            return
        extension = self._extension(False)
        spread = np.empty(y.shape[: -self.psf.ndim] + extension.extended_shape, y.dtype, like=y)
        self._backend(True, y)(y, spread)
        out[...] = extension.folded(spread)

    def _backend(self, adjoint: bool, x: Array) -> Backend:
        return self._cached((adjoint, x.dtype, x.device), lambda: self._new_backend(adjoint, x))

    def _new_backend(self, adjoint: bool, x: Array) -> Backend:
        given = self.psf if adjoint else np.flip(self.psf), self._extension(adjoint), x.dtype
        return Fourier(*given, like=x) if is_plain(x) else choose_backend(*given)()

    def _extension(self, adjoint: bool) -> Extension:
        margins = psf_margins(self.psf.shape)
        if adjoint and self.boundary in ("unknown", "reflect"):
            return Extension(self.shape, tuple((a + b, a + b) for a, b in margins), "zero")
        if adjoint:
            return Extension(self.shape, tuple((b, a) for a, b in margins), self.boundary)
        if self.boundary == "unknown":
            return Extension(self.input_shape, ((0, 0),) * len(margins), "zero")
        return Extension(self.shape, margins, self.boundary)

    @property
    def _frame(self) -> Region:
        return centred(self.shape, self.input_shape)

    @property
    def _typical_psf(self) -> Array | None:
        return None if is_wavelet(self.psf) else self.psf


def is_separable(blur: Filter, dtype: np.dtype) -> bool:
    """Whether it runs as 1-D passes, which are quick and keep no array of the image's size."""
    return choose_backend(np.flip(blur.psf), blur._extension(False), dtype).func is LowRank


class Convolution(Filter):
    """Convolution with one PSF, in any number of dimensions.

    Separable and low-rank PSFs run as 1-D passes, small and thin ones tap by tap, and the rest
    through the FFT. The choice is automatic, and changes the result only by rounding.

    Parameters
    ----------
    psf : array_like
        The point spread function. Its centre is index ``size // 2``, and it is scaled to sum to 1,
        unless its sum is under 5% of the sum of its absolute values.
    shape : tuple of int
        Shape of the observed image, with as many axes as `psf`.
    boundary : {"unknown", "reflect", "periodic", "zero"}, default="unknown"
        What lies beyond the frame. With ``"unknown"`` it is part of the input, which is then
        larger than the image by the PSF less one. ``"reflect"`` is as in :mod:`scipy.ndimage`.
    dtype : {numpy.float32, numpy.float64}, default=numpy.float32
        Type of what `forward` and `adjoint` return.

    Attributes
    ----------
    psf : ndarray
        The normalised PSF, read-only.
    boundary : str
        As given.

    Examples
    --------
    >>> from skdeblur.operators import Convolution
    >>> blur = Convolution([1, 2, 1], (5,), boundary="zero")
    >>> blur.forward([0, 0, 4, 0, 0])
    array([0., 1., 2., 1., 0.], dtype=float32)
    >>> Convolution([1, 2, 1], (5,)).input_shape
    (7,)
    """

    def __init__(
        self,
        psf: ArrayLike,
        shape: Shape,
        *,
        boundary: str = "unknown",
        dtype: DTypeLike = np.float32,
    ) -> None:
        taps = check_psf(psf, signed=True)
        taps.flags.writeable = False
        check_pixels("psf", taps.shape, MAX_PSF_PIXELS)
        boundary = check_choice("boundary", boundary, BOUNDARIES)
        shape = check_shape("shape", shape)
        check_pixels("shape", shape)
        if len(shape) != taps.ndim:
            raise ValueError(
                f"shape must have as many axes as psf, whose shape is {taps.shape}; got {shape}."
            )
        super().__init__(taps, shape, boundary, dtype)


def visible_region(psf_shape: Shape, shape: Shape) -> Region:
    """Where a PSF carries light from one pixel of an image to another."""
    sizes = zip(psf_shape, shape, strict=True)
    return tuple(slice(max(k // 2 - n + 1, 0), k // 2 + n) for k, n in sizes)


def visible_part(psf: Array, shape: Shape) -> Array:
    """The PSF within its `visible_region`, with sum 1."""
    part = psf[visible_region(psf.shape, shape)]
    return psf if part.shape == psf.shape or not part.sum() > 0 else part / part.sum()


class Folded(Filter):
    """A convolution whose scene wraps round, so that opposite faces share what lies beyond them.

    The margin is at least half the PSF, so no light of the frame itself wraps into the frame.
    """

    def __init__(self, psf: Array, shape: Shape) -> None:
        super().__init__(psf, shape, "unknown", np.float32)
        # Along an axis where the PSF is short, each face keeps a margin of its own.
        least = (max(k // 2, min(k - 1, n // 2)) for n, k in zip(shape, psf.shape, strict=True))
        self.input_shape = fast_shape(tuple(np.add(shape, list(least)).tolist()))

    def _new_backend(self, adjoint: bool, x: Array) -> Backend:
        sides = zip(psf_margins(self.psf.shape), self._frame, self.input_shape, strict=True)
        wrapped = tuple((a - part.start, b - (m - part.stop)) for (a, b), part, m in sides)
        if not adjoint:
            extension = Extension(self.input_shape, wrapped, "periodic")
            return Fourier(np.flip(self.psf), extension, x.dtype, like=x)
        sizes = zip(self.psf.shape, wrapped, strict=True)
        rest = Extension(self.shape, tuple((k - 1 - a, k - 1 - b) for k, (a, b) in sizes), "zero")
        return Fourier(self.psf, rest, x.dtype, self.input_shape, like=x)


def is_deep(psf: Array, shape: Shape) -> bool:
    """Whether `Folded` is much smaller than the scene of a plain convolution."""
    plain = math.prod(n + k - 1 for n, k in zip(shape, psf.shape, strict=True))
    return math.prod(Folded(psf, shape).input_shape) < _WORTHWHILE * plain
