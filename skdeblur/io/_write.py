"""Writing, whatever the format."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import as_real_array
from .._limits import check_memory
from ._atomic import check_destination, staged
from ._convert import choose_dtype, convert, warn_of_losses
from ._formats import as_path, format_of
from ._info import ImageInfo
from ._no_data import from_nan
from ._read import read_info


def write(
    path: str | os.PathLike[str],
    image: Any,
    *,
    like: ImageInfo | str | os.PathLike[str] | None = None,
    dtype: DTypeLike | None = None,
    axes: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        The suffix names the format: TIFF (OME-TIFF for ``.ome.tif``), FITS, PNG, JPEG, NPY,
        Zarr or text.
    image : array_like or dask.array.Array
        The pixels. A Dask array goes to TIFF or Zarr a chunk at a time, under the active
        scheduler, whose workers must see the same disk.
    like : ImageInfo, str or path-like, optional
        An image of the same shape, usually the input. Its axes, pixel size and header are
        written too, as far as the format holds them. It is never overwritten.
    dtype : dtype, optional
        The type to store. By default it is the image's own. PNG and JPEG hold only integers, and
        take the type of `like`, or else one that suits the values.
    axes : str, optional
        A letter for each axis, such as ``"ZYX"``; see `ImageInfo`.
    overwrite : bool, default False
        Replace a file that exists.

    Warns
    -----
    UserWarning
        When integers could not hold the values: some were clipped or NaN, or floats from 0 to 1
        were scaled to 255 for a PNG or JPEG. Plain rounding is silent.

    Examples
    --------
    >>> import tempfile, numpy as np
    >>> from skdeblur import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/stack.tif", np.zeros((5, 8, 8), np.uint16), axes="ZYX")
    ...     io.write(f"{folder}/result.tif", np.ones((5, 8, 8)), like=f"{folder}/stack.tif")
    ...     io.read_info(f"{folder}/result.tif").axes
    'ZYX'
    """
    path = as_path(path)
    form = format_of(path)
    module = form.load()
    if like is not None and not isinstance(like, ImageInfo):
        like = read_info(like)
    check_destination(path, overwrite, [like.path] if like and like.path else [])
    streams = hasattr(image, "to_delayed") and hasattr(module, "create")
    image = _checked_image(image, streams)
    if like is not None and like.shape != image.shape:
        raise ValueError(f"like must have the image's shape {image.shape}; got {like.shape}.")
    stored, factor = choose_dtype(image, dtype, form, like)
    info = like or ImageInfo(image.shape, stored)
    info = replace(info, dtype=stored, axes=axes or info.axes)
    check_holds(path, info)
    if form.name == "TIFF":
        image, info = from_nan(image, info)

    with staged(path, overwrite) as draft:
        if streams:
            from ._streaming import store

            counts = store(image, draft, info, module)
        else:
            pixels, counts = convert(image, stored, factor)
            module.write(draft, pixels, info)
    warn_of_losses(path, info, factor, counts, like is not None and like.dtype.kind in "iu")


def check_holds(path: Path, info: ImageInfo) -> None:
    """Refuse a format that cannot hold the image. It needs no pixels, so it can come first."""
    module = format_of(path).load()
    if hasattr(module, "check"):
        module.check(path, info)


def check_range(path: Path, image: Any, like: ImageInfo) -> Any:
    """Refuse a format that would clip most of the image. Returns it, computed if that took it."""
    form = format_of(path)
    if "float32" in form.dtypes:
        return image
    image = _checked_image(image, streams=False)
    stored, factor = choose_dtype(image, None, form, like)
    clipped, missing, _ = convert(image, stored, factor)[1]
    if (share := clipped / max(image.size - missing, 1)) > 0.5:
        raise ValueError(
            f"Cannot write {path.name!r}: the values run from {np.nanmin(image):.5g} to "
            f"{np.nanmax(image):.5g}, and {form.name} would clip {share:.0%} of them. "
            f"A TIFF, such as {path.with_suffix('.tif').name!r}, keeps every value."
        )
    return image


def _checked_image(image: Any, streams: bool) -> Any:
    if hasattr(image, "to_delayed"):
        if image.dtype.kind not in "biuf" or not image.ndim or not math.prod(image.shape) > 0:
            raise ValueError(
                "image must hold real numbers, in a known shape that is not empty; got a Dask "
                f"array of shape {image.shape} and dtype {image.dtype}."
            )
        if streams:
            return image
        check_memory("The image", 2 * image.nbytes, "Write a TIFF or a Zarr, which are streamed.")
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        image = np.ma.filled(image.astype(np.promote_types(image.dtype, np.float32)), np.nan)
    return as_real_array("image", image)
