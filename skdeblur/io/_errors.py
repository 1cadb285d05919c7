"""What goes wrong in a decoder, in the same words for every format."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._messages import coded, message_of

_MOST_PIXELS_A_BYTE = 10_000  # deflate packs 1,032 bytes into one, and each holds 8 pixels at most


class CutOffError(ValueError):
    def __init__(self, detail: object = "") -> None:
        super().__init__("the file is cut off or damaged" + (f" ({detail})" if detail else ""))


def check_claim(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a header that claims more pixels than any compression packs into the file."""
    if math.prod(shape) > _MOST_PIXELS_A_BYTE * (size := path.stat().st_size):
        raise CutOffError(f"its header claims the shape {shape}, which {size:,} bytes cannot hold")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into one line that names the file."""
    try:
        yield
    except (MemoryError, ImportError, FileNotFoundError, PermissionError, Warning):
        raise
    except Exception as error:
        said = message_of(error, "unreadable_file")
        cause = " ".join(said.fact.split())[:400].rstrip(".")
        if type(error) not in (ValueError, CutOffError) or cause.startswith("mmap length"):
            cause = str(CutOffError(cause or type(error).__name__))
        printable = "".join(char if char.isprintable() else "?" for char in cause)
        fact, values = f"Cannot read {str(path)!r}: {printable}.", said.values | {"path": str(path)}
        raise coded(ValueError, said.code, fact, said.advice, **values) from error


@contextmanager
def captured_log(package: str) -> Iterator[list[str]]:
    """Collect what a decoder logs in this thread, so that it stays off standard error."""
    messages: list[str] = []
    logger, thread = logging.getLogger(package), threading.get_ident()

    def keep_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    logger.addFilter(keep_back)
    try:
        yield messages
    finally:
        logger.removeFilter(keep_back)
