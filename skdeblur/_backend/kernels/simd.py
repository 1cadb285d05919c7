"""Explicit vectors for traced kernels, as wide as the processor's registers, and their memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ..._typing import Array, Shape
from ..arrays import AnyArray
from . import tracing
from .tracing import Memory, Value, builder, call, convert, element_of, select, span, type_name

try:
    from numba import config
    from numba.core.codegen import get_host_cpu_features

    _FEATURES = config.CPU_FEATURES or get_host_cpu_features()
except ImportError:  # then nothing is compiled
    _FEATURES = ""

CACHE_LINE = 64
#: Wider vectors than the registers would spill. Those of SSE and NEON take these in two halves.
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32

_INT = ir.IntType(32)

# glibc keeps freed pages up to twice the largest block that was freed so far, if that is under
# 32 MiB. Without this one, which is never touched, a small picture's pages are fetched anew for
# each call, and that takes a tenth of its time.
np.empty(30 * 2**20, np.uint8)


def aligned(shape: Shape, dtype: np.dtype, allocate: Callable[..., Array] = np.empty) -> Array:
    """A new array that starts on a cache line."""
    memory = allocate(math.prod(shape) * dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % CACHE_LINE)


def lanes(array: Memory | np.ndarray | np.dtype) -> int:
    """How many of the array's elements a vector holds."""
    return VECTOR_BYTES // array.itemsize


def load(array: Memory, index: Any, count: int = 0) -> Value:
    """A vector from `index` on; `count` sets another length than the usual."""
    kind = ir.VectorType(array.element, count or lanes(array))
    return Value(builder().load(array.address(index, kind), align=array.itemsize))


def store(array: Memory, index: Any, vector: Value) -> None:
    builder().store(vector.code, array.address(index, vector.code.type), align=array.itemsize)


def splat(array: Memory, value: Any, count: int = 0) -> Value:
    """A vector of the array's element type with `value` in every lane."""
    return Value(convert(value, ir.VectorType(array.element, count or lanes(array))))


def local_zeros(element: Any, size: int) -> Memory:
    """Whole vectors on the thread's stack, which has room for a few hundred kilobytes."""
    memory = Memory(tracing.stack_slot(element, size), element)
    memory.code.align = CACHE_LINE
    for i in span(0, size, lanes(memory)):
        store(memory, i, splat(memory, 0))
    return memory


def lane_numbers(array: Memory, first: Any) -> Value:
    """The vector of `first`, ``first + 1`` and so on, as 32-bit integers."""
    return Value(ir.VectorType(_INT, lanes(array))(list(range(lanes(array))))) + first


def load_where(mask: Value, array: Memory, index: Any, otherwise: Any) -> Value:
    """As `load`, but the lanes outside `mask` are not read, so they may lie outside the array."""
    kind = ir.VectorType(array.element, lanes(array))
    args = array.address(index, kind), _INT(array.itemsize), mask.code, convert(0, kind)
    return select(mask, call(f"llvm.masked.load.{type_name(kind)}.p0", kind, *args), otherwise)


def store_where(mask: Value, array: Memory, index: Any, vector: Value) -> None:
    kind = vector.code.type
    args = vector.code, array.address(index, kind), _INT(array.itemsize), mask.code
    call(f"llvm.masked.store.{type_name(kind)}.p0", ir.VoidType(), *args)


def prefetch(array: Memory, index: Any) -> None:
    """Ask for the cache line of an element, which may lie outside the array."""
    address = builder().bitcast(array.address(index), ir.IntType(8).as_pointer())
    call("llvm.prefetch.p0", ir.VoidType(), address, *map(_INT, (0, 2, 1)))  # read, level 2, data


def pick(a: Value, b: Value, order: Sequence[int]) -> Value:
    """The lanes of `a` and then `b`, in `order`."""
    mask = ir.VectorType(_INT, len(order))(list(order))
    return Value(builder().shuffle_vector(a.code, b.code, mask))


def any_lane(mask: Value) -> Value:
    return Value(builder().bitcast(mask.code, ir.IntType(mask.code.type.count))) != 0


def in_double(vector: Any) -> Any:
    if not isinstance(vector, Value):
        return vector.astype(np.float64) if isinstance(vector, AnyArray) else vector
    return Value(convert(vector, ir.VectorType(ir.DoubleType(), vector.code.type.count)))


def lane_sum(vector: Value) -> Value:
    kind = vector.code.type
    name, element = f"llvm.vector.reduce.fadd.{type_name(kind)}", element_of(kind)
    return call(name, element, element(0.0), vector.code)


def _group(count: int) -> int:
    """Without AVX-512, a number moves cheaply only among the lanes of its own 16 bytes."""
    return count if VECTOR_BYTES == 64 else count * 16 // VECTOR_BYTES


def _unzipped(count: int) -> list[int]:
    group = _group(count)
    starts = [first + side for first in range(0, count, group) for side in (0, count)]
    return [start + lane for start in starts for lane in range(0, group, 2)]


def lane_order(count: int) -> list[int]:
    """Which of `count` complex numbers `deinterleave` puts into each lane."""
    return [place // 2 for place in _unzipped(count)]


def deinterleave(a: Value, b: Value) -> tuple[Value, Value]:
    """From complex numbers as NumPy stores them to real and imaginary parts, in `lane_order`."""
    order = _unzipped(a.code.type.count)
    return pick(a, b, order), pick(a, b, [place + 1 for place in order])


def interleave(a: Value, b: Value) -> tuple[Value, Value]:
    """The inverse of `deinterleave`."""
    count = a.code.type.count
    order = _unzipped(count)
    places = order + [place + 1 for place in order]
    sources = sorted(range(2 * count), key=places.__getitem__)
    return pick(a, b, sources[:count]), pick(a, b, sources[count:])


def transposed(array: Memory, starts: Sequence[Any]) -> list[Value]:
    """The columns of the square whose rows begin at `starts`."""
    count, columns = len(starts), []
    group = _group(count)
    for first in range(0, count, group):
        # Loads put each group in its place, which leaves only the cheap moves.
        rows = [load(array, start + first, group) for start in starts]
        if group < count:
            pairs = zip(rows[:group], rows[group:], strict=True)
            rows = [pick(a, b, range(count)) for a, b in pairs]
        for _ in range(group.bit_length() - 1):
            pairs = zip(rows[: group // 2], rows[group // 2 :], strict=True)
            rows = [row for a, b in pairs for row in interleave(a, b)]
        columns += rows
    return columns
