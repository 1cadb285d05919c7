"""A plain thread pool for kernels that release the GIL.

numba's own parallel layers are not all safe after a fork or when called from several threads.
"""

import functools
import math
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
from .handover import IS_POLLING, new_mailboxes
from .simd import CACHE_LINE, aligned

Item = TypeVar("Item")
Value = TypeVar("Value")

# The least work, in elements of a plain vector pass, to wake a thread for, and of a kernel's piece.
_GRAIN, _KERNEL_GRAIN = 2**17, 2**15
_PIECES_EACH = 4  # of a kernel, for a thread: they even out the loads
_MOST_PIECES = 16  # more would use more cores, and cost more calls on few
_COPY_SPEED = 4  # over that of a plain vector pass, since a copy sums nothing

_limit: ContextVar[int | None] = ContextVar("skdeblur_threads", default=None)


@functools.cache
def _cores() -> int:
    cores = int(joblib.cpu_count())
    # joblib and Dask tell each of their workers its share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(share)) if share.isdecimal() and int(share) > 0 else cores


class _Pool:
    """The pool, whose threads either run Python for `thread_map` or poll for pieces of kernels."""

    def __init__(self) -> None:
        self.executor = ThreadPoolExecutor(max(_cores() - 1, 1), thread_name_prefix="skdeblur")
        self.mailboxes = new_mailboxes(_cores())
        self.polls: dict[int, Future] = {}

    def call(self, poll: Callable[[Array, int], None], worker: int) -> None:
        """See that a helper polls its mailbox, or soon will."""
        if not self.polls:
            poll(new_mailboxes(2), 1)  # compiles it here, where errors and notices are seen
        has_ended = worker not in self.polls or self.polls[worker].done()
        if has_ended or not self.mailboxes[worker, IS_POLLING]:
            self.mailboxes[worker, IS_POLLING] = 1
            self.polls[worker] = self.executor.submit(poll, self.mailboxes, worker)


_pool = functools.cache(_Pool)
if hasattr(os, "register_at_fork"):  # a child inherits the pool, but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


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


def scratch_rows(size: int, dtype: np.dtype) -> Array:
    """An empty row of at least `size` for each worker of a kernel, on cache lines of its own."""
    return aligned((thread_count(), size + -size % (CACHE_LINE // dtype.itemsize)), dtype)


def thread_map(
    function: Callable[[Item], Value], items: Sequence[Item], work: float = math.inf
) -> list[Value]:
    """``map`` on the calling thread and the pool, if all the `work` is worth waking that.

    Work inside `function` then stays on one thread.
    """
    pulse()
    if (helpers := int(min(thread_count(), len(items), work / _GRAIN)) - 1) < 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    todo = iter(range(len(items)))

    def take_items() -> None:
        try:
            with thread_limit(1):
                for index in todo:
                    results[index] = function(items[index])
        finally:
            for _ in todo:  # after an error or Ctrl-C the others take no further items
                pass

    _pool().mailboxes[1:, IS_POLLING] = 0  # frees the helpers that wait for kernels
    futures = [_pool().executor.submit(copy_context().run, take_items) for _ in range(helpers)]
    try:
        take_items()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return results


def assign_workers(
    poll: Callable[[Array, int], None], count: int, work: float, is_summed: bool
) -> tuple[Array, int, int]:
    """Mailboxes, workers and pieces for a kernel's `work` on `count` items. Helpers run `poll`.

    Where pieces are summed, the cut does not depend on the threads, so neither does the rounding.
    """
    pulse()
    pool, threads = _pool(), thread_count()
    if work < _GRAIN:
        return pool.mailboxes, 1, 1
    most = _MOST_PIECES if is_summed else _PIECES_EACH * threads if threads > 1 else 1
    pieces = 2 ** int(math.log2(max(min(work / _KERNEL_GRAIN, count, most), 1)))
    workers = min(threads, pieces, len(pool.mailboxes))
    for worker in range(1, workers):
        pool.call(poll, worker)
    return pool.mailboxes, workers, pieces


def in_bands(function: Callable[..., Any], *args: Any, out: Any) -> None:
    """``function(*args, out=out)`` for an elementwise one of NumPy, on bands side by side.

    Each of `args` is a number, or an array of the shape of `out`.
    """
    if out.size < 2 * _COPY_SPEED * _GRAIN or not isinstance(out, np.ndarray):
        function(*args, out=out)
        return
    axis = next((axis for axis, size in enumerate(out.shape) if size >= _MOST_PIECES), 0)
    length, bands = out.shape[axis], thread_count()

    def band(i: int) -> None:
        part = (*[slice(None)] * axis, slice(length * i // bands, length * (i + 1) // bands))
        function(*(a[part] if getattr(a, "ndim", 0) else a for a in args), out=out[part])

    thread_map(band, range(bands), out.size / _COPY_SPEED)


def copy_in_bands(out: Any, source: Any) -> None:
    in_bands(lambda part, out: np.copyto(out, part, "unsafe"), source, out=out)
