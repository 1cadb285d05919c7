"""Limits on what a call, a file header or a spec may ask for, checked before allocating."""

import math
from collections.abc import Iterable
from pathlib import Path

import psutil

MAX_PIXELS = 2**40
MAX_PSF_PIXELS = 2**28
MAX_ITERATIONS = 10**7

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26  # bytes; spares small images the look-up


def memory_size() -> int:
    """Bytes of memory that this process may use, inside a container too."""
    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            sizes.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return int(min(sizes))


def check_memory(what: str, n_bytes: float, cure: str = "") -> None:
    """Refuse `what` if it needs more memory than there is."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (size := memory_size()):
        raise ValueError(
            f"{what} needs about {n_bytes / 2**30:.3g} GiB of memory, and there are "
            f"{size / 2**30:.3g} GiB. {cure}".strip()
        )


def check_pixels(what: str, shape: Iterable[float], limit: int = MAX_PIXELS) -> None:
    """Refuse `what` if an array of `shape` would have more than `limit` pixels."""
    sizes = [float(n) for n in shape]
    if not math.prod(sizes) <= limit:
        raise ValueError(
            f"{what} would have {' x '.join(f'{n:.10g}' for n in sizes)} pixels; "
            f"the limit is {limit:,} in all."
        )
