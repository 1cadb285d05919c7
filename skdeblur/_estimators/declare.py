"""Declaring an estimator: its class types and documents the parameters of its method."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, dataclass_transform, get_args, get_origin

from .._model.settings import Method

Auto = Literal["auto"]
Class = TypeVar("Class", bound=type)

_HEADING = "Attributes\n----------\n"
_ATTRIBUTES = """\
psf_ : ndarray or operator
    The normalised PSF, given or estimated, or the operator.
noise_level_ : float
    The noise level, given or estimated. For a map, its harmonic mean.
nu_ : float
    The weight of the penalty, given or derived.
transfer_ : str or float
    The curve that the values are read by, given or found.
mask_ : ndarray or None
    The mask given to `fit`, if it has the shape of one image. Later calls use it by default.
n_iter_ : int
    Iterations taken on the first image.
result_ : Result
    The restoration of the first image.
n_features_in_ : int
    The length of a row, where rows are signals or flat images."""


def documented(doc: str, kind: str = "") -> Any:
    """A parameter. `kind` is its type as numpydoc writes it, if its annotation is too involved."""
    return dataclasses.field(metadata={"doc": doc, "kind": kind})


def _kind(annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        choices = ", ".join(map(repr, get_args(annotation)))
        return f"{{{choices}}}" if "," in choices else choices
    if get_origin(annotation) in (Union, UnionType):
        return " or ".join(map(_kind, get_args(annotation)))
    return "None" if annotation is NoneType else annotation.__name__.lower()


def _entry(name: str, default: Any, annotation: Any, doc: str, kind: str) -> str:
    head = f"{name} : {kind or _kind(annotation)}, default={default!r}".replace("'", '"')
    return "\n    ".join([head, *textwrap.wrap(" ".join(doc.split()), 88)])


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def estimator(method: Method | None) -> Callable[[Class], Class]:
    """Write ``__init__``, and list the parameters and attributes before the docstring's sections.

    Without a `method`, it only keeps the docs for subclasses.
    """

    def declare(cls: Any) -> Any:
        own = {k: v.metadata for k, v in vars(cls).items() if isinstance(v, dataclasses.Field)}
        cls._docs = getattr(cls, "_docs", {}) | own
        if method is None:
            for name in own:
                delattr(cls, name)
            return cls
        defaults = {"psf": None} | {name: p.default for name, p in method.parameters.items()}
        types = {k: v for c in cls.__mro__[::-1] for k, v in inspect.get_annotations(c).items()}
        cls._method, cls.__annotations__ = method, {name: types[name] for name in defaults}
        for name, default in defaults.items():
            setattr(cls, name, dataclasses.field(default=default, kw_only=name != "psf"))
        for name, value in method.fixed.items():
            setattr(cls, name, value)
        dataclasses.dataclass(eq=False, repr=False, match_args=False)(cls)
        head, tail = re.split(r"(?m)^(?=\w+\n-+$)", inspect.cleandoc(cls.__doc__), maxsplit=1)
        tail = tail.removeprefix(_HEADING) if tail.startswith(_HEADING) else f"\n{tail}"
        entries = "\n".join(_entry(k, v, types[k], **cls._docs[k]) for k, v in defaults.items())
        cls.__doc__ = f"{head}Parameters\n----------\n{entries}\n\n{_HEADING}{_ATTRIBUTES}\n{tail}"
        return cls

    return declare
