"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

import functools
import logging
import multiprocessing
import os
import pickle
import typing
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.extending import intrinsic

from .handover import poll, share_pieces
from .threads import assign_workers
from .tracing import Memory, Piece, Value, builder, writing_to

_listeners: list[Any] = []  # those of `on_first_compile`, which replace the log's line


@functools.cache
def _stamp() -> int:
    """Of all kernels' sources. numba would miss a change to a helper in another file."""
    with os.scandir(os.path.dirname(__file__)) as entries:
        states = {one.name: one.stat() for one in entries if one.name.endswith(".py")}
    facts = sorted((name, state.st_size, state.st_mtime) for name, state in states.items())
    return zlib.crc32(repr(facts).encode())


class _ChecksummedFiles:
    """numba's files, with a checksum: damaged machine code would load, and then crash."""

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        # With its key, as two processes that save at once may give their entries one name.
        packed = dumps((key, data))
        self.files.save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        if (entry := self.files.load(key)) is None or zlib.crc32(entry[1]) != entry[0]:
            return None
        own_key, data = pickle.loads(entry[1])
        return data if own_key == key else None


class _Cache(FunctionCache):
    """Whatever is wrong with it costs time, never the run."""

    _cache_file: Any

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        with suppress(AttributeError):
            self._cache_file._source_stamp = self._cache_file._source_stamp, _stamp()
        self._cache_file = _ChecksummedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # a later numba may do without
            return super().load_overload(signature, context)
        try:
            # Not numba's own, which first imports all that it could ever need to compile.
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # so that the next save mends it
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _stand_in(context: Any, kind: Any, code: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder(), code, len(kind)), strict=True)
        return tuple(_stand_in(context, *part) for part in parts)
    if not isinstance(kind, types.Array):
        return None if kind is types.none else Value(code)
    if kind.layout != "C":
        raise TypeError(f"A traced kernel needs C-contiguous arrays; got {kind}.")
    array = context.make_array(kind)(context, builder(), code)
    shape = tuple(map(Value, cgutils.unpack_tuple(builder(), array.shape, kind.ndim)))
    return Memory(array.data, context.get_data_type(kind.dtype), shape)


def _sum_count(function: Callable[..., Any]) -> int:
    return len(typing.get_args(function.__annotations__["return"]))


def _compiled(source: Callable[..., Any], count: int, write: Callable[..., Any]) -> Any:
    """``write(stand_in, kinds, code)`` gets the tuple of all arguments, and gives `count` sums."""
    result = types.UniTuple(types.float64, count) if count else types.void

    def emit(context: Any, target: ir.IRBuilder, signature: Any, codes: Any) -> Any:
        for announce in _listeners[:] or [_log_first_compile]:
            announce()
        with writing_to(target):
            sums = write(functools.partial(_stand_in, context), signature.args[0], codes[0])
        return context.make_tuple(target, result, [s.code for s in sums]) if count else None

    body = intrinsic(lambda _, args: (result(args), emit))

    def run(*args: Any) -> Any:
        return body(args)

    for name in functools.WRAPPER_ASSIGNMENTS:  # with `wraps`, numba would see those parameters
        setattr(run, name, getattr(source, name))
    run.__code__ = run.__code__.replace(co_name=source.__name__)  # for profilers
    # Kernels never allocate. Counting references to their arrays would cost more than their sums.
    compiled: Any = numba.njit(run, nogil=True, no_cfunc_wrapper=True, _nrt=False)
    with suppress(RuntimeError, OSError):  # no folder for a cache is writable
        compiled._cache = _Cache(source)  # in the place of what cache=True sets
    return compiled


def traced(function: Callable[..., Any]) -> Any:
    """Compile a function as `tracing` describes. It returns None, or a tuple of float64 sums.

    It sees arrays as `Memory` and numbers as `Value`. Tuples and None stay what they are, so it
    is traced anew for each of their forms.
    """
    return _compiled(function, _sum_count(function), lambda see, *args: function(*see(*args)))


def shared(function: Callable[..., Any], source: Any = None, sums: int | None = None) -> Any:
    """As `traced`, for a function of a `Piece` and further arguments, which threads run together.

    It is called with a range, the work of all that in plain vector passes, and those arguments. A
    function that only wraps a `source` goes by that one's name, and says how many `sums` it gives.
    """
    count = _sum_count(function) if sums is None else sums

    def write(see: Callable[..., Any], kinds: Any, code: Any) -> list[Value]:
        def work(piece: Value, worker: Value, given: Any) -> Any:
            _, _, pieces, first, length, *args = see(kinds, given)
            start, stop = (first + length * i // pieces for i in (piece, piece + 1))
            return function(Piece(start, stop, worker), *args)

        mailboxes, workers, pieces, *_ = see(kinds, code)
        return share_pieces(mailboxes, workers, pieces, code, count, work)

    compiled = _compiled(source or function, count, write)

    def run(items: range, work: float, *args: Any) -> Any:
        pool = assign_workers(_poll, len(items), work, is_summed=count > 0)
        return compiled(*pool, items.start, len(items), *args)

    return run


@traced
def _poll(mailboxes: Memory, worker: Value) -> None:
    poll(mailboxes, worker)


def is_compiling() -> bool:
    """Whether this thread is compiling a kernel, or loading one."""
    return bool(global_compiler_lock.is_locked())


@functools.cache
def _log_first_compile() -> None:
    # Without a logging setup this goes to standard error. Workers leave it to their parent.
    if multiprocessing.parent_process() is None:
        log = logging.getLogger("skdeblur")
        log.warning("skdeblur: compiling for this machine; later runs start sooner")


@contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once, if a kernel is not in the disk cache and has to be compiled.

    It takes the place of the line in the log.
    """
    _listeners.append(once := functools.cache(announce))
    try:
        yield
    finally:
        _listeners.remove(once)
