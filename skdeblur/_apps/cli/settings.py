"""A method and its parameters, from flags. Nothing is evaluated."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ..._checks import show
from ..settings import Settings, parse_value, read_settings


def choose_settings(
    method: str | None, assignments: Sequence[str], file: str | None = None
) -> Settings:
    """What ``--method``, ``--set`` and ``--settings`` ask for. ``--set`` wins over the file.

    The result is not yet `Settings.checked`, as that loads the engine.
    """
    base = Settings(method or "auto", {}) if file is None else read_settings(Path(file))
    if method not in (None, base.method):
        raise ValueError(
            f"{file!r} holds settings for the method {base.method}, which do not carry over to "
            f"{method}. Leave out --method, or tune again with it."
        )
    return Settings(base.method, base.params | parse_assignments(assignments))


def parse_assignments(assignments: Sequence[str], verbatim: Collection[str] = ()) -> dict[str, Any]:
    params = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise ValueError(f"--set takes NAME=VALUE, such as tau=1.1; got {show(assignment)}.")
        params[name.replace("-", "_")] = text if name in verbatim else parse_value(text)
    return params
