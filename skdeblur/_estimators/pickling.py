"""Pickles that later releases can open: parameters, plain arrays and dicts, and a version."""

import dataclasses
from typing import Any, ClassVar, get_args, get_type_hints

from .._backend.devices import Device, to_host
from .._inputs.batch import has_lazy, in_memory
from .._messages import Message
from .migration import migrated

#: Raise it when a release changes what a pickle holds, and extend `migrated`. A field that a record
#: gains needs only a default.
FORMAT_VERSION = 3
_VERSION_KEY = "_skdeblur_format"


def _flatten(value: Any) -> Any:
    """As ``dataclasses.asdict``, but with no copy of an image, and with none that is lazy."""
    if isinstance(value, tuple):
        return tuple(map(_flatten, value))
    if isinstance(value, Message):
        return dict(vars(value))
    if not dataclasses.is_dataclass(value):
        return None if has_lazy(value) else value
    return {field.name: _flatten(getattr(value, field.name)) for field in dataclasses.fields(value)}


def _rebuild(kind: Any, value: Any) -> Any:
    """Undo `_flatten`, for a value whose annotation is `kind`."""
    if isinstance(value, tuple):
        return tuple(_rebuild(kind, one) for one in value)
    if not isinstance(value, dict):
        return value
    record: Any = next(filter(dataclasses.is_dataclass, (kind, *get_args(kind))), None)
    if record is None:
        return Message(value["code"], value["fact"], value["advice"], **value["values"])
    kinds = get_type_hints(record)
    return record(**{name: _rebuild(kinds[name], field) for name, field in value.items()})


class PlainPickle:
    """A mixin that goes before ``BaseEstimator``."""

    #: Attributes that hold dataclasses. They are stored as dicts, so the classes are free to move.
    _records: ClassVar[dict[str, type]] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A Dask array is computed, since its graph may hold the input.
        state = {
            name: _flatten(value) if name in self._records else to_host(in_memory(value))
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
        if version < FORMAT_VERSION:
            state = migrated(state)
        for name in state.keys() & self._records.keys():
            state[name] = _rebuild(self._records[name], state[name])
        vars(self).update(state)
