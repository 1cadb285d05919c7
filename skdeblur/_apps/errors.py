"""An error as a sentence, for people who see no traceback."""

from collections.abc import Callable

_EXPECTED = (ValueError, TypeError, OSError, ImportError, FloatingPointError, Warning)


def in_words(error: Exception, reworded: Callable[[str], str]) -> str:
    """`reworded` turns the library's advice into that of a front end."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.strerror}: {str(error.filename)!r}."
    if isinstance(error, MemoryError):
        return f"The memory ran out. {reworded(str(error))}".strip()
    prefix = "" if isinstance(error, _EXPECTED) else f"{type(error).__name__}: "
    return prefix + reworded(str(error))
