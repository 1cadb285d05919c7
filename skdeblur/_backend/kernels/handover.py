"""Handing pieces of a running kernel to other threads, in machine code and without the GIL.

Through Python, a thread takes 0.2 ms to wake and to report back, and that is as long as a pass over
a picture. So a helper polls its mailbox for a while, where the next kernel finds it at once. The
caller never waits for a helper that has not begun: it takes that one's pieces itself.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from ..._typing import Array
from . import tracing
from .simd import CACHE_LINE, aligned
from .tracing import INDEX, Memory, Value, Variable, as_long_as, builder, span, when

# A row for each worker. Row 0 is the caller's, and has these columns.
_IS_TAKEN, _TASK, _JOB, _YIELD = range(4)
# The columns of a helper's row, and its states. Python sets IS_POLLING, or clears it to free one.
IS_POLLING, _STATE = range(2)
_IDLE, _ASKED, _WORKING = range(3)
_MOST_POLLS = 1000  # turns given to other threads before a helper leaves; about half a millisecond
_TASK_TYPE = ir.FunctionType(ir.VoidType(), [INDEX, INDEX])  # of the job's address, and a worker


def new_mailboxes(workers: int) -> Array:
    mailboxes = aligned((workers, CACHE_LINE // 8), np.dtype(np.int64), np.zeros)
    if sys.platform == "win32":
        yield_core = ctypes.windll.kernel32.SwitchToThread
    else:
        yield_core = ctypes.CDLL(None).sched_yield
    mailboxes[0, _YIELD] = ctypes.cast(yield_core, ctypes.c_void_p).value
    return mailboxes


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


def _yield(mailboxes: Memory) -> None:
    """Let whatever else wants this core have it."""
    _call(mailboxes[_YIELD], ir.FunctionType(ir.IntType(32), []))


def poll(mailboxes: Memory, worker: Value) -> None:
    """Work on what is offered to a worker, until nothing has come for a while."""
    own, turns = mailboxes.row(worker), Variable(0)
    with as_long_as(lambda: (turns.value < _MOST_POLLS) & (_read(own, IS_POLLING) != 0)):
        _yield(mailboxes)
        turns.value += 1
        with when(_read(own, _STATE) == _ASKED), when(_changes(own, _STATE, _ASKED, _WORKING)):
            _call(mailboxes[_TASK], _TASK_TYPE, mailboxes[_JOB], worker)
            _write(own, _STATE, _IDLE)
            turns.value = 0
    _write(own, IS_POLLING, 0)


def _run_together(mailboxes: Memory, workers: Value, task: Value, job: Value) -> None:
    """The job lies on the caller's stack, so no helper may be left with it afterwards."""
    asked = Variable(1)
    with when(workers > 1), when(_changes(mailboxes, _IS_TAKEN, 0, 1)):  # by no other caller
        mailboxes[_TASK], mailboxes[_JOB], asked.value = task, job, workers
    for worker in span(1, asked.value):
        _write(mailboxes.row(worker), _STATE, _ASKED)
    _call(task, _TASK_TYPE, job, Value(INDEX(0)))
    for worker in span(1, asked.value):
        _changes(row := mailboxes.row(worker), _STATE, _ASKED, _IDLE)
        with as_long_as(lambda: _read(row, _STATE) != _IDLE):
            _yield(mailboxes)
    with when(asked.value > 1):
        _write(mailboxes, _IS_TAKEN, 0)


def share_pieces(
    mailboxes: Memory, workers: Value, pieces: Value, args: Any, sums: int, work: Callable[..., Any]
) -> list[Value]:
    """Write ``work(piece, worker, args)`` for all `pieces`, and add up its `sums` in their order.

    `args` is one value of LLVM's. `work` goes into a function of its own, and can use no other.
    """
    emit, double = builder(), ir.DoubleType()
    claims = Memory(emit.alloca(INDEX, pieces.code), INDEX)
    results = Memory(emit.alloca(double, (pieces * sums + 1).code), double)
    for piece in span(0, pieces):
        claims[piece] = 0
    fields = [args, workers.code, pieces.code, claims.code, results.code]
    job = tracing.stack_slot(ir.LiteralStructType([field.type for field in fields]))
    for i, field in enumerate(fields):
        emit.store(emit.insert_value(emit.load(job), field, i), job)

    def task(address: Value, worker: Value) -> None:
        given = builder().load(builder().inttoptr(address.code, job.type))
        _take_pieces(worker, work, *(builder().extract_value(given, i) for i in range(len(fields))))

    addresses = tracing.subroutine(task, Value(INDEX(0)), Value(INDEX(0))), job
    _run_together(mailboxes, workers, *(Value(emit.ptrtoint(one, INDEX)) for one in addresses))
    totals = [Variable(Value(tracing.convert(0, double))) for _ in range(sums)]
    for piece in span(0, pieces):
        for i, total in enumerate(totals):
            total.value += results[piece * sums + i]
    return [total.value for total in totals]


def _take_pieces(worker: Value, work: Callable[..., Any], args: Any, *job: Any) -> None:
    workers, pieces = map(Value, job[:2])
    claims, results = Memory(job[2], INDEX), Memory(job[3], ir.DoubleType())
    # A worker begins at the same share of each pass, which its cache holds. Then it takes what
    # is left from the far ends of the others.
    first, last = worker * pieces // workers, (worker + 1) * pieces // workers
    for turn in span(0, pieces):
        piece = tracing.select(
            turn < last - first, first + turn, (last - 1 - turn + pieces) % pieces
        )
        with when(_read(claims, piece) == 0), when(_changes(claims, piece, 0, 1)):
            sums = work(piece, worker, args)
            for i, value in enumerate(sums or ()):
                results[piece * len(sums) + i] = value
