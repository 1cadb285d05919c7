"""Declaring an estimator: each parameter states its default, check and docs in one place."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, dataclass_transform

from .._checks import check_choice, check_number

#: Takes the parameter's name and value, and raises if the value is wrong.
Check = Callable[[str, Any], object]
Class = TypeVar("Class", bound=type)

_ATTRIBUTES = """\
Attributes
----------
psf_ : ndarray or operator
    The normalised PSF, or the operator.
noise_level_ : float
    The noise level, given or estimated.
nu_ : float
    The weight of the penalty, given or derived.
mask_ : ndarray or None
    The mask given to `fit`, if it has the shape of one image. Later calls use it by default.
n_iter_ : int
    Iterations taken on the first image.
result_ : Result
    The restoration of the first image.
n_features_in_ : int
    The length of a row, where rows are signals or flat images."""


def number(**limits: Any) -> Check:
    """A check for a number; the keywords are those of `check_number`."""
    return partial(check_number, **limits)


def one_of(*choices: str | bool | None) -> Check:
    return partial(check_choice, choices=choices)


def parameter(default: Any, kind: str, check: Check, doc: str, *, kw_only: bool = True) -> Any:
    """A parameter of an estimator. `kind` is its type as numpydoc writes it."""
    metadata = {"kind": kind, "check": check, "doc": doc}
    return dataclasses.field(default=default, kw_only=kw_only, metadata=metadata)


def inherited(default: Any, doc: str | None = None) -> Any:
    """A shared parameter with a default, and maybe a description, of this estimator's own."""
    metadata = {} if doc is None else {"doc": doc}
    return dataclasses.field(default=default, kw_only=True, metadata=metadata)


def _describe(cls: type, name: str) -> dict[str, Any]:
    description: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        if field := vars(base).get("__dataclass_fields__", {}).get(name):
            description |= field.metadata
    return description


def _parameters_section(cls: Any) -> str:
    lines = ["Parameters", "----------"]
    for field in dataclasses.fields(cls):
        description = _describe(cls, field.name)
        default = repr(field.default).replace("'", '"')
        lines.append(f"{field.name} : {description['kind']}, default={default}")
        lines.append(
            textwrap.indent(textwrap.fill(" ".join(description["doc"].split()), 88), "    ")
        )
    return "\n".join(lines)


@dataclass_transform(kw_only_default=True, eq_default=False)
def estimator(cls: Class) -> Class:
    """Write ``__init__``, and fill in the docstring's ``{parameters}`` and ``{attributes}``."""
    dataclasses.dataclass(eq=False, repr=False, match_args=False)(cls)
    sections = {"parameters": _parameters_section(cls), "attributes": _ATTRIBUTES}
    doc = inspect.cleandoc(cls.__doc__ or "")
    cls.__doc__ = re.sub(r"\{(parameters|attributes)\}", lambda found: sections[found[1]], doc)
    checks = {f.name: _describe(cls, f.name)["check"] for f in dataclasses.fields(cls)}  # type: ignore[arg-type]
    cls._checks = checks  # type: ignore[attr-defined]
    return cls
