"""A method and its parameters, as text and in the settings file. Nothing is evaluated."""

import json
import math
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skdeblur

from .._checks import show
from .._messages import errors_coded
from .._methods.registry import method_named
from .._watching import Watcher, watched
from ..io._atomic import staged
from ..io._text import decode

if TYPE_CHECKING:
    from .._estimators.base import Deblurrer
    from .._model import Settings as PipelineSettings

FORMAT_VERSION = 1
_MAX_BYTES = 2**20  # far above any real settings, far below an image given by mistake
_WORDS = {"none": None, "null": None, "": None, "true": True, "false": False}
_PYTHON_ONLY = ("callback", "image_shape")
# In the widget, other controls set these, or they have no meaning.
_NOT_FOLDED = (*_PYTHON_ONLY, "tau", "amount", "channel_axis", "alpha", "verbose", "preserve_range")


@dataclass(frozen=True)
class Settings:
    method: str
    params: dict[str, Any]

    def for_pipeline(self, **params: Any) -> "PipelineSettings":
        return method_named(self.method).settings(**self.params | params)

    def checked(self) -> "Settings":
        names = [name for name in method_named(self.method).parameters if name not in _PYTHON_ONLY]
        check_names(self.params, names, f"The method {self.method}")
        with watched(Watcher()):  # warnings come again with the image
            self.for_pipeline()
        return self

    def with_mosaic(self, flag: str) -> "Settings":
        """``--mosaic`` wins over the parameter, unless it is auto."""
        mosaic = {} if flag == "auto" else {"mosaic": flag == "yes"}
        return Settings(self.method, self.params | mosaic)

    def as_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "method": self.method, "params": self.params}


def check_names(given: Collection[str], known: Sequence[str], owner: str) -> None:
    for name in given:
        if name not in known:
            guess = "".join(f" Is it {near}?" for near in get_close_matches(name, known, 1))
            raise ValueError(f"{owner} has no {show(name)}; it takes {', '.join(known)}.{guess}")


def parse_assignments(assignments: Sequence[str], verbatim: Collection[str] = ()) -> dict[str, Any]:
    params = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise ValueError(f"--set takes NAME=VALUE, such as tau=1.1; got {show(assignment)}.")
        params[name.replace("-", "_")] = text if name in verbatim else parse_value(text)
    return params


def parse_value(text: str) -> Any:
    if "," not in text:
        return _parse_item(text)
    return _as_tuple(map(_parse_item, re.sub(r"^[(\[](.*)[)\]]$", r"\1", text).split(",")))


def _as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    # JSON has no infinity, and a bound means the same by None.
    return tuple(None if item in (math.inf, -math.inf) else item for item in items)


def _parse_item(text: str) -> Any:
    text = text.strip().strip("'\"")
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return _WORDS.get(text.lower(), text)


def read_settings(path: Path) -> Settings:
    lead = f"Cannot use the settings in {str(path)!r}: "
    with errors_coded("bad_settings", lead, TypeError), path.expanduser().open("rb") as file:
        return _from_json(_load(file.read(_MAX_BYTES + 1))).checked()


def _load(data: bytes) -> Any:
    if len(data) > _MAX_BYTES:
        raise ValueError("it is far too large for a settings file.")
    text = decode(data).replace("\xa0", " ").strip("\x1a\0\ufeff")
    if not text.strip():
        raise ValueError("the file is empty.")
    try:
        return json.loads(re.sub("\r+\n?", "\n", text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). "
            "JSON has straight double quotes, no comments, and no comma after a last entry."
        ) from None
    except RecursionError:
        raise ValueError("it is nested too deeply.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{show(key)} is given twice.")
        entries[key] = _as_tuple(value) if isinstance(value, list) else value
    return entries


def _from_json(content: Any) -> Settings:
    if not isinstance(content, dict) or "format_version" not in content:
        raise ValueError(
            "it must be a JSON object with a format_version, as 'skdeblur tune' writes."
        )
    version, params = content["format_version"], content.get("params", {})
    if type(version) not in (int, float) or not version >= 1:
        raise ValueError(
            f"format_version must be the number {FORMAT_VERSION}; got {show(version)}."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has the newer format {version}, and this skdeblur reads format {FORMAT_VERSION}. "
            "Upgrade skdeblur, or tune again."
        )
    check_names(content, ["format_version", "method", "params"], "the format")
    if not isinstance(params, dict):
        raise ValueError(f'params must be an object such as {{"tau": 1.1}}; got {show(params)}.')
    return Settings(content.get("method", "auto"), params)


def write_json(path: Path, content: Any, overwrite: bool) -> None:
    text = json.dumps(content, indent=2, allow_nan=False, default=lambda value: value.tolist())
    with staged(path, overwrite) as draft:
        draft.write_text(text + "\n", encoding="ascii")


def as_text(value: Any) -> str:
    """A parameter's value, as `parse_value` reads it."""
    if isinstance(value, tuple):
        return ", ".join(map(as_text, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def folded_parameters(method: str) -> dict[str, tuple[str, list[str]]]:
    """For the widget's "More settings": each default, and the choices if there are only a few."""
    fields = {}
    for name, (default, check) in method_named(method).parameters.items():
        choices = getattr(check, "keywords", {}).get("choices", ())
        if name not in _NOT_FOLDED:
            fields[name] = as_text(default), list(map(as_text, choices))
    return fields | {"device": ("none", ["none", "cuda", "mps"])}


def params_from(method: str, texts: dict[str, str]) -> dict[str, Any]:
    """The values of the `texts` that differ from the method's defaults."""
    known = method_named(method).parameters
    given = {name: parse_value(text) for name, text in texts.items() if text.strip()}
    return {k: v for k, v in given.items() if k in known and v != known[k].default}


def descriptions(method: str) -> dict[str, str]:
    """What the estimator's docstring says of each parameter. This loads scikit-learn."""
    entries = re.findall(r"(?m)^(\w+) : .*\n((?:    .*\n)+)", estimator_class(method).__doc__ or "")
    return {name: re.sub(r":\w+:|`", "", " ".join(text.split())) for name, text in entries}


def estimator_class(method: str) -> type["Deblurrer"]:
    return getattr(skdeblur, method_named(method).title)
