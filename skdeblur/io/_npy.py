"""NumPy's own format, never with pickle."""

from pathlib import Path

import numpy as np

from .._typing import Array
from ._info import ImageInfo
from ._raw import RawRegions


def read_info(path: Path) -> ImageInfo:
    layout, _ = _header(path)
    return ImageInfo(layout.shape, layout.dtype)


def read(path: Path) -> Array:
    return np.load(path, allow_pickle=False)


def open_regions(path: Path) -> RawRegions | None:
    layout, fortran_order = _header(path)
    return None if fortran_order else layout


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add ".npy" to ".NPY"
        np.save(file, pixels, allow_pickle=False)
        # NumPy can miss an error in the last buffer that it writes.
        if file.tell() > path.stat().st_size:
            raise OSError("it is incomplete")


def _header(path: Path) -> tuple[RawRegions, bool]:
    npy = np.lib.format
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        parse = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran_order, dtype = parse(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save a numeric array")
    return RawRegions(path, offset, shape, dtype).checked(), fortran_order
