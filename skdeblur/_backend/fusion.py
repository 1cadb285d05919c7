"""Elementwise formulas as one CUDA kernel each, since a GPU's time goes into passes over memory.

A formula is written for whole arrays, and any library can run it so. For CuPy and torch on CUDA it
is run once on symbols instead, which write it down in C++ for the library to compile.
"""

import functools
import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import array_api_compat as compat
import numpy as np

from .arrays import DeviceArray, on_device

#: The C++ expression for each NumPy function.
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "bitwise_and": "{0} && {1}",
    "bitwise_or": "{0} || {1}",
    "negative": "-{0}",
    "absolute": "fabs({0})",
    "sqrt": "sqrt({0})",
    "where": "{0} ? {1} : {2}",
}
_TORCH_ARRAYS = 8  # the most that its kernels take, and give


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A variable of type T. Each operation on it appends a statement to `lines`."""

    def __init__(self, name: str, lines: list[str]) -> None:
        self.name, self.lines = name, lines

    def __array_ufunc__(self, function: Any, _: str, *args: Any, **how: Any) -> "Symbol":
        value = _EXPRESSIONS[function.__name__].format(*map(_as_cpp, args))
        self.lines.append(f"T {(name := f'v{len(self.lines)}')} = {value};")
        return Symbol(name, self.lines)

    def __array_function__(self, function: Any, _: Any, args: tuple, how: dict) -> "Symbol":
        return self.__array_ufunc__(function, "", *args)

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on its arguments; use tracing.select.")


def _as_cpp(value: Any) -> str:
    if isinstance(value, Symbol):
        return value.name
    return f"T({float(value)!r})" if math.isfinite(value) else f"(T({np.sign(value)}) / T(0))"


def _map_leaves(change: Callable[[Any], Any], args: Any) -> Any:
    """Apply `change` within nested lists. None and bools stay, as a kernel is compiled for each."""
    if isinstance(args, list | tuple):
        return tuple(_map_leaves(change, one) for one in args)
    return args if args is None or isinstance(args, bool) else change(args)


@functools.cache
def to_cpp(formula: Callable[..., Any], names: tuple) -> tuple[str, list[str]]:
    """A formula's statements and the names of its results. `names` is nested as its arguments."""
    lines: list[str] = []
    results = formula(*_map_leaves(lambda name: Symbol(name, lines), names))
    return " ".join(lines), list(map(_as_cpp, results))


@functools.cache
def _kernel(formula: Callable[..., Any], names: tuple, arrays: int, numbers: int, xp: Any) -> Any:
    """A function from the arrays ``a0, …`` and the numbers ``n0, …`` to the formula's results."""
    body, results = to_cpp(formula, names)
    keys = [f"n{i}" for i in range(numbers)]
    given = ", ".join(f"T {name}" for name in (*(f"a{i}" for i in range(arrays)), *keys))

    def signature_and_code(outputs: list[str], qualifier: str) -> tuple[str, str]:
        stores = "".join(f" r{i} = {result};" for i, result in enumerate(outputs))
        return ", ".join(f"T{qualifier} r{i}" for i in range(len(outputs))), body + stores

    if compat.is_cupy_namespace(xp):
        kernel = xp.ElementwiseKernel(given, *signature_and_code(results, ""), "formula")
        return lambda a, n: [kernel(*a, *map(a[0].dtype.type, n))]
    kernels = []
    for first in range(0, len(results), _TORCH_ARRAYS):
        outs, code = signature_and_code(outputs := results[first : first + _TORCH_ARRAYS], "&")
        source = f"template <typename T> void formula({given}, {outs}) {{ {code} }}"
        build = import_module("torch.cuda.jiterator")._create_multi_output_jit_fn
        kernels.append(build(source, len(outputs), **dict.fromkeys(keys, 0.0)))
    return lambda a, n: [kernel(*a, **dict(zip(keys, n, strict=True))) for kernel in kernels]


def one_kernel(formula: Callable[..., Any]) -> Callable[..., Any]:
    """For a formula from real arrays, numbers and flags, or lists of them, to a list of arrays."""

    @functools.wraps(formula)
    def run(*args: Any) -> Any:
        arrays: list[Any] = []
        numbers: list[float] = []

        def name(value: Any) -> str:
            is_array = isinstance(value, DeviceArray) or getattr(value, "ndim", 0) > 0
            (kind := arrays if is_array else numbers).append(value)
            return f"{'a' if is_array else 'n'}{len(kind) - 1}"

        names = _map_leaves(name, args)
        device: Any = getattr(arrays[0], "device", None) if arrays else None
        if not getattr(device, "is_cuda", False) or (
            len(arrays) > _TORCH_ARRAYS and compat.is_torch_namespace(device.xp)
        ):
            return formula(*args)
        natives = [on_device(one, device, arrays[0].dtype).native for one in arrays]
        kernel = _kernel(formula, names, len(arrays), len(numbers), device.xp)
        groups = kernel(natives, list(map(float, numbers)))
        groups = [group if isinstance(group, tuple) else (group,) for group in groups]
        return [DeviceArray(one, device) for group in groups for one in group]

    return run
