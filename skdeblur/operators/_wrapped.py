"""Matrices, other libraries' operators and pairs of functions, as operators."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import DTypeLike

from .._backend.arrays import on_host
from .._checks import as_real_array, check_shape, float_dtype, show
from .._limits import check_memory
from .._typing import Array, Shape
from ._base import Operator

# Far above float32 rounding, and below what a wrong boundary rule causes on a large image.
_LARGEST_MISMATCH = 1e-3

Function = Callable[[Array], Any]
_TRIALS = 3  # one alone may hide a mismatch by chance; each costs two products
# How far from 1 the response to a flat image may be, for an operator that keeps the units.
GAIN_TOLERANCE = 0.05
# The tails of a probed PSF are cut below this share of its peak.
_FAINTEST = 1e-6
_RAMP_TOLERANCE = 0.05  # of the axis: less refuses a lopsided blur, more takes a slight zoom


class Wrapped(Operator):
    """An operator of which nothing is known but its products."""

    @property
    def _typical_psf(self) -> Array | None:
        return self._cached("psf", lambda: probe_psf(self))


class Matrix(Wrapped):
    """A dense or sparse matrix that acts on flattened arrays."""

    def __init__(self, matrix: Any, shapes: tuple[Shape, Shape], dtype: DTypeLike) -> None:
        super().__init__(*shapes, dtype)
        self.matrix = matrix

    def _ready(self, x: Array) -> tuple[Any, Array]:
        """The matrix and the flat `x`, in one type and place. A sparse matrix stays on the host."""
        x = on_host(x) if (is_sparse := scipy.sparse.issparse(self.matrix)) else x
        convert: Any = scipy.sparse.csr_array if is_sparse else partial(np.asarray, like=x)
        matrix = self._cached((x.dtype, x.device), lambda: convert(self.matrix, dtype=x.dtype))
        return matrix, x.ravel()

    def _forward(self, x: Array, out: Array) -> None:
        matrix, flat = self._ready(x)
        out[...] = (matrix @ flat).reshape(out.shape)

    def _adjoint(self, y: Array, out: Array) -> None:
        matrix, flat = self._ready(y)
        out[...] = (flat @ matrix).reshape(out.shape)


class Functions(Wrapped):
    """A function and its adjoint, on shaped arrays or, if `flat`, on flattened ones."""

    def __init__(
        self, pair: Any, shapes: tuple[Shape, Shape], dtype: DTypeLike, flat: bool = False
    ) -> None:
        super().__init__(*shapes, dtype)
        self.pair, self.flat = tuple(pair), flat

    def _forward(self, x: Array, out: Array) -> None:
        self._call("forward", self.pair[0], x, out)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._call("adjoint", self.pair[1], y, out)

    def _call(self, name: str, function: Function, source: Array, out: Array) -> None:
        # It gets a copy, since it may work in place or keep what it is given.
        source = on_host(source)  # they were tried on NumPy arrays
        result = function(source.flatten() if self.flat else source.copy())
        result = as_real_array(f"The result of the {name} function", result)
        if result.shape not in (out.shape, (out.size,)):
            raise ValueError(
                f"The {name} function must map shape {source.shape} to {out.shape}; "
                f"it returned {result.shape}."
            )
        out[...] = result.reshape(out.shape)


def as_operator(
    x: Any,
    input_shape: Shape | None = None,
    output_shape: Shape | None = None,
    *,
    dtype: DTypeLike | None = None,
) -> Operator:
    """Make an operator of any linear map.

    The map is used as it is, never normalised, and a restoration with it has `input_shape`.

    Parameters
    ----------
    x : array_like, sparse matrix, linear operator, or (callable, callable)
        A matrix, square or not, that acts on arrays flattened in C order; a SciPy or PyLops
        operator; or the functions ``(forward, adjoint)``, which act on shaped arrays.
    input_shape : tuple of int, optional
        Shape of the scene. Functions need it. The default is a PyLops operator's ``dims``, else
        one axis.
    output_shape : tuple of int, optional
        Shape of the observed image. The default is what `forward` returns, a PyLops operator's
        ``dimsd``, `input_shape` for a square matrix, and else one axis.
    dtype : {numpy.float32, numpy.float64}, optional
        Type of what the operator's `forward` and `adjoint` return. The default follows `x`, and
        is float64 for functions.

    Returns
    -------
    Operator
        To pass wherever a PSF is expected.

    Raises
    ------
    ValueError
        If ``<forward(x), y>`` and ``<x, adjoint(y)>`` differ. The message says by how much.

    Examples
    --------
    >>> from functools import partial
    >>> from skimage import filters
    >>> from skdeblur.operators import as_operator
    >>> as_operator([[1, 1, 0], [0, 1, 1]]).forward([1, 2, 3])
    array([3., 5.], dtype=float32)
    >>> smooth = partial(filters.gaussian, sigma=2, mode="reflect")  # its own adjoint
    >>> as_operator((smooth, smooth), (64, 64)).output_shape
    (64, 64)
    """
    if isinstance(x, Operator):
        asked: Any = zip(
            (input_shape, output_shape, dtype), (x.input_shape, x.shape, x.dtype), strict=True
        )
        if any(new is not None and not np.array_equal(new, own) for new, own in asked):
            raise ValueError(f"x is an operator already, whose shapes and dtype are fixed: {x!r}.")
        return x
    if hasattr(x, "matvec"):
        return _verified(_from_linear_operator(x, input_shape, output_shape, dtype))
    if callable(x) or (isinstance(x, tuple | list) and any(map(callable, x))):
        return _verified(_from_functions(x, input_shape, output_shape, dtype))
    return _from_matrix(x, input_shape, output_shape, dtype)


def _shapes(size: Shape, input_shape: Any, output_shape: Any) -> tuple[Shape, Shape]:
    """The shapes of scene and image for a matrix of `size`."""
    if size[0] == size[1]:
        input_shape = output_shape if input_shape is None else input_shape
        output_shape = input_shape if output_shape is None else output_shape

    def fitted(name: str, shape: Any, count: int) -> Shape:
        checked = check_shape(name, count if shape is None else shape)
        if math.prod(checked) != count:
            raise ValueError(
                f"{name} must have {count} pixels, as x is {size[0]} by {size[1]}; got {checked}."
            )
        return checked

    scene = fitted("input_shape", input_shape, size[1])
    return scene, fitted("output_shape", output_shape, size[0])


def _from_matrix(x: Any, input_shape: Any, output_shape: Any, dtype: Any) -> Operator:
    matrix = x if scipy.sparse.issparse(x) else as_real_array("x", x)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"x must be a real matrix with 2 axes; got shape {matrix.shape} and dtype "
            f"{matrix.dtype}. For a PSF, use Convolution."
        )
    shapes = _shapes(matrix.shape, input_shape, output_shape)
    if scipy.sparse.issparse(x):
        matrix = scipy.sparse.csr_array(matrix)
    matrix = matrix.astype(float_dtype(matrix.dtype), copy=True)
    entries = matrix.data if scipy.sparse.issparse(x) else matrix
    if bad := np.count_nonzero(~np.isfinite(entries)):
        raise ValueError(f"x must be finite; got {bad} NaN or infinite entries.")
    return Matrix(matrix, shapes, matrix.dtype if dtype is None else dtype)


def _from_linear_operator(x: Any, input_shape: Any, output_shape: Any, dtype: Any) -> Operator:
    size = check_shape("The shape of x", getattr(x, "shape", None))
    if not hasattr(x, "rmatvec") or len(size) != 2:
        raise TypeError(f"x must have matvec, rmatvec and a shape of 2 axes; got {show(x)}.")
    # PyLops knows the shapes of its arrays, unless it was built flat.
    if input_shape is None and len(getattr(x, "dims", ())) > 1:
        input_shape = x.dims
    if output_shape is None and len(getattr(x, "dimsd", ())) > 1:
        output_shape = x.dimsd
    dtype = float_dtype(getattr(x, "dtype", None)) if dtype is None else dtype
    shapes = _shapes(size, input_shape, output_shape)
    return Functions((x.matvec, x.rmatvec), shapes, dtype, flat=True)


def _from_functions(x: Any, input_shape: Any, output_shape: Any, dtype: Any) -> Operator:
    if callable(x) or len(x) != 2 or not all(map(callable, x)):
        raise TypeError(
            f"x must be a pair of functions, (forward, adjoint); got {show(x)}. "
            "A symmetric filter is its own adjoint: pass it twice."
        )
    if input_shape is None:
        raise ValueError("input_shape is missing. Functions need it, such as (512, 512).")
    input_shape = check_shape("input_shape", input_shape)
    check_memory(f"An operator with input_shape {input_shape}", 32 * math.prod(input_shape))
    if output_shape is None:
        image = x[0](np.ones(input_shape))
        output_shape = as_real_array("The result of the forward function", image).shape
    shapes = (input_shape, check_shape("output_shape", output_shape))
    return Functions(x, shapes, np.float64 if dtype is None else dtype)


def _verified(operator: Operator) -> Operator:
    """It estimates ``‖A - Bᵀ‖ / ‖A‖`` in the Frobenius norm, where B claims to be Aᵀ."""
    rng = np.random.default_rng(0)
    errors, sizes = [], []
    for _ in range(_TRIALS):
        x, y = (rng.standard_normal(s) for s in (operator.input_shape, operator.output_shape))
        try:
            image = _apply(operator, x)
            operator._adjoint(y, scene := np.empty_like(x))
        except NotImplementedError as error:
            raise TypeError(f"x must have an adjoint: give it an rmatvec ({error}).") from None
        errors.append(float(np.vdot(image, y)) - float(np.vdot(x, scene)))
        sizes.append(max(np.linalg.norm(image), np.linalg.norm(scene)))
    if not math.isfinite(mismatch := math.hypot(*errors) / (math.hypot(*sizes) or 1.0)):
        raise ValueError("x must return finite values; it gave NaN or infinity for a random array.")
    if mismatch > _LARGEST_MISMATCH:
        raise ValueError(
            "The adjoint of x is wrong: <forward(u), v> and <u, adjoint(v)> have a relative "
            f"mismatch of {mismatch:.3g} on random arrays, and at most {_LARGEST_MISMATCH:g} is "
            "allowed. Both must be linear, and agree at the border: a symmetric filter is its own "
            "adjoint with mode='reflect', 'constant' or 'wrap', but not with 'nearest'."
        )
    return operator


def _apply(operator: Operator, x: Array) -> Array:
    out = np.empty(operator.output_shape)
    operator._forward(np.ascontiguousarray(x, np.float64), out)
    return out


def probe_psf(operator: Operator) -> Array | None:
    """The image of a central point, if the operator acts like a normalised blur."""
    shape = operator.input_shape
    if shape != operator.output_shape:
        return None
    middle = tuple(slice(n // 4, n - n // 4) for n in shape)
    gain = _apply(operator, np.ones(shape))[middle]
    if not abs(np.median(gain) - 1) <= GAIN_TOLERANCE or gain.min() < 0.5:
        return None
    point = np.zeros(shape)
    point[tuple(n // 2 for n in shape)] = 1
    psf = _apply(operator, point)
    if not (psf.sum() > 0.5 and np.abs(psf).sum() < 2):
        return None
    # A blur leaves a ramp a ramp. A flip, a zoom or a shuffle does not.
    for axis, place in enumerate(np.indices(shape, sparse=True)):
        ramp = np.broadcast_to(place - shape[axis] // 2, shape)
        error = _apply(operator, ramp)[middle] / gain - ramp[middle]
        if np.std(error) > _RAMP_TOLERANCE * shape[axis]:
            return None
    lit = np.nonzero(np.abs(psf) > _FAINTEST * psf.max())
    reach = [int(np.abs(where - n // 2).max()) for where, n in zip(lit, shape, strict=True)]
    psf = psf[tuple(slice(n // 2 - r, n // 2 + r + 1) for r, n in zip(reach, shape, strict=True))]
    return psf / psf.sum()
