"""Kernels that treat all elements alike. They are written for one, and run on vectors of them."""

import copy
import functools
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..arrays import DeviceArray, as_bound, on_host
from ..fusion import one_kernel
from .jit import is_plain, shared
from .simd import in_double, lane_sum, lanes, load, splat, store
from .tracing import Memory, Piece, Value, Variable, convert, maximum, minimum, span

_MANY_ROWS = 512
_is_deferred = ContextVar("skdeblur_deferred", default=False)
_RUN = 64  # elements that stay in one piece, so that only the last has a remainder


@contextmanager
def deferred() -> Iterator[None]:
    """Within it, `sums_of` leaves those of a device there."""
    token = _is_deferred.set(True)
    try:
        yield
    finally:
        _is_deferred.reset(token)


def as_floats(numbers: list[Any]) -> list[float]:
    """Those on a device come in one read, since each read waits until the device is idle."""
    there = [one.astype(float) for one in numbers if isinstance(one, DeviceArray)]
    read = iter(on_host(np.stack(there)).tolist() if there else ())
    return [next(read) if isinstance(one, DeviceArray) else float(one) for one in numbers]


def _is_long(term: Any) -> bool:
    return term.dtype == np.float32 and term.ndim > 1 and term.size > _MANY_ROWS * term.shape[-1]


def sums_of(*terms: Any) -> tuple[Any, ...]:
    """Of whole arrays, for the fallbacks."""
    # A device would first write all terms as float64. A row's sum loses little in float32.
    rows = (np.sum(term, axis=-1) if _is_long(term) else term for term in terms)
    sums = [np.sum(row, dtype=float) for row in rows]
    is_left = _is_deferred.get() and isinstance(terms[0], DeviceArray)
    return tuple(sums if is_left else as_floats(sums))


class Element(Value):
    """What an array held when the kernel came to this place, and a way to replace it."""

    def __init__(self, array: Memory, index: Value, count: int) -> None:
        super().__init__(load(array, index, count).code)
        self._place = array, index

    def set(self, value: Value) -> None:
        store(*self._place, Value(convert(value, self.code.type)))


class _Settable(np.ndarray):
    """Unlike its base, it takes attributes."""


def _on_whole_arrays(formula: Callable[..., Any], count: int) -> Callable[..., Any]:
    """The fallback of a `fused` formula, which returns `count` sums."""
    written = [i for i, kind in enumerate(formula.__annotations__.values()) if kind is Element]

    @one_kernel
    def values_and_terms(*args: Any) -> list[Any]:
        given, new = list(args), {i: args[i] for i in written}
        for i in written:
            is_numpy = isinstance(args[i], np.ndarray)
            given[i] = args[i].copy().view(_Settable) if is_numpy else copy.copy(args[i])
            vars(given[i])["set"] = functools.partial(new.__setitem__, i)
        terms = formula(*given)
        return [*new.values(), *([terms] if count == 1 else terms or ())]

    def run(*args: Any) -> tuple[Any, ...]:
        shape = args[0].shape
        given = [arg.reshape(shape) if getattr(arg, "ndim", 0) else as_bound(arg) for arg in args]
        with np.errstate(all="ignore"):  # of the side that a `select` does not take
            results = values_and_terms(*given)
        sums = sums_of(*results[len(written) :]) if count else ()
        for i, value in zip(written, results, strict=False):
            given[i][...] = value
        return sums

    return run


def fused(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a traced formula for one element into a threaded pass over arrays of any shape.

    The first argument is an array. The others are numbers, or C-contiguous arrays of its size. What
    the formula returns, a term or a tuple of them, is summed in float64. A truth counts as 1.
    """
    returns = formula.__annotations__["return"]
    count = 1 if returns is Value else len(typing.get_args(returns))

    def sweep(start: Value, stop: Value, step: int, args: tuple) -> list[Value]:
        totals = [Variable(in_double(splat(args[0], 0, step))) for _ in range(count)]
        values = [one if isinstance(one, Memory) else splat(args[0], one, step) for one in args]
        for i in span(start, stop, step):
            terms = formula(*(Element(v, i, step) if isinstance(v, Memory) else v for v in values))
            for total, term in zip(totals, [terms] if count == 1 else terms or (), strict=True):
                total.value += in_double(term)
        return [lane_sum(total.value) for total in totals]

    def loop(piece: Piece, *args: Any) -> list[Value]:
        stop, step = minimum(piece.stop * _RUN, args[0].shape[0]), lanes(args[0])
        whole = stop - stop % step
        sums = sweep(piece.start * _RUN, whole, step, args), sweep(whole, stop, 1, args)
        return [of_vectors + of_rest for of_vectors, of_rest in zip(*sums, strict=True)]

    compiled, fallback = shared(loop, formula, count), _on_whole_arrays(formula, count)

    @functools.wraps(formula)
    def run(*args: Any) -> Any:
        if is_plain(args[0]):
            sums = fallback(*args)
            return sums[0] if count == 1 else sums or None
        size, flat = args[0].size, []
        for arg in args:
            if isinstance(arg, np.ndarray) and (arg.size != size or not arg.flags.c_contiguous):
                raise ValueError(f"{formula.__name__} needs C-contiguous arrays of one size.")
            flat.append(arg.ravel() if isinstance(arg, np.ndarray) else float(arg))
        sums = compiled(range(-(-size // _RUN)), size, *flat)
        return sums[0] if count == 1 else sums

    return run


def clamp(value: Value, lower: Any, upper: Any) -> Value:
    return minimum(maximum(value, lower), upper)


def at_least(value: Value, least: Any) -> Value:
    """Unlike `clamp` it keeps a NaN, for the driver to find."""
    return maximum(least, value)


def at_most(value: Value, most: Any) -> Value:
    return minimum(most, value)


def product(a: Value, b: Value) -> Value:
    """In float64, where it neither overflows nor is lost."""
    return in_double(a) * in_double(b)


def square(value: Value) -> Value:
    return (wide := in_double(value)) * wide
