"""The unknown boundary on a small grid, for PSFs that are about as large as the image."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, Region, Shape
from ._boundary import Extension, psf_margins
from ._convolution import Filter
from ._fourier import Fourier, fast_shape

_WORTHWHILE = 0.6  # of the scene's pixels; a smaller saving does not pay for the approximation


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

    @property
    def _frame(self) -> Region:
        starts = ((m - n) // 2 for m, n in zip(self.input_shape, self.shape, strict=True))
        return tuple(slice(a, a + n) for a, n in zip(starts, self.shape, strict=True))

    @property
    def _typical_psf(self) -> Array:
        return self.psf

    def _choice(self, adjoint: bool, dtype: np.dtype, is_plain: bool = True) -> partial[Any]:
        sides = zip(psf_margins(self.psf.shape), self._frame, self.input_shape, strict=True)
        wrapped = tuple((a - part.start, b - (m - part.stop)) for (a, b), part, m in sides)
        if not adjoint:
            extension = Extension(self.input_shape, wrapped, "periodic")
            return partial(Fourier, np.flip(self.psf), extension, dtype)
        rest = tuple(
            (k - 1 - a, k - 1 - b) for k, (a, b) in zip(self.psf.shape, wrapped, strict=True)
        )
        return partial(
            Fourier, self.psf, Extension(self.shape, rest, "zero"), dtype, self.input_shape
        )


def is_deep(psf: Array, shape: Shape) -> bool:
    """Whether `Folded` is much smaller than the scene of a plain convolution."""
    plain = math.prod(n + k - 1 for n, k in zip(shape, psf.shape, strict=True))
    return math.prod(Folded(psf, shape).input_shape) < _WORTHWHILE * plain
