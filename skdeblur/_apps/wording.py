"""The library's messages in the terms of a front end, whose users write no Python."""

from dataclasses import dataclass

from .._messages import Message, as_message, message_of

_EXPECTED = (ValueError, TypeError, OSError, ImportError, FloatingPointError, Warning)


@dataclass(frozen=True)
class Wording:
    #: By code: what replaces the library's advice, if it gives any. It may name the values.
    advice: dict[str, str]
    #: By the value ``name``: what replaces the argument that a fact starts with.
    names: dict[str, str]

    def __call__(self, said: str | BaseException) -> Message:
        message = as_message(said, "note") if isinstance(said, str) else _without_traceback(said)
        fact, advice, values = message.fact, message.advice, message.values
        if (name := values.get("name", "")) in self.names and fact.startswith(name):
            fact = self.names[name] + fact.removeprefix(name)
        if advice and message.code in self.advice:
            advice = self.advice[message.code].format(**values)
        lines = filter(None, map(str.strip, fact.split("\n")))
        return Message(message.code, " ".join(lines), advice, **values)


def _without_traceback(error: BaseException) -> Message:
    if isinstance(error, OSError) and error.strerror and error.filename:
        path = str(error.filename)
        return Message("os_error", f"{error.strerror}: {path!r}.", path=path, errno=error.errno)
    if isinstance(error, MemoryError):
        return message_of(error).prefixed("The memory ran out. ")
    is_expected = isinstance(error, _EXPECTED)
    return message_of(error).prefixed("" if is_expected else f"{type(error).__name__}: ")
