"""Moving numbers between the lanes of vectors."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import Vector


def _pick(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(a, b, mask)


def _zip(builder: Any, a: Any, b: Any) -> list[Any]:
    count = a.type.count
    order = [lane + side for lane in range(count) for side in (0, count)]
    return [_pick(builder, a, b, order[:count]), _pick(builder, a, b, order[count:])]


def _unzip(builder: Any, a: Any, b: Any) -> list[Any]:
    return [_pick(builder, a, b, range(first, 2 * a.type.count, 2)) for first in (0, 1)]


def _on_pairs(shuffle: Callable[..., list[Any]]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return context.make_tuple(builder, signature.return_type, shuffle(builder, *args))

        return types.UniTuple(a, 2)(a, a), emit

    return apply


#: From real and imaginary parts to complex numbers as NumPy stores them, and back.
interleave, deinterleave = _on_pairs(_zip), _on_pairs(_unzip)


@intrinsic
def transpose(_: Any, source: Any, target: Any) -> Any:
    """Copy a square of vectors with rows and columns exchanged.

    Each side is ``(array, starts, first, shift)``, with vector i at ``starts[first + i] + shift``.
    """
    vector = Vector(source[0].dtype)

    def addresses(context: Any, builder: Any, kind: Any, side: Any) -> list[Any]:
        array, starts, first, shift = (builder.extract_value(side, i) for i in range(4))
        data = builder.gep(context.make_array(kind[0])(context, builder, array).data, [shift])
        table = builder.gep(context.make_array(kind[1])(context, builder, starts).data, [first])
        offsets = [builder.load(builder.gep(table, [first.type(i)])) for i in range(vector.lanes)]
        pointer = context.get_value_type(vector).as_pointer()
        return [builder.bitcast(builder.gep(data, [offset]), pointer) for offset in offsets]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        rows = [builder.load(at, align=4) for at in addresses(context, builder, source, args[0])]
        half = vector.lanes // 2
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [row for a, b in pairs for row in _zip(builder, a, b)]
        for row, at in zip(rows, addresses(context, builder, target, args[1]), strict=True):
            builder.store(row, at, align=4)

    return types.void(source, target), emit
