"""Several frames of one scene, each with its own PSF and shift."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import ndimage

from .._checks import as_real_array, check_number, check_shape, show
from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array, Region, Shape
from ._base import Operator, psf_table
from ._convolution import Filter

_LOBES = 4  # of the Lanczos kernel that shifts by a fraction of a pixel
_ROOT = 4  # this root of a narrow PSF is smooth enough to interpolate, and its zeros stay finite


def check_shifts(shifts: Any, count: int, ndim: int) -> Array:
    """A row for each frame; zeros for None."""
    rows = np.zeros((count, ndim)) if shifts is None else as_real_array("shifts", shifts)
    rows = rows[:, None] if rows.ndim == ndim == 1 else rows
    if rows.shape != (count, ndim) or not np.isfinite(rows).all():
        raise ValueError(
            f"shifts must have a row of {ndim} finite numbers for each of the {count} frames; "
            f"got {show(rows)}."
        )
    return rows.astype(float)


def finer(psf: Array, upsample: int) -> Array:
    """A PSF that includes the area of a frame's pixel, on a grid `upsample` times as fine."""
    if upsample == 1:
        return psf
    reach = upsample * (np.array(psf.shape) // 2 + 1) - 1
    check_pixels("psf", tuple(2 * reach + 1), MAX_PSF_PIXELS)
    start = np.array(psf.shape) // 2 - reach / upsample
    roots = np.sign(psf) * np.abs(psf) ** (1 / _ROOT)
    steps = np.eye(psf.ndim) / upsample
    fine = ndimage.affine_transform(roots, steps, start, 2 * reach + 1, mode="grid-constant")
    return (fine := np.sign(fine) * fine**_ROOT) / fine.sum()


def _shifted(psf: Array, fractions: Array) -> Array:
    for axis in np.flatnonzero(fractions):
        places = np.arange(-_LOBES, _LOBES + 1) - fractions[axis]
        taps = np.sinc(places) * np.sinc(places / _LOBES) * (abs(places) < _LOBES)
        psf = np.pad(psf, [(_LOBES * (a == axis),) * 2 for a in range(psf.ndim)])
        psf = ndimage.convolve1d(psf, taps / taps.sum(), axis, mode="constant")
    return psf


class Frames(Operator):
    """One scene in several frames, each blurred, shifted and sampled in its own way.

    The observed image is the stack of the frames, and a result lies on the grid that `shifts`
    refer to. The scene goes on as far as any frame sees it. For frames as they come from a
    camera, use :func:`skdeblur.combine`, which also registers and weighs them, and is faster.

    Parameters
    ----------
    psfs : sequence of array_like
        One PSF for each frame, in the frames' pixels and with the pixel's own area included.
    shape : tuple of int
        Shape of one frame, or of their stack.
    shifts : array_like of shape (n_frames, ndim), optional
        What moves each frame onto the result, as in :func:`scipy.ndimage.shift`.
    upsample : int, default=1
        The result covers the area of a frame with pixels that are so many times as fine.
    dtype : {numpy.float32, numpy.float64}, default=numpy.float32
        Type of what `forward` and `adjoint` return.

    Examples
    --------
    >>> from skdeblur.operators import Frames
    >>> frames = Frames([[1], [1, 2, 1]], (3,), shifts=[[0], [1]])
    >>> frames.forward([0, 0, 0, 8, 0, 0])
    array([[0., 0., 8.],
           [2., 4., 2.]], dtype=float32)
    """

    def __init__(
        self,
        psfs: Any,
        shape: Shape,
        *,
        shifts: ArrayLike | None = None,
        upsample: int = 1,
        dtype: DTypeLike = np.float32,
    ) -> None:
        shape, ndim = check_shape("shape", shape), np.ndim(psfs[0]) if len(psfs) else 0
        if not ndim or shape[:-ndim] not in ((), (len(psfs),)) or len(shape) < ndim:
            raise ValueError(
                f"psfs must hold a PSF for each frame, with a frame's axes in shape {shape}; "
                f"got {len(psfs)} with {ndim} axes."
            )
        self.upsample = step = check_number("upsample", upsample, at_least=1, whole=True)
        self.shifts, space = check_shifts(shifts, len(psfs), ndim), np.array(shape[-ndim:])
        # Where each frame's first pixel has its centre, among the result's.
        firsts = np.round(step * self.shifts + (step - 1) / 2, 6)
        kernels = [
            _shifted(finer(psf, step), np.rint(first) - first)
            for psf, first in zip(psf_table(psfs, ndim), firsts, strict=True)
        ]
        spanned = tuple((step * (space - 1) + 1).tolist())
        self._filters = [Filter(kernel, spanned, "unknown", dtype) for kernel in kernels]
        starts = np.rint(firsts).astype(int) - [(np.array(k.shape) - 1) // 2 for k in kernels]
        ends = starts + [one.input_shape for one in self._filters]
        low, high = np.minimum(starts.min(axis=0), 0), np.maximum(ends.max(axis=0), step * space)
        check_pixels(
            "The scene that shifts and upsample span", scene := tuple((high - low).tolist())
        )
        self._seen = [
            tuple(map(slice, a, b)) for a, b in zip(starts - low, ends - low, strict=True)
        ]
        self._result = tuple(map(slice, (-low).tolist(), (step * space - low).tolist()))
        self._sampled = (slice(None, None, step),) * ndim
        super().__init__(scene, (len(psfs), *shape[-ndim:]), dtype)

    def _forward(self, x: Array, out: Array) -> None:
        for number, (blur, seen) in enumerate(zip(self._filters, self._seen, strict=True)):
            image = np.empty(blur.shape, x.dtype, like=x)
            blur._forward(np.ascontiguousarray(x[seen], like=x), image)
            out[number, ...] = image[self._sampled]

    def _adjoint(self, y: Array, out: Array) -> None:
        out[...] = 0
        for number, (blur, seen) in enumerate(zip(self._filters, self._seen, strict=True)):
            image, spread = (np.zeros(n, y.dtype, like=y) for n in (blur.shape, blur.input_shape))
            image[self._sampled] = y[number, ...]
            blur._adjoint(image, spread)
            out[seen] += spread

    @property
    def _frame(self) -> Region:
        return self._result
