"""Kernels that are written out by running them once, on stand-ins for their arguments.

Arithmetic on a `Value` emits an instruction. Python's own loops, lists and calls are therefore
spent before LLVM sees the code, which compiles several times as fast as numba's analysis of the
same. What is left to run time is spelt `span`, `when`, `either`, `select` and `Variable`.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ..arrays import AnyArray

INDEX = ir.IntType(64)
_builders: list[Any] = []  # numba compiles on one thread at a time


def builder() -> Any:
    return _builders[-1]


@contextmanager
def writing_to(target: Any) -> Iterator[None]:
    _builders.append(target)
    try:
        yield
    finally:
        _builders.pop()


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _is_whole(kind: Any) -> bool:
    return isinstance(element_of(kind), ir.IntType)


def _width(kind: Any) -> int:
    return kind.width if isinstance(kind, ir.IntType) else 32 << isinstance(kind, ir.DoubleType)


def convert(value: Any, kind: Any) -> Any:
    """A `Value` or a Python number as LLVM's value of `kind`. A scalar fills all lanes."""
    element, is_vector, emit = element_of(kind), isinstance(kind, ir.VectorType), builder()
    if not isinstance(value, Value):
        number = element(int(value) if _is_whole(kind) else float(value))
        return ir.Constant(kind, [number] * kind.count) if is_vector else number
    code = value.code
    if code.type == kind:
        return code
    if is_vector and not isinstance(code.type, ir.VectorType):
        first = emit.insert_element(kind(ir.Undefined), convert(value, element), INDEX(0))
        return emit.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))
    grows = _width(element) > _width(element_of(code.type))
    if not _is_whole(code.type):
        resize = emit.fpext if grows else emit.fptrunc
        return (emit.fptosi if _is_whole(kind) else resize)(code, kind)
    if not _is_whole(kind):
        return (emit.uitofp if _width(element_of(code.type)) == 1 else emit.sitofp)(code, kind)
    return (emit.zext if grows else emit.trunc)(code, kind)


def _rank(kind: Any) -> tuple[bool, bool, int]:
    return isinstance(kind, ir.VectorType), not _is_whole(kind), _width(element_of(kind))


def _alike(*values: Any) -> list[Any]:
    """In one type: a vector's before a scalar's, a float's before an integer's, then the wider."""
    kinds = [value.code.type for value in values if isinstance(value, Value)] or [INDEX]
    return [convert(value, max(kinds, key=_rank)) for value in values]


def _arithmetic(whole: str, real: str, swapped: bool = False) -> Any:
    def apply(*operands: Any) -> "Value":
        a, b = _alike(*(operands[::-1] if swapped else operands))
        if _is_whole(a.type):
            return Value(getattr(builder(), whole)(a, b))
        return Value(getattr(builder(), real)(a, b, flags=["contract", "nsz"]))

    return apply


def _comparison(sign: str) -> Any:
    def apply(*operands: Any) -> "Value":
        a, b = _alike(*operands)
        compare = builder().icmp_signed if _is_whole(a.type) else builder().fcmp_ordered
        return Value(compare(sign, a, b))

    return apply


class Value:
    """A number, a truth or a vector of them, known at run time. Integers divide towards zero."""

    def __init__(self, code: Any) -> None:
        self.code = code

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", True)
    __truediv__, __rtruediv__ = _arithmetic("", "fdiv"), _arithmetic("", "fdiv", True)
    __floordiv__, __mod__ = _arithmetic("sdiv", ""), _arithmetic("srem", "")
    __and__, __or__ = _arithmetic("and_", ""), _arithmetic("or_", "")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(
        _comparison, ("<", "<=", ">", ">=", "==", "!=")
    )

    def __neg__(self) -> "Value":
        return 0 - self

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("This is known only at run time; use when, either or select.")


def type_name(kind: Any) -> str:
    """How LLVM spells a type in the name of an intrinsic."""
    lanes = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
    return f"{lanes}{'i' if _is_whole(kind) else 'f'}{_width(element_of(kind))}"


def call(name: str, result: Any, *codes: Any) -> Value:
    kind = ir.FunctionType(result, [code.type for code in codes])
    function = builder().module.globals.get(name) or ir.Function(builder().module, kind, name)
    return Value(builder().call(function, codes))


def intrinsic(name: str, value: Value) -> Value:
    """One of LLVM's functions of a number or a vector, such as ``"sqrt"``."""
    if not isinstance(value, Value):
        return getattr(np, name)(value)
    return call(f"llvm.{name}.{type_name(value.code.type)}", value.code.type, value.code)


