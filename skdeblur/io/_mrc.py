"""MRC, the format of electron microscopy's pictures, stacks and volumes."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, ascii_history, spacing_of, stated_sizes
from ._raw import RawRegions

KEPT = {"mrc_header", "pixel_size"}
# What places the map in its cell, and what says how it was made.
_OWN = "nxstart nystart nzstart mx my mz cella cellb mapc mapr maps ispg origin nlabl label exttyp"
_LABELS, _LABEL_TEXT = 10, 80
_STACKS = (".mrcs", ".st", ".ali")  # particles and tilts, whatever their header says


def _opened(path: Path, header_only: bool) -> Any:
    # Older programs leave out the format's mark, and mrcfile then only warns.
    with warnings.catch_warnings(action="ignore"):
        return mrcfile.open(path, permissive=True, header_only=header_only)


def open_regions(path: Path) -> RawRegions | None:
    """None for a compressed file."""
    with path.open("rb") as raw, _opened(path, header_only=True) as file:
        if raw.read(2) == b"\x1f\x8b":
            return None
        shape, dtype = data_shape_from_header(file.header), data_dtype_from_header(file.header)
        offset = file.header.nbytes + int(file.header.nsymbt)
    return RawRegions(path, offset, shape, dtype).checked()


def read_info(path: Path) -> ImageInfo:
    open_regions(path)  # refuses a file that is cut off
    with _opened(path, header_only=True) as file, np.errstate(all="ignore"):
        header, extended, cell = file.header, file.extended_header, file.voxel_size.item()
    shape = data_shape_from_header(header)
    is_stack = header.ispg == 0 or path.suffix.lower() in _STACKS
    axes = ("QQYX" if is_stack else "QZYX")[-len(shape) :]
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [0, 1, 2] else [0, 1, 2]
    sizes = stated_sizes({a: cell[i] for a, i in zip("XYZ", order, strict=True) if a in axes})
    kept = {name: np.array(header[name]) for name in _OWN.split()}
    dtype, metadata = data_dtype_from_header(header), {"mrc_header": kept, "mrc_extended": extended}
    return ImageInfo(shape, dtype, axes, False, sizes, "Å" if sizes else None, metadata)


def read(path: Path) -> Array:
    with _opened(path, header_only=False) as file:
        if file.data is None:
            raise CutOffError
        return file.data


def check(info: ImageInfo) -> None:
    if not 2 <= len(info.shape) <= 4 or not info.axes.endswith("YX"):
        fact = f"MRC holds grey pictures and volumes, and stacks of them; got shape {info.shape}"
        raise ValueError(f"{fact} with axes {info.axes}. A TIFF holds any shape.")


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    packing = "gzip" if path.suffix.lower() == ".gz" else None
    # It warns of NaN, which the file holds all the same.
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path, pixels, packing) as file:
        if pixels.ndim == 3 and info.axes[0] not in "ZQ":
            file.set_image_stack()
        if spacing := spacing_of(info, 3):
            file.voxel_size = tuple(1e4 * spacing.get(axis, 0) for axis in "XYZ")
        if (extended := info.metadata.get("mrc_extended")) is not None and extended.nbytes:
            file.set_extended_header(extended)
        for name, value in info.metadata.get("mrc_header", {}).items():
            file.header[name] = value
        if lines := ascii_history(info, _LABEL_TEXT):  # earlier labels give way if need be
            earlier = [label for label in file.header.label if label.strip()]
            labels = (earlier[: max(_LABELS - len(lines), 0)] + lines)[:_LABELS]
            file.header.label, file.header.nlabl = (labels + [""] * _LABELS)[:_LABELS], len(labels)
