"""Reading, whatever the format."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._limits import check_memory, check_pixels
from .._typing import Array
from ._errors import reading
from ._formats import as_path, readable_format, require
from ._info import ImageInfo
from ._no_data import to_nan, with_room_for_nan


def read_info(path: str | os.PathLike[str]) -> ImageInfo:
    """Read an image's shape, type, axes and metadata, without its pixels.

    Parameters
    ----------
    path : str or path-like
        As for `read`.

    Returns
    -------
    ImageInfo
        What `read` would return, and what the file says about it.

    Examples
    --------
    >>> import tempfile, numpy as np
    >>> from skdeblur import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/icon.png", np.zeros((8, 6, 4), np.uint8))
    ...     info = io.read_info(f"{folder}/icon.png")
    >>> info.shape, info.axes, info.channel_axis, info.alpha
    ((8, 6, 4), 'YXS', 2, True)
    """
    return with_room_for_nan(_stored_info(as_path(path)))


def _stored_info(path: Path) -> ImageInfo:
    module = readable_format(path).load()
    with reading(path):
        info: ImageInfo = module.read_info(path)
        if info.dtype.kind not in "biuf":
            raise ValueError(f"it must hold real numbers; got dtype {info.dtype}")
        if not info.shape or min(info.shape) < 1:
            raise ValueError(f"it holds no pixels; its shape is {info.shape}")
        check_pixels("the image", info.shape)
    return replace(info, path=path.absolute())


def read(path: str | os.PathLike[str], *, lazy: bool = False, chunks: Any = None) -> Any:
    """Read an image or a PSF as an array, in the file's own type and units.

    Parameters
    ----------
    path : str or path-like
        A TIFF, FITS, PNG, JPEG, NPY or text file, or a Zarr folder. The suffix decides.
    lazy : bool, default False
        Return a Dask array. TIFF, Zarr and NPY are then read a chunk at a time, and the other
        formats whole when first needed.
    chunks : int or tuple, optional
        Chunks of the lazy array, as Dask takes them. The default is about four million pixels,
        in whole strips or tiles of the file.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        The pixels. `read_info` tells what the axes mean. Pixels that the file marks as missing,
        by FITS's ``BLANK`` or a GeoTIFF's no-data value, are NaN, so such a file gives floats.

    Raises
    ------
    ValueError
        If the file is empty, cut off, mislabelled, or larger than the memory.

    Examples
    --------
    >>> import tempfile
    >>> from skdeblur import io, psf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/psf.tif", psf.disk(3))
    ...     io.read(f"{folder}/psf.tif").shape
    (7, 7)
    """
    path = as_path(path)
    if chunks is not None and not lazy:
        raise ValueError("chunks applies to a lazy read only; pass lazy=True as well.")
    info = _stored_info(path)
    module = readable_format(path).load()
    if not lazy:
        return to_nan(_read_whole(path, module, info), info)
    dask_array = require("dask.array", "dask", "Lazy reads")
    with reading(path):
        source = module.open_regions(path.absolute()) if hasattr(module, "open_regions") else None
    if source is not None:
        from ._streaming import as_dask

        return to_nan(as_dask(source, path.absolute(), info, chunks), info)
    from dask import delayed

    info = with_room_for_nan(info)
    whole = dask_array.from_delayed(delayed(read)(path.absolute()), info.shape, info.dtype)
    return whole.rechunk("auto" if chunks is None else chunks)


def _read_whole(path: Path, module: Any, info: ImageInfo) -> Array:
    with reading(path):
        check_memory(
            f"an image of shape {info.shape}",
            math.prod(info.shape) * info.dtype.itemsize,
            "A TIFF, Zarr or NPY file can be streamed with lazy=True.",
        )
        return np.require(module.read(path), info.dtype, ["C", "W", "E"]).reshape(info.shape)