def select(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """It takes arrays and plain numbers too, so a formula that is written with it does."""
    if isinstance(condition, bool | np.bool_):
        return chosen if condition else otherwise
    if not isinstance(condition, Value):
        return np.where(condition, chosen, otherwise)
    return Value(builder().select(condition.code, *_alike(chosen, otherwise)))


def minimum(a: Any, b: Any) -> Any:
    if isinstance(a, AnyArray) or isinstance(b, AnyArray):
        return np.minimum(a, b)
    return select(a < b, a, b)


def maximum(a: Any, b: Any) -> Any:
    if isinstance(a, AnyArray) or isinstance(b, AnyArray):
        return np.maximum(a, b)
    return select(a > b, a, b)


def stack_slot(kind: Any, count: int | None = None) -> Any:
    """In the function's first block, so that a loop does not grow the stack."""
    with builder().goto_entry_block():
        return builder().alloca(kind, count)


class Memory:
    """A C-contiguous array, seen flat. Nothing checks an index. ``a[i:]`` starts at element i."""

    def __init__(self, code: Any, element: Any, shape: tuple[Value, ...] = ()) -> None:
        self.code, self.element, self.shape = code, element, shape

    @property
    def itemsize(self) -> int:
        return _width(self.element) // 8

    def row(self, index: Any) -> "Memory":
        """An entry along the first axis, with the other axes as its shape."""
        return Memory(self.address(index * math.prod(self.shape[1:])), self.element, self.shape[1:])

    def address(self, index: Any, kind: Any = None) -> Any:
        place = builder().gep(self.code, [convert(index, INDEX)])
        return place if kind is None else builder().bitcast(place, kind.as_pointer())

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Memory(self.address(index.start), self.element)
        return Value(builder().load(self.address(index)))

    def __setitem__(self, index: Any, value: Any) -> None:
        builder().store(convert(value, self.element), self.address(index))


class Piece(NamedTuple):
    """Part of a range, and the number of the thread that has it: its row in any scratch array."""

    start: Value
    stop: Value
    worker: Value


class Variable:
    """A `value` that a loop or a branch may change. It keeps its first type."""

    def __init__(self, first: Any) -> None:
        self._kind = first.code.type if isinstance(first, Value) else INDEX
        self._slot = stack_slot(self._kind)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(builder().load(self._slot))

    @value.setter
    def value(self, new: Any) -> None:
        builder().store(convert(new, self._kind), self._slot)


def _as_written(module: Any) -> Any:
    """Metadata that spares LLVM the time of unrolling or vectorising a loop."""
    hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]]
    nodes = [module.add_metadata(hint) for hint in hints]
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *nodes)
    return loop


@contextmanager
def as_long_as(condition: Callable[[], Value], vectorize: bool = False) -> Iterator[None]:
    """A ``while`` loop at run time. LLVM leaves it as it is, unless it is to `vectorize`."""
    emit = builder()
    head, body, end = (emit.append_basic_block(name) for name in ("head", "body", "end"))
    emit.branch(head)
    emit.position_at_end(head)
    emit.cbranch(condition().code, body, end)
    emit.position_at_end(body)
    yield
    back = emit.branch(head)
    if not vectorize:
        back.set_metadata("llvm.loop", _as_written(emit.module))
    emit.position_at_end(end)


def span(start: Any, stop: Any, step: Any = 1, vectorize: bool = False) -> Iterator[Value]:
    """A rising ``range`` at run time. The loop over it must not be left early."""
    index = Variable(start)
    with as_long_as(lambda: index.value < stop, vectorize):
        yield (current := index.value)
        index.value = Value(builder().add(*_alike(current, step), flags=["nsw"]))


def when(condition: Value) -> AbstractContextManager:
    return builder().if_then(condition.code)


def either(condition: Value) -> Iterator[bool]:
    """True and then False: the loop's body is written for each, and `condition` picks one."""
    with builder().if_else(condition.code) as branches:
        for truth, branch in zip((True, False), branches, strict=True):
            with branch:
                yield truth


def subroutine(function: Callable[..., None], *args: Memory | Value) -> Any:
    """LLVM's function of such `args`, written once for each kernel. Arrays lose their shapes."""
    module, name = builder().module, function.__name__
    if name not in module.globals:
        kind = ir.FunctionType(ir.VoidType(), [arg.code.type for arg in args])
        written = ir.Function(module, kind, name)
        written.linkage = "internal"
        written.attributes.add("noinline")
        with writing_to(ir.IRBuilder(written.append_basic_block())):
            pairs = zip(args, written.args, strict=True)
            given = [Memory(c, a.element) if isinstance(a, Memory) else Value(c) for a, c in pairs]
            function(*given)
            builder().ret_void()
    return module.globals[name]
