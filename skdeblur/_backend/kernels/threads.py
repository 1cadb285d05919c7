"""A plain thread pool for kernels that release the GIL.

numba's own parallel layers are not all safe after a fork or when called from several threads.
"""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import joblib
import numpy as np

from ..._typing import Array
from ..._watching import pulse
from .handover import AT_BOARD, new_board

Item = TypeVar("Item")
Value = TypeVar("Value")

# Elements of a plain vector pass that outweigh waking a thread, and handing it a kernel's piece.
_GRAIN, _KERNEL_GRAIN = 2**17, 2**15
_PIECES_EACH = 4  # of a kernel, for a thread: they even out the loads
_MOST_PIECES = 16  # more would use more cores, and cost more calls on few
# Work that is worth a further piece for each thread, which evens out their loads.
_SHARE = 2**21
_QUICK = 4  # times as quick as a plain vector pass is a copy, which sums nothing

_limit: ContextVar[int | None] = ContextVar("skdeblur_threads", default=None)


@functools.cache
def _cores() -> int:
    cores = int(joblib.cpu_count())
    # joblib and Dask tell each of their workers its share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(share)) if share.isdecimal() and int(share) > 0 else cores


class _Team:
    """The pool, whose threads either run Python for `thread_map` or stay at a kernels' board."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(max(_cores() - 1, 1), thread_name_prefix="skdeblur")
        self.board = new_board(_cores())
        self.stays: dict[int, Future] = {}

    def call(self, stay: Callable[[Array, int], None], seat: int) -> None:
        """See that a helper is at the board, or on its way."""
        if not self.stays:
            stay(new_board(2), 1)  # it returns at once; errors and notices of compiling come here
        if not self.board[seat, AT_BOARD] or seat not in self.stays or self.stays[seat].done():
            self.board[seat, AT_BOARD] = 1
            self.stays[seat] = self.pool.submit(stay, self.board, seat)

    def dismiss(self) -> None:
        self.board[1:, AT_BOARD] = 0


_team = functools.cache(_Team)
if hasattr(os, "register_at_fork"):  # a child inherits the pool, but none of its threads
    os.register_at_fork(after_in_child=_team.cache_clear)


def thread_count() -> int:
    """Threads that the calling code may use, its own included."""
    return _limit.get() or _cores()


@contextmanager
def thread_limit(n_jobs: int | None) -> Iterator[None]:
    """Limit the threads within the block; -1 is all cores, -2 all but one, None no change."""
    allowed = thread_count()
    if n_jobs is not None:
        allowed = min(allowed, n_jobs if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1))
    token = _limit.set(allowed)
    try:
        yield
    finally:
        _limit.reset(token)


def thread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """``map`` on the calling thread and the pool. Work inside `function` stays on one thread."""
    pulse()
    if len(items) < 2 or (helpers := min(thread_count(), len(items)) - 1) < 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    todo = iter(range(len(items)))

    def work() -> None:
        token = _limit.set(1)
        try:
            for index in todo:
                results[index] = function(items[index])
        finally:
            _limit.reset(token)
            for _ in todo:  # after an error or Ctrl-C the others take no further items
                pass

    _team().dismiss()
    futures = [_team().pool.submit(copy_context().run, work) for _ in range(helpers)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return results


def _piece_count(count: int, work: float, grain: int, most: int) -> int:
    pieces = 1
    while 2 * pieces <= min(work / grain, count, most):
        pieces *= 2
    return pieces


def gather_team(
    stay: Callable[[Array, int], None], count: int, work: float, is_summed: bool
) -> tuple[Array, int, int]:
    """The board, seats and pieces for a kernel's `work` on `count` items. Helpers run `stay`.

    Where pieces are summed, the cut does not depend on the threads, so neither does the rounding.
    """
    pulse()
    team, threads = _team(), thread_count()
    if work < _GRAIN:
        return team.board, 1, 1
    most = _MOST_PIECES if is_summed else _PIECES_EACH * threads if threads > 1 else 1
    pieces = _piece_count(count, work, _KERNEL_GRAIN, most)
    seats = min(threads, pieces, len(team.board))
    for seat in range(1, seats):
        team.call(stay, seat)
    return team.board, seats, pieces


def run_spread(loop: Callable[..., None], count: int, work: float, *args: Any) -> None:
    """Call a Python function ``loop(start, stop, *args)`` for pieces of ``range(count)``."""
    most = thread_count() * min(1 + int(work / _SHARE), _MOST_PIECES)
    pieces = _piece_count(count, work, _GRAIN, most)
    thread_map(lambda i: loop(count * i // pieces, count * (i + 1) // pieces, *args), range(pieces))


def in_bands(function: Callable[..., Any], *args: Any, out: Any) -> None:
    """``function(*args, out=out)`` for an elementwise one of NumPy, on bands side by side.

    Each of `args` is a number, or an array of the shape of `out`.
    """
    if out.size < 2 * _QUICK * _GRAIN or not isinstance(out, np.ndarray):
        function(*args, out=out)
        return
    axis = next((axis for axis, size in enumerate(out.shape) if size >= _MOST_PIECES), 0)

    def band(start: int, stop: int) -> None:
        part = (*[slice(None)] * axis, slice(start, stop))
        function(*(a[part] if getattr(a, "ndim", 0) else a for a in args), out=out[part])

    run_spread(band, out.shape[axis], out.size / _QUICK)


def copy_in_bands(out: Any, source: Any) -> None:
    in_bands(lambda part, out: np.copyto(out, part, "unsafe"), source, out=out)
