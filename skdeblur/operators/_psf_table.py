"""Several PSFs, maybe of different sizes, as one array."""

from typing import Any

import numpy as np

from .._checks import check_psf, show
from .._limits import MAX_PSF_PIXELS, check_pixels
from .._typing import Array, Shape


def _collect(value: Any, ndim: int, name: str) -> tuple[Shape, list[Array]]:
    """The shape of the nesting, and the normalised PSFs in C order."""
    if _depth(value) <= ndim:
        psf = check_psf(value, name, signed=True)
        if psf.ndim != ndim:
            raise ValueError(f"{name} must have {ndim} axes, as the image has; got {show(psf)}.")
        return (), [psf]
    parts = [_collect(item, ndim, f"{name}[{i}]") for i, item in enumerate(value)]
    if len(layouts := {layout for layout, _ in parts}) != 1:
        raise ValueError(f"{name} must have equally many PSFs in each row; got {sorted(layouts)}.")
    return (len(parts), *parts[0][0]), [psf for _, psfs in parts for psf in psfs]


def _depth(value: Any) -> int:
    nested = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    )
    return 1 + _depth(value[0]) if nested and len(value) else np.ndim(value)


def psf_table(psfs: Any, ndim: int) -> Array:
    """A read-only array of (*nesting, *size): PSFs that sum to 1, padded about their centres."""
    layout, found = _collect(psfs, ndim, "psfs")
    size = np.max([psf.shape for psf in found], axis=0)
    check_pixels("psfs", (*layout, *size), MAX_PSF_PIXELS)
    table = np.zeros((len(found), *size))
    for target, psf in zip(table, found, strict=True):
        starts = size // 2 - np.array(psf.shape) // 2
        target[tuple(map(slice, starts, starts + psf.shape))] = psf
    table.flags.writeable = False
    return table.reshape(*layout, *size)
