"""The disk cache of compiled kernels. Whatever is wrong with it costs time, never the run."""

import functools
import os
import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


@functools.cache
def _stamp() -> int:
    """Of all kernels' sources. numba would miss a change to a helper in another file."""
    with os.scandir(os.path.dirname(__file__)) as entries:
        states = {one.name: one.stat() for one in entries if one.name.endswith(".py")}
    facts = sorted((name, state.st_size, state.st_mtime) for name, state in states.items())
    return zlib.crc32(repr(facts).encode())


class _Sealed:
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


class ForgivingCache(FunctionCache):
    _cache_file: Any

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        with suppress(AttributeError):
            self._cache_file._source_stamp = self._cache_file._source_stamp, _stamp()
        self._cache_file = _Sealed(self._cache_file)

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
