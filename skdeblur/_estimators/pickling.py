"""Pickles that later releases can open: parameters, plain arrays and dicts, and a version."""

import dataclasses
from typing import Any, ClassVar, get_args, get_type_hints

from .._backend.devices import Device, to_host

#: Raise it when a release changes what a pickle holds. A field that a record gains needs a default.
FORMAT_VERSION = 3
_VERSION_KEY = "_skdeblur_format"


def _flatten(value: Any) -> Any:
    """As ``dataclasses.asdict``, but with no copy of an image."""
    if isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value)):
        return tuple(map(_flatten, value))
    if not dataclasses.is_dataclass(value):
        return value
    return {field.name: _flatten(getattr(value, field.name)) for field in dataclasses.fields(value)}


def _rebuild(kind: Any, value: Any) -> Any:
    """Undo `_flatten`, for a value whose annotation is `kind`."""
    record = next(filter(dataclasses.is_dataclass, (kind, *get_args(kind))), None)
    if not isinstance(record, type) or not isinstance(value, dict | tuple):
        return value
    if isinstance(value, tuple):
        return tuple(_rebuild(record, one) for one in value)
    kinds = get_type_hints(record)
    return record(**{name: _rebuild(kinds[name], field) for name, field in value.items()})


class PlainPickle:
    """A mixin that goes before ``BaseEstimator``."""

    #: Attributes that hold dataclasses. They are stored as dicts, so the classes are free to move.
    _records: ClassVar[dict[str, type]] = {}

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        """Bring the `state` of an older format up to date."""

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: _flatten(value) if name in self._records else to_host(value)
            for name, value in vars(self).items()
            if not isinstance(value, Device)
        }
        return state | {_VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version} by a newer skdeblur; "
                f"this one reads up to format {FORMAT_VERSION}. Upgrade skdeblur, or fit again."
            )
        self._migrate(state, version)
        for name in state.keys() & self._records.keys():
            state[name] = _rebuild(self._records[name], state[name])
        vars(self).update(state)
