"""Handing pieces of a running kernel to other threads, in machine code and without the GIL.

Through Python, a thread takes 0.2 ms to wake and to report back, and that is as long as a pass over
a picture. So a helper stays at a *board* for a while, where the next kernel finds it at once. The
caller never waits for a helper that has not begun: it takes that one's pieces itself.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from ..._typing import Array
from .scratch import aligned_zeros
from .simd import CACHE_LINE
from .tracing import (
    INDEX,
    Memory,
    Value,
    Variable,
    as_long_as,
    builder,
    convert,
    select,
    span,
    stack_slot,
    when,
    writing_to,
)

# The board has a row for each seat. Row 0 is the caller's, and has these columns.
_IS_TAKEN, _TASK, _JOB, _GIVE_WAY = range(4)
# The columns of a helper's row, and its states. Python sets AT_BOARD, or clears it to dismiss one.
AT_BOARD, _STATE = range(2)
_IDLE, _ASKED, _WORKING = range(3)
_PATIENCE = 1000  # turns given to other threads before a helper leaves; about half a millisecond
_TASK_TYPE = ir.FunctionType(ir.VoidType(), [INDEX, INDEX])  # of the job's address, and a seat


def new_board(seats: int) -> Array:
    board = aligned_zeros(seats * CACHE_LINE // 8, np.dtype(np.int64)).reshape(seats, -1)
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    board[0, _GIVE_WAY] = ctypes.cast(give_way, ctypes.c_void_p).value
    return board


def _read(row: Memory, column: Any) -> Value:
    return Value(builder().load_atomic(row.address(column), "acquire", 8))


def _write(row: Memory, column: Any, value: int) -> None:
    builder().store_atomic(INDEX(value), row.address(column), "release", 8)


def _changes(row: Memory, column: Any, old: int, new: int) -> Value:
    """Whether this thread is the one that turned `old` into `new`."""
    pair = builder().cmpxchg(row.address(column), INDEX(old), INDEX(new), "acq_rel", "acquire")
    return Value(builder().extract_value(pair, 1))


def _call(address: Value, kind: Any, *args: Value) -> None:
    builder().call(builder().inttoptr(address.code, kind.as_pointer()), [a.code for a in args])


def _give_way(board: Memory) -> None:
    """Let whatever else wants this core have it."""
    _call(board[_GIVE_WAY], ir.FunctionType(ir.IntType(32), []))


def help_out(board: Memory, seat: Value) -> None:
    """Work on what is offered to a seat, until nothing has come for a while."""
    own, turns = board.row(seat), Variable(0)
    with as_long_as(lambda: (turns.value < _PATIENCE) & (_read(own, AT_BOARD) != 0)):
        _give_way(board)
        turns.value += 1
        with when(_read(own, _STATE) == _ASKED), when(_changes(own, _STATE, _ASKED, _WORKING)):
            _call(board[_TASK], _TASK_TYPE, board[_JOB], seat)
            _write(own, _STATE, _IDLE)
            turns.value = 0
    _write(own, AT_BOARD, 0)


def _run_together(board: Memory, seats: Value, task: Value, job: Value) -> None:
    """The job lies on the caller's stack, so no helper may be left with it afterwards."""
    asked = Variable(1)
    with when(seats > 1), when(_changes(board, _IS_TAKEN, 0, 1)):  # another caller may have it
        board[_TASK], board[_JOB], asked.value = task, job, seats
    for seat in span(1, asked.value):
        _write(board.row(seat), _STATE, _ASKED)
    _call(task, _TASK_TYPE, job, Value(INDEX(0)))
    for seat in span(1, asked.value):
        _changes(row := board.row(seat), _STATE, _ASKED, _IDLE)
        with as_long_as(lambda: _read(row, _STATE) != _IDLE):
            _give_way(board)
    with when(asked.value > 1):
        _write(board, _IS_TAKEN, 0)


def share_pieces(
    board: Memory, seats: Value, pieces: Value, args: Any, sums: int, work: Callable[..., Any]
) -> list[Value]:
    """Write ``work(piece, seat, args)`` for all `pieces`, and add up its `sums` in their order.

    `args` is one value of LLVM's. `work` goes into a function of its own, and can use no other.
    """
    emit, double = builder(), ir.DoubleType()
    claims = Memory(emit.alloca(INDEX, pieces.code), INDEX)
    results = Memory(emit.alloca(double, (pieces * sums + 1).code), double)
    for piece in span(0, pieces):
        claims[piece] = 0
    fields = [args, seats.code, pieces.code, claims.pointer, results.pointer]
    job = stack_slot(ir.LiteralStructType([field.type for field in fields]))
    for i, field in enumerate(fields):
        emit.store(emit.insert_value(emit.load(job), field, i), job)
    task = ir.Function(emit.module, _TASK_TYPE, emit.module.get_unique_name("task"))
    task.linkage = "internal"
    task.attributes.add("noinline")
    with writing_to(ir.IRBuilder(task.append_basic_block())):
        given = builder().load(builder().inttoptr(task.args[0], job.type))
        parts = (builder().extract_value(given, i) for i in range(len(fields)))
        _take_pieces(Value(task.args[1]), work, *parts)
        builder().ret_void()
    _run_together(board, seats, *(Value(emit.ptrtoint(p, INDEX)) for p in (task, job)))
    totals = [Variable(Value(convert(0, double))) for _ in range(sums)]
    for piece in span(0, pieces):
        for i, total in enumerate(totals):
            total.value += results[piece * sums + i]
    return [total.value for total in totals]


def _take_pieces(seat: Value, work: Callable[..., Any], args: Any, *job: Any) -> None:
    seats, pieces = map(Value, job[:2])
    claims, results = Memory(job[2], INDEX), Memory(job[3], ir.DoubleType())
    # A seat begins at the same share of each pass, which its cache still holds. Then it takes what
    # is left from the far ends of the others.
    first, last = seat * pieces // seats, (seat + 1) * pieces // seats
    for turn in span(0, pieces):
        piece = select(turn < last - first, first + turn, (last - 1 - turn + pieces) % pieces)
        with when(_read(claims, piece) == 0), when(_changes(claims, piece, 0, 1)):
            sums = work(piece, seat, args)
            for i, value in enumerate(sums or ()):
                results[piece * len(sums) + i] = value
