"""The pixel grid of a PSF, and the arguments that size it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._checks import check_number, show
from .._limits import MAX_PSF_LENGTH, MAX_PSF_PIXELS, MAX_PSF_SIDE, check_memory, check_pixels
from .._messages import Message, warn
from .._typing import Array, Shape

MAX_NDIM = 32
_MOST_COLOURS = 4
_WORKING_COPIES = 8  # float64 arrays that the hungriest model holds at once
_most_pixels = ContextVar("skdeblur_psf_pixels", default=MAX_PSF_PIXELS)


def is_sequence(value: object) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def per_axis(name: str, value: Any, ndim: int, **limits: Any) -> list[Any]:
    """One checked number per axis, from a number or a sequence of them."""
    values = value if is_sequence(value) else [value] * ndim
    if len(values) != ndim:
        wanted = f"one number, or one for each of the {ndim} axes"
        raise ValueError(f"{name} must be {wanted}; got {show(value)}.")
    return [check_number(name, number, **limits) for number in values]


def count_axes(value: Any, ndim: int) -> int:
    """A sequence sets the number of axes, unless `ndim` was changed from its default."""
    ndim = check_number("ndim", ndim, whole=True)
    if is_sequence(value) and len(value) and ndim == 2:
        ndim = len(value)
    return check_number("ndim", ndim, at_least=1, at_most=MAX_NDIM, whole=True)


def extent_of(like: Any) -> Shape | None:
    """The size along (z, y, x), or along (y, x), of an image, a header or a shape."""
    if like is None:
        return None
    shape = getattr(like, "shape", like)
    if not isinstance(shape, tuple | list) or len(shape) < 2 or not all(map(np.isscalar, shape)):
        wanted = "an image with the axes (z, y, x) or (y, x), or its shape"
        raise ValueError(f"like must be {wanted}; got {show(shape)}.")
    shape = tuple(check_number("like's size", n, at_least=1, whole=True) for n in shape)
    if isinstance(axes := getattr(like, "axes", None), str) and "YX" in axes and "Q" not in axes:
        return tuple(shape[axes.index(axis)] for axis in "ZYX" if axis in axes)
    if len(shape) > 2 and shape[-1] <= _MOST_COLOURS < shape[-2]:
        shape = shape[:-1]
    if len(shape) > 3 and shape[-3] <= _MOST_COLOURS < shape[-4]:
        fact = f"like of shape {shape} is taken as stacks of {shape[-3]} planes."
        advice = "If those are channels, pass one of them, such as like=image[:, 0]."
        warn(Message("planes_may_be_channels", fact, advice, shape=shape))
    return shape[-3:]


@contextmanager
def pixel_limit(most: int) -> Iterator[None]:
    """A lower one, for the PSFs that are built within the block."""
    token = _most_pixels.set(most)
    try:
        yield
    finally:
        _most_pixels.reset(token)


def checked_shape(sizes: Sequence[float], name: str) -> Shape:
    """Refuse a PSF that the argument `name` makes too large; the sizes may still be infinite."""
    what, limit = f"With this {name}, the PSF", MAX_PSF_SIDE if len(sizes) > 1 else MAX_PSF_LENGTH
    if not max(sizes) <= limit:
        raise ValueError(f"{what} would be {max(sizes):,.10g} pixels wide; the limit is {limit:,}.")
    check_pixels(what, sizes, _most_pixels.get())
    check_memory(what, 8.0 * _WORKING_COPIES * np.prod(sizes, dtype=float))
    return tuple(int(n) for n in sizes)


def offsets(radii: Sequence[float], name: str) -> tuple[Array, ...]:
    """Open grid of distances from the centre, out to each radius rounded up."""
    shape = checked_shape([2 * float(np.ceil(radius)) + 1 for radius in radii], name)
    return np.ix_(*(np.arange(n, dtype=float) - n // 2 for n in shape))
