"""Working memory that is kept between calls, since fresh pages cost more than a pass over them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import DTypeLike

from ..._typing import Array
from .simd import CACHE_LINE

# glibc keeps freed pages up to twice the largest block that was freed so far, if that is under
# 32 MiB. Without this one, which is never touched, a small picture's pages are fetched anew for
# each call, and that takes a tenth of its time.
np.empty(30 * 2**20, np.uint8)


def _aligned(allocate: Callable[..., Array], size: int, dtype: np.dtype) -> Array:
    memory = allocate(size * dtype.itemsize + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size * dtype.itemsize].view(dtype)


#: Given a size and a dtype, a flat array that starts on a cache line.
aligned_empty, aligned_zeros = partial(_aligned, np.empty), partial(_aligned, np.zeros)


def scratch_rows(workers: int, size: int, dtype: DTypeLike) -> Array:
    """A row of at least `size` zeros for each worker of a kernel, on cache lines of its own."""
    step = CACHE_LINE // np.dtype(dtype).itemsize
    return aligned_zeros(workers * (size + -size % step), np.dtype(dtype)).reshape(workers, -1)


class Scratch:
    """Flat arrays of one size: as many as threads have needed at once. They go with their owner."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self.size, self.dtype = size, np.dtype(dtype)
        self.free: dict[int, list[Array]] = {}

    @contextmanager
    def borrow(self, workers: int = 0) -> Iterator[Array]:
        """An array for this caller alone, or else `scratch_rows` for so many `workers`.

        It holds zeros, or what the last borrower left.
        """
        free = self.free.setdefault(workers, [])
        try:
            array = free.pop()  # atomic, so there is no lock for a fork to inherit
        except IndexError:
            new = partial(scratch_rows, workers) if workers else aligned_zeros
            array = new(self.size, self.dtype)
        yield array
        free.append(array)


_shared: WeakValueDictionary[tuple[int, np.dtype], Scratch] = WeakValueDictionary()


def shared_scratch(size: int, dtype: np.dtype) -> Scratch:
    """One `Scratch` for all living owners, such as a blur and its adjoint. Its content is junk."""
    return _shared.setdefault((size, dtype), Scratch(size, dtype))
