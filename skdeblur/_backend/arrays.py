"""An array on a device that takes NumPy's spelling, so that one solver serves all libraries.

A call such as ``np.sqrt(x)`` goes to the function of that name in the array API standard. What the
standard lacks is here: ``out=``, writing to a view, and NumPy's rules for mixing types. The
library's own arrays are never written to, as JAX's cannot be. A write replaces them, so a copy is
free and the caller's array is safe.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .devices import Device, to_host

_RENAMED = {
    "absolute": "abs",
    "concatenate": "concat",
    "conjugate": "conj",
    "invert": "logical_not",
}
# Unlike the functions, they take a plain number in every library.
_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}
# Weights of 1 and infinite bounds are common, and a pass over an array is what a device spends.
_NEUTRAL: dict[Any, float] = {np.add: 0, np.subtract: 0, np.multiply: 1, np.divide: 1}
_NEUTRAL |= {np.minimum: math.inf, np.maximum: -math.inf}


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    """It holds a `native` array of the library. NumPy arrays that meet it are sent there."""

    def __init__(self, native: Any, device: Device) -> None:
        self.native, self.device = native, device
        self.shape, self.dtype = tuple(native.shape), device.numpy_types[native.dtype]

    def replace(self, native: Any) -> None:
        self.native = native

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: math.prod(self.shape))
    real = property(lambda self: np.real(self) if self.dtype.kind == "c" else self)
    imag = property(np.imag)
    min, max, mean, sum, any, all, conj = (
        lambda self, *args, call=call, **how: call(self, *args, **how)
        for call in (np.min, np.max, np.mean, np.sum, np.any, np.all, np.conj)
    )

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["DeviceArray"]:
        return map(self.__getitem__, range(len(self)))

    def __float__(self) -> float:
        return float(on_host(self))

    def __int__(self) -> int:
        return int(on_host(self))

    def __bool__(self) -> bool:
        return bool(on_host(self))

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("An array on a device comes to the host only through on_host.")

    def copy(self) -> Any:
        return DeviceArray(self.native, self.device)

    __copy__ = copy

    def astype(self, dtype: Any, **_: Any) -> Any:
        return DeviceArray(_native(self, self.device, dtype), self.device)

    def fill(self, value: float) -> None:
        self[...] = value

    def swapaxes(self, first: int, second: int) -> Any:
        order = [*range(self.ndim)]
        order[first], order[second] = second, first
        return _call(self.device, "permute_dims", self, tuple(order))

    def ravel(self) -> Any:
        return self.reshape(-1)

    def reshape(self, *sizes: Any) -> Any:
        shape, reshape = _blank(self.shape).reshape(*sizes).shape, self.device.xp.reshape
        if shape == self.shape:
            return self
        return _View(self, shape, lambda x: reshape(x, shape), lambda x: reshape(x, self.shape))

    def __getitem__(self, key: Any) -> Any:
        """Whole numbers and rising slices only."""
        if math.prod(shape := _blank(self.shape)[key].shape) == self.size:
            return self.reshape(shape)
        parts = [*key] if isinstance(key, tuple) else [key]
        if None in parts:
            return self[tuple(part for part in parts if part is not None)].reshape(shape)
        # The standard wants every axis named, and no slice that ends beyond its axis.
        at = parts.index(...) if ... in parts else len(parts)
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (... in parts))
        key = tuple(
            slice(*part.indices(n)) if isinstance(part, slice) else int(part)
            for part, n in zip(parts, self.shape, strict=True)
        )

        def written(part: Any) -> Any:
            import array_api_extra  # slow to load, and NumPy arrays can do without

            return array_api_extra.at(self.native, key).set(part, copy=True)

        return _View(self, shape, lambda x: x[key], written)

    def __setitem__(self, key: Any, value: Any) -> None:
        target, device = self if key is ... else self[key], self.device
        native = _native(value, device, self.dtype, as_array=True)
        if native.shape != target.shape:
            native = device.xp.broadcast_to(native, target.shape)
        target.replace(native)

    def __array_ufunc__(
        self, ufunc: Any, use: str, *args: Any, out: Any = (), dtype: Any = None, **how: Any
    ) -> Any:
        if use != "__call__" or "where" in how:
            return NotImplemented
        device, dtype = self.device, dtype or _common_type(args)
        if ufunc in _NEUTRAL and _is_number(args[1]) and args[1] == _NEUTRAL[ufunc]:
            result = _native(args[0], device, dtype)
        elif ufunc is np.less and _is_number(args[1]) and args[1] == -math.inf:
            return np.False_
        elif ufunc in (np.multiply, np.add) and _is_number(args[0]):
            return self.__array_ufunc__(ufunc, use, *args[::-1], out=out, dtype=dtype)
        elif ufunc in _OPERATORS:
            result = _OPERATORS[ufunc](*(_native(one, device, dtype) for one in args))
        else:
            function = getattr(device.xp, _RENAMED.get(ufunc.__name__, ufunc.__name__))
            result = function(*(_native(one, device, dtype, as_array=True) for one in args))
        if not out:
            return DeviceArray(result, device)
        out[0][...] = DeviceArray(result, device)
        return out[0]

    def __array_function__(self, function: Any, _: Any, args: tuple, how: dict) -> Any:
        name, device = function.__name__, self.device
        if name in _BEYOND_STANDARD:
            return _BEYOND_STANDARD[name](device, *args, **how)
        return _call(device, _RENAMED.get(name, name), *args, **how)


class _View(DeviceArray):
    """`read` gives it from the native array of its `base`, and `write` gives that one anew."""

    def __init__(self, base: DeviceArray, shape: tuple, read: Callable, write: Callable) -> None:
        self.base, self.read, self.write = base, read, write
        self.device, self.shape, self.dtype = base.device, shape, base.dtype

    native = property(lambda self: self.read(self.base.native))

    def replace(self, native: Any) -> None:
        self.base.replace(self.write(native))


if TYPE_CHECKING:
    AnyArray = np.ndarray
else:
    AnyArray = (np.ndarray, DeviceArray)


@functools.lru_cache(maxsize=256)
def _blank(shape: tuple) -> np.ndarray:
    return np.broadcast_to(False, shape)


def as_bound(value: Any) -> Any:
    """An array as it is, or a float: each other type of number would compile a kernel anew."""
    return value if isinstance(value, AnyArray) else float(value)


def unbroadcast(array: Any) -> Any:
    """With a length of 1 along each axis where NumPy only repeats it."""
    return array[tuple(slice(None if stride else 1) for stride in getattr(array, "strides", ()))]


def _is_number(value: Any) -> bool:
    return not isinstance(value, DeviceArray) and not getattr(value, "ndim", 0)


def _common_type(values: Any) -> np.dtype:
    """As in NumPy, but no lone number widens an array."""
    arrays = [one for one in values if isinstance(one, AnyArray)]
    kinds = {one.dtype for one in arrays if one.shape} or {one.dtype for one in arrays}
    if (common := kinds.pop() if len(kinds) == 1 else np.result_type(*kinds)).kind in "fc":
        return common
    has_floats = any(np.dtype(getattr(one, "dtype", type(one))).kind == "f" for one in values)
    return np.dtype(np.float32) if has_floats else common


def _native(value: Any, device: Device, dtype: Any = None, as_array: bool = False) -> Any:
    """What the library takes for a value. A number stays one, unless it is wanted `as_array`."""
    xp = device.xp
    if isinstance(value, DeviceArray):
        if dtype is None or value.dtype == dtype:
            return value.native
        return xp.astype(value.native, device.type_for(dtype), copy=False)
    if _is_number(value):
        number = np.dtype(dtype).type(value).item()
        if not as_array:
            return number
        return xp.full((), number, dtype=device.type_for(dtype), device=device.place)
    return xp.broadcast_to(device.put(np.asarray(unbroadcast(value), dtype)), value.shape)


def _call(device: Device, name: str, *args: Any, **how: Any) -> Any:
    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        return _native(value, device) if isinstance(value, AnyArray) else value

    function = getattr(device.xp.fft if "fft" in name else device.xp, name)
    return DeviceArray(function(*map(plain, args), **how), device)


def _full(device: Device, shape: Any, value: Any, dtype: Any) -> Any:
    native = _native(value, device, dtype, as_array=True)
    return DeviceArray(device.xp.broadcast_to(native, tuple(np.atleast_1d(shape).tolist())), device)


def _where(device: Device, condition: Any, *sides: Any) -> Any:
    has_array = not all(map(_is_number, sides))
    dtype = _common_type(sides) if has_array else np.dtype(float)
    natives = (_native(side, device, dtype, as_array=True) for side in sides)
    return DeviceArray(device.xp.where(_native(condition, device), *natives), device)


def _take(device: Device, x: Any, places: Any, axis: int = 0, mode: str = "raise") -> Any:
    places = np.clip(places, 0, x.shape[axis] - 1) if mode == "clip" else places
    taken = _call(device, "take", x, places.ravel(), axis=axis)
    return taken.reshape(*x.shape[:axis], *places.shape, *x.shape[axis:][1:])


def _pad(device: Device, x: Any, margins: Any, mode: Any = "constant") -> Any:
    for axis, margin in enumerate(margins):
        if any(margin) and mode == "constant":
            shapes = ((*x.shape[:axis], n, *x.shape[axis + 1 :]) for n in margin)
            before, after = (_full(device, shape, 0, x.dtype) for shape in shapes)
            x = np.concatenate([before, x, after], axis=axis)
        elif any(margin):
            x = np.take(x, np.pad(np.arange(x.shape[axis]), margin, mode), axis)
    return x.copy()


def _gradient(_: Device, x: Any, axis: int) -> Any:
    steps = np.pad(np.diff(x, axis=axis), [(int(a == axis),) * 2 for a in range(x.ndim)], "edge")
    return sum(steps[(slice(None),) * axis + (side,)] for side in np.s_[1:, :-1]) / 2


def _sum(device: Device, x: Any, axis: Any = None, dtype: Any = None, **how: Any) -> Any:
    x = x.astype(dtype or x.dtype)
    return _call(device, "sum", x, axis=axis, dtype=device.type_for(x.dtype), **how)


def _copy_to(_: Device, out: Any, x: Any, casting: str = "", where: Any = None) -> None:
    out[...] = x if where is None else np.where(where, x, out)


def _as_array(device: Device, x: Any, dtype: Any = None) -> Any:
    x = x if isinstance(x, DeviceArray) else np.asarray(x, dtype)
    return DeviceArray(_native(x, device, dtype or x.dtype, as_array=True), device)


_BEYOND_STANDARD: dict[str, Callable[..., Any]] = {
    "asarray": _as_array,
    "ascontiguousarray": _as_array,
    "clip": lambda _, x, low, high, out=None: np.minimum(np.maximum(x, low), high, out=out),
    "copyto": _copy_to,
    "count_nonzero": lambda device, x: _sum(device, x != 0, dtype=np.int64),
    "empty": lambda device, shape, dtype: _full(device, shape, 0, dtype),
    "empty_like": lambda device, x: _full(device, x.shape, 0, x.dtype),
    "full": lambda on, shape, fill_value, dtype, **_: _full(on, shape, fill_value, dtype),
    "full_like": lambda device, x, value: _full(device, x.shape, value, x.dtype),
    "gradient": _gradient,
    "pad": _pad,
    "require": lambda device, x, dtype, *_, **__: _as_array(device, x, dtype),
    "sum": _sum,
    "take": _take,
    "where": _where,
    "zeros": lambda device, shape, dtype: _full(device, shape, 0, dtype),
    "zeros_like": lambda device, x: _full(device, x.shape, 0, x.dtype),
}


def on_device(array: Any, device: Device, dtype: Any = None) -> Any:
    """A NumPy array sent to a device, or one of its library as it is."""
    if isinstance(array, AnyArray):
        return _as_array(device, array, dtype)
    array = array.detach() if hasattr(array, "detach") else array  # torch would record each step
    if array.dtype not in device.numpy_types:  # such as float16, which the standard lacks
        is_real = device.xp.isdtype(array.dtype, "real floating")
        array = device.xp.astype(array, device.type_for(np.float32 if is_real else float))
    return _as_array(device, DeviceArray(array, device), dtype)


def on_host(value: Any) -> Any:
    """A NumPy array for a `DeviceArray`, and all else as it is. Every read goes through here."""
    if not isinstance(value, DeviceArray):
        return value
    return np.require(to_host(as_own_kind(value)), None, ["C", "W"])


def as_own_kind(value: Any) -> Any:
    """For the caller: a `DeviceArray` as a new array of its library, and all else as it is."""
    if not isinstance(value, DeviceArray):
        return value
    return value.device.xp.asarray(value.native, copy=True)
