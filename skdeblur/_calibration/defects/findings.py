"""The defects that were found, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._messages import Message
from ..._model.observation import Observation
from ..._typing import Array


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _line(axis: int, observation: Observation) -> str:
    """The name of a line across `axis`."""
    letter = (observation.axes or "YX".rjust(len(observation.space), "Z"))[axis]
    return {"Y": "row", "X": "column"}.get(letter, "line")


def describe_defects(observation: Observation, bad: Array | None) -> Iterator[Message]:
    found, padding = observation.defects, observation.padding
    if padding is not None:
        values = tuple(np.unique(observation.pixels[padding]).tolist())
        count, listed = int(padding.any(axis=0).sum()), ", ".join(f"{v:g}" for v in values)
        yield Message(
            "padding",
            f"Left {counted(count, 'pixel')} of padding or fill, of value {listed}, out of "
            "the fit and unchanged.",
            count=count,
            fill_values=values,
        )
    single: Any = np.zeros(0, bool) if bad is None else bad.any(axis=0)
    for axis in sorted({axis for one in found for axis in one.lines}):
        lines = np.unique(np.concatenate([one.lines[axis] for one in found if axis in one.lines]))
        np.moveaxis(single, axis, 0)[lines] = False
        fact = f"Filled in {counted(len(lines), 'dead or hot ' + _line(axis, observation))}."
        yield Message("bad_lines", fact, count=len(lines), axis=int(axis))
    if count := int(single.sum()):
        rim = "" if padding is None else ", or the padding's rim"
        yield Message(
            "bad_pixels",
            f"Filled in {counted(count, 'bad pixel')}, too sharp to be real: hot or dead pixels, "
            f"cosmic rays{rim}.",
            count=count,
        )
    for axis in sorted({axis for one in found for axis in one.stripes}):
        size = max(float(one.stripes[axis].std()) for one in found if axis in one.stripes)
        fact = f"Took out stripes: the {_line(axis, observation)}s had offsets of about {size:.2g}."
        yield Message("stripes", fact, size=size, axis=int(axis))
