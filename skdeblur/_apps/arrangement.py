"""What a file's axes and pixel sizes mean to a restoration."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import io
from .._checks import check_axis
from .._messages import Message, coded, errors_coded, message_of, warn
from .._typing import Shape
from ..io import ImageInfo
from ..io._info import length_along

_FEWEST_PLANES = 8  # fewer tell too little of a blur in depth
_SAME_SIZE, _MOST_ZOOM = 0.01, 20  # pixels that differ by more than the last are marked wrongly
_UNEVEN = 0.2  # steps between positions that differ by this share have blurs of different widths


@dataclass(frozen=True)
class Arrangement:
    """From a file's order of axes to (*images, *space, channels), and back."""

    #: Axes of the file, which gets one more at its end if it has none for channels.
    order: Shape
    #: The shape in the file.
    shape: Shape
    #: How many axes the PSF spans.
    ndim: int
    alpha: bool

    def apply(self, array: Any) -> Any:
        return (array if array.ndim == len(self.order) else array[..., None]).transpose(self.order)

    def undo(self, array: Any) -> Any:
        array = array.transpose(np.argsort(self.order).tolist())
        return array if array.ndim == len(self.shape) else array[..., 0]

    @contextmanager
    def in_file_terms(self) -> Iterator[None]:
        """Make an error quote the file's shape, as the user never sees the arranged one."""
        arranged = tuple((*self.shape, 1)[axis] for axis in self.order)
        try:
            yield
        except ValueError as error:
            if (said := message_of(error)).values.get("shape") != arranged:
                raise
            fact = said.fact.replace(str(arranged), str(self.shape))
            values = said.values | {"shape": self.shape}
            raise coded(ValueError, said.code, fact, said.advice, **values) from None


@errors_coded("axes_do_not_fit")
def arrange(info: io.ImageInfo, ndim: int, params: dict[str, Any]) -> Arrangement:
    """Find the axes that a PSF of `ndim` axes blurs. The user's `params` win over the file."""
    rank, channel = len(info.axes), info.channel_axis
    stated = "channel_axis" in params
    if stated:
        channel = check_axis(params["channel_axis"], rank)
        channel = None if channel is None else channel % rank
    others = [axis for axis in range(rank) if axis != channel]
    space = _spatial_axes(info.axes, others, ndim)
    if len(space) < ndim:
        if stated and len(others) >= ndim:
            space = others[-ndim:]
        elif not stated and rank == ndim and info.axes[-1] != "S" and "P" not in info.axes:
            # ImageJ and tifffile make up a meaning for the planes of a plain stack.
            fact = (
                f"The axes are marked {info.axes}; all {ndim} are taken as space, as the PSF has."
            )
            warn(Message("axes_as_space", fact, axes=info.axes))
            channel, space = None, list(range(rank))
        else:
            raise ValueError(
                f"The PSF has {ndim} axes, but the image has only {len(space)} in space: its shape "
                f"is {info.shape}, with axes {info.axes}. Use a PSF with {len(space)}, or name the "
                "axis of channels, or none, as in --set channel_axis=none."
            )
    images = [axis for axis in range(rank) if axis != channel and axis not in space]
    alpha = params.get("alpha", info.alpha and channel is not None and channel == info.channel_axis)
    order = (*images, *space, rank if channel is None else channel)
    return Arrangement(order, info.shape, ndim, alpha)


def _spatial_axes(letters: str, candidates: list[int], ndim: int) -> list[int]:
    """Up to `ndim` axes in the order Z, Y, X. Axes that the file does not name make up the rest."""
    named = [a for letter in "ZYX"[-ndim:] for a in candidates if letters[a] == letter][-ndim:]
    spare = [a for a in candidates if a not in named and letters[a] not in "TCSP"]
    return spare[max(len(spare) + len(named) - ndim, 0) :] + named


def estimated_ndim(info: io.ImageInfo, model: str | None = None) -> int:
    """How many axes a PSF spans that is estimated from this image."""
    if length_along(info, "Z") >= _FEWEST_PLANES and model not in ("disk", "motion", "shake"):
        return 3
    return min(len(info.axes.replace("P", "")), 2)


def zoom_between(
    own: dict[str, float], wanted: dict[str, float], axes: str, name: str
) -> tuple[list[float], str]:
    """What brings the PSF `name` from its `own` pixel size to the `wanted` one, and in words."""
    known = [axis for axis in axes if axis in own and axis in wanted]
    ratios = [own[axis] / wanted[axis] if axis in known else 1 for axis in axes]
    theirs, ours = (" x ".join(f"{sizes[axis]:.4g}" for axis in known) for sizes in (own, wanted))
    if (most := max(max(ratios), 1 / min(ratios))) > _MOST_ZOOM:
        raise ValueError(
            f"{name} has pixels of {theirs} µm, and the image of {ours} µm. They differ {most:.3g} "
            "times in size, so one is marked wrongly; correct its pixel size or its unit."
        )
    zoom = [1 if abs(ratio - 1) < _SAME_SIZE else ratio for ratio in ratios]
    return zoom, f"from pixels of {theirs} µm to {ours} µm"


def middle(images: Any, ndim: int, pixels: int) -> tuple[Any, ...]:
    """The index of a central part of the first of (*images, *space, channels)."""
    # It loads the pipeline, which a refusal does without.
    from ..noise._sampling import block_shape, spread_regions

    space = images.shape[-ndim - 1 : -1]
    (parts,) = spread_regions(space, block_shape(space, pixels), 1)
    return (*[0] * (images.ndim - ndim - 1), *parts)


def signals_info(info: ImageInfo) -> ImageInfo:
    """The header of what `signals_in` returns."""
    if (table := info.metadata.get("signals")) is None:
        return info
    shape = (min(info.shape) - len(table["positions"]), max(info.shape))
    return replace(info, shape=shape, axes="PX")


def signals_in(pixels: Any, info: ImageInfo) -> Any:
    """A row for each signal, without the lines that hold positions."""
    if (table := info.metadata.get("signals")) is None:
        return pixels
    return np.delete(np.moveaxis(np.asarray(pixels), table["axis"], 1), table["positions"], 0)


def with_positions(signals: Any, pixels: Any, info: ImageInfo) -> Any:
    """A copy of the table `pixels` with `signals` in the place of its own."""
    if (table := info.metadata.get("signals")) is None:
        return signals
    lines = np.moveaxis(whole := np.array(pixels), table["axis"], 1)
    for line in lines[table["positions"]]:
        steps = np.abs(np.diff(line[np.isfinite(line)]))
        if np.ptp(np.percentile(steps, [5, 95])) > _UNEVEN * np.median(steps):
            low, high = float(steps.min()), float(steps.max())
            fact = f"The positions are {low:.3g} to {high:.3g} apart, but the PSF counts samples."
            advice = "Unless the blur widens with those steps, resample it first."
            warn(Message("uneven_positions", fact, advice, low=low, high=high))
    lines[np.delete(np.arange(len(lines)), table["positions"])] = signals
    return whole


def notes_on(info: ImageInfo) -> list[str]:
    if (table := info.metadata.get("signals")) is None or min(info.shape) == 1:
        return []
    line = "row" if table["axis"] else "column"
    if numbers := " and ".join(str(number + 1) for number in table["positions"]):
        return [f"the positions in {line} {numbers} are kept, and each other {line} is a signal"]
    return [f"each {line} is restored as a signal"]
