"""The values of a file that were blurred, where they are not simply its pixels."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import Message
from .._typing import Array
from .._warn import warn
from ..io import ImageInfo, read, read_info
from .large import is_large

_UNEVEN = 0.2  # steps between positions that differ by this share have blurs of different widths


@dataclass(frozen=True)
class Samples:
    """The pixels as they are. Arrays may be NumPy's or Dask's."""

    #: Of the file.
    info: ImageInfo
    #: What to tell the user, if anything.
    note = ""

    @property
    def header(self) -> ImageInfo:
        return self.info

    def taken(self, pixels: Any) -> Any:
        return pixels

    def put_back(self, restored: Any, pixels: Any) -> Any:
        return restored

    def kernel(self, psf: Array) -> Array:
        """A PSF on the file's pixels, as it acts on the samples."""
        return psf


class Signals(Samples):
    """The columns or the rows of a narrow table, but for those that hold positions."""

    @property
    def _positions(self) -> list[int]:
        return self.info.metadata["signals"]["positions"]

    def _lines(self, table: Any) -> Any:
        return table if self.info.metadata["signals"]["axis"] else table.T

    @property
    def note(self) -> str:  # type: ignore[override]
        line = "row" if self.info.metadata["signals"]["axis"] else "column"
        if not self._positions:
            return f"each {line} is restored as a signal" * (min(self.info.shape) > 1)
        numbers = " and ".join(str(number + 1) for number in self._positions)
        return f"the positions in {line} {numbers} are kept, and each other {line} is a signal"

    @property
    def header(self) -> ImageInfo:
        shape = (min(self.info.shape) - len(self._positions), max(self.info.shape))
        return replace(self.info, shape=shape, axes="PX")

    def taken(self, pixels: Any) -> Any:
        return np.delete(np.asarray(self._lines(pixels)), self._positions, axis=0)

    def put_back(self, restored: Any, pixels: Any) -> Any:
        lines = np.array(self._lines(pixels))
        for steps in (np.abs(np.diff(line[np.isfinite(line)])) for line in lines[self._positions]):
            if np.ptp(np.percentile(steps, [5, 95])) > _UNEVEN * np.median(steps):
                low, high = float(steps.min()), float(steps.max())
                fact = (
                    f"The positions are {low:.3g} to {high:.3g} apart, but the PSF counts samples."
                )
                advice = "Unless the blur widens with those steps, resample it first."
                warn(Message("uneven_positions", fact, advice, low=low, high=high))
        lines[np.delete(np.arange(len(lines)), self._positions)] = restored
        return self._lines(lines)

    def kernel(self, psf: Array) -> Array:
        """A model has two axes unless told otherwise. Its light is summed across the line."""
        is_line = psf.size == max(psf.shape)
        return psf.ravel() if is_line else psf.sum(axis=tuple(range(psf.ndim - 1)))


def samples_of(info: ImageInfo) -> Samples:
    return Signals(info) if "signals" in info.metadata else Samples(info)


def mosaic_of(info: ImageInfo, flag: str, params: dict[str, Any]) -> Any:
    """The parameter for ``--mosaic``, which wins over the `params`, as they do over the header."""
    is_stated = "mosaic" in info.metadata and info.channel_axis is None
    return params.get("mosaic", is_stated or "auto") if flag == "auto" else flag == "yes"


def read_samples(
    path: Path, image: int | str | None, lazy: bool | None = None
) -> tuple[Samples, Any]:
    """With the file's pixels, which are a Dask array if `lazy`; by default, if they are many."""
    info = read_info(path, image=image)
    return samples_of(info), read(path, lazy=is_large(info) if lazy is None else lazy, image=image)
