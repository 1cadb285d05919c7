"""Writing, whatever the format, and what a format has no place for."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import as_real_array
from .._limits import check_memory
from .._messages import errors_coded
from .._typing import Array
from . import _exif, _geo
from ._atomic import check_destination, check_space, staged
from ._convert import choose_dtype, convert, warn_of_losses
from ._formats import TIFF, ZARR, as_path, writable_format
from ._info import ImageInfo, Part, is_measured, is_ome_zarr, is_printed, length_along
from ._read import read_info

_USUAL_GAMMA = 1 / 2.2  # what viewers assume
_OF_A_MAP = "the place on the map and the bands' scales"
#: Each kind of metadata that a format may keep, in words.
_WORDS = {
    "pixel_size": "the pixel size",
    "resolution": "the resolution",
    "time_step": "the time step",
    "channels": "the channels' names and colours",
    "optics": "the optics",
    "ome_images": "the stage positions and times",
    "imagej": "ImageJ's notes and regions",
    "luts": "the colour tables",
    "colour_table": "the colour table",
    "icc_profile": "the colour profile",
    "png_gamma": "the gamma",
    "png_colour": "the colour space",
    "exif": "the EXIF tags",
    "maker_notes": "the EXIF maker notes",
    "xmp": "the XMP",
    "iptc": "the IPTC",
    "text": "the notes in text",
    "tiff_tags": "the TIFF tags",
    "fits_header": "the FITS header",
    "has_tables": "the FITS tables",
    "mrc_header": "the MRC header",
    "zarr_attributes": "the Zarr attributes",
}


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
        The suffix names the format: TIFF (OME-TIFF for ``.ome.tif``), Zarr (OME-Zarr for
        ``.ome.zarr``), FITS, MRC, PNG, JPEG, WebP, BMP, NPY or text.
    image : array_like or dask.array.Array
        The pixels. A Dask array goes to TIFF or Zarr a chunk at a time, under the active
        scheduler, whose workers must see the same disk.
    like : ImageInfo, str or path-like, optional
        An image of the same shape, usually the input. Its axes, pixel size and header are
        written too, as far as the format holds them. It is never overwritten.
    dtype : dtype, optional
        The type to store. By default it is the image's own. PNG, JPEG, WebP and BMP hold only
        integers, and take the type of `like`, or else one that suits the values.
    axes : str, optional
        A letter for each axis, such as ``"ZYX"``; see `ImageInfo`.
    overwrite : bool, default False
        Replace a file that exists.

    Warns
    -----
    UserWarning
        When integers could not hold the values: some were clipped or NaN, or floats from 0 to 1
        were scaled to 255 for such a format. Plain rounding is silent.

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
    form = writable_format(path)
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
    info = info if streams else with_range(path, info, lambda: image)
    info = replace(info, path=None)  # or a FITS file's tables and maps would be copied too
    has_units = like is not None and like.dtype.kind in "iu"
    write_images(path, [image], [info], overwrite, factor, has_units, image.dtype.kind == "f")


def write_images(
    path: Path,
    images: Iterable[Any],
    infos: list[ImageInfo],
    overwrite: bool,
    factor: float = 1,
    has_units: bool = True,
    are_floats: bool = True,
) -> None:
    """Store each image times `factor` as its info says. `images` is drawn from one at a time."""
    form = writable_format(path)
    module, counts = form.load(), np.zeros(3, np.int64)
    if form is TIFF:
        check_space(path, infos)  # its blank pixels take no room until they are written
        infos = [_geo.for_writing(info, are_floats) for info in infos]
    layouts = [check_holds(path, info) for info in infos]
    with staged(path, overwrite) as draft:
        stored, arrays = [part for layout in layouts for part, _ in layout], []
        target = module.create(draft, stored) if hasattr(module, "create") else None
        numbers = itertools.count()
        for image, info, layout in zip(images, infos, layouts, strict=True):
            image = _geo.from_nan(image, info, factor) if form is TIFF else image
            for (_, take), number in zip(layout, numbers, strict=False):
                part = take(image)
                if target is not None and hasattr(part, "to_delayed"):
                    from ._streaming import store

                    part = part.rechunk(part.chunksize) if form is ZARR else part  # all alike
                    counts += store(part, target(number, part.chunksize), info.dtype, factor)
                    continue
                # Its chunks are computed as such first, so that a progress bar can count them.
                part = part.persist() if hasattr(part, "to_delayed") else part
                pixels, lost = convert(np.asarray(part), info.dtype, factor)
                counts += lost
                if target is None:
                    arrays.append(pixels)
                else:
                    target(number, None)[tuple(slice(0, n) for n in pixels.shape)] = pixels
        if hasattr(module, "finish"):
            module.finish(draft, stored)
        elif hasattr(module, "write_all"):
            module.write_all(draft, arrays, stored)
        elif target is None:
            module.write(draft, arrays[0], stored[0])
    warn_of_losses(path, infos, factor, counts, has_units)


def check_holds(path: Path, info: ImageInfo) -> list[Part]:
    """Refuse a format that cannot hold the image, or lay that out for it. No pixel is needed."""
    module = writable_format(path).load()
    with errors_coded("cannot_store", f"Cannot write {path.name!r}: "):
        if hasattr(module, "check"):
            module.check(info)
        parts = module.parts(path, info) if hasattr(module, "parts") else []
    return parts or [(info, lambda image: image)]


def with_range(path: Path, info: ImageInfo, pixels: Callable[[], Array]) -> ImageInfo:
    """OME-Zarr tells viewers which values to show, and its header is written before them."""
    if not is_ome_zarr(path):
        return info
    values = pixels()
    values = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    span = (float(values.min()), float(values.max())) if values.size else None
    return replace(info, metadata=info.metadata | {"value_range": span})


def _checked_image(image: Any, streams: bool) -> Any:
    if hasattr(image, "to_delayed"):
        if image.dtype.kind not in "biuf" or not image.ndim or not math.prod(image.shape) > 0:
            wanted = "real numbers, in a known shape that is not empty"
            came = f"a Dask array of shape {image.shape} and dtype {image.dtype}"
            raise ValueError(f"image must hold {wanted}; got {came}.")
        if streams:
            return image
        check_memory("The image", 2 * image.nbytes, "Write a TIFF or a Zarr, which are streamed.")
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        image = np.ma.filled(image.astype(np.promote_types(image.dtype, np.float32)), np.nan)
    return as_real_array("image", image)


def _held(info: ImageInfo) -> set[str]:
    metadata = info.metadata
    imagej, places = metadata.get("imagej", {}), metadata.get("ome_images", [])
    channels = metadata.get("channels", [])
    is_held = {
        "pixel_size": is_measured(info),
        "resolution": is_printed(info),
        "time_step": "time_step" in metadata and length_along(info, "T") > 1,
        "channels": any("name" in one for one in channels),
        "ome_images": any(one.keys() - {"Name"} for one in places),
        "imagej": imagej.keys() & {"Info", "Labels", "ROI", "Overlays", "Properties"},
        "luts": "LUTs" in imagej,
        "colour_table": "colour_table" in metadata and "LUTs" not in imagej,
        "png_gamma": abs(metadata.get("png_gamma", _USUAL_GAMMA) - _USUAL_GAMMA) > 0.01,
        "png_colour": "cICP" in metadata.get("png_colour", {}),
        "maker_notes": _exif.has_maker_notes(_exif.parsed(metadata.get("exif"))),
    }
    return {name for name in _WORDS if is_held.get(name, metadata.get(name))}


def left_out(path: Path, info: ImageInfo) -> list[str]:
    """In words, all that a file written as `info` will not have."""
    module = writable_format(path).load()
    kept = module.kept(path, info) if hasattr(module, "kept") else getattr(module, "KEPT", set())
    lost = _held(info) - kept
    lost -= {"maker_notes"} if "exif" in lost else set()
    words = _WORDS | ({"tiff_tags": _OF_A_MAP} if _geo.is_map(info) else {})
    return [words[name] for name in words if name in lost] + info.metadata.get("unread", [])
