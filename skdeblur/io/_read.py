"""Reading, whatever the format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import bad_argument, show
from .._limits import check_memory, check_pixels
from .._messages import Message, coded, warn
from .._typing import Array
from ._errors import reading
from ._formats import as_path, readable_format, require
from ._geo import to_nan, with_room_for_nan
from ._info import ImageInfo, n_bytes

_MOST_NAMED = 8  # images in an error message


def list_images(path: str | os.PathLike[str]) -> dict[int, str]:
    """List the separate images in a file, such as FITS extensions or a microscope's scenes.

    Parameters
    ----------
    path : str or path-like
        As for `read`.

    Returns
    -------
    dict
        Each image's name, which may be empty, by its number. `read` takes either as ``image``.
        Numbers count from 0; in a FITS file they are those of the HDUs. Previews are left out.

    Examples
    --------
    >>> import tempfile, numpy as np, tifffile
    >>> from skdeblur import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with tifffile.TiffWriter(f"{folder}/wells.ome.tif") as file:
    ...         file.write(np.zeros((8, 8), np.uint8), metadata={"Name": "A1"})
    ...         file.write(np.zeros((6, 9), np.uint8), metadata={"Name": "A2"})
    ...     io.list_images(f"{folder}/wells.ome.tif")
    ...     io.read(f"{folder}/wells.ome.tif", image="A2").shape
    {0: 'A1', 1: 'A2'}
    (6, 9)
    """
    module = readable_format(path := as_path(path)).load()
    if not hasattr(module, "names"):
        return {0: ""}
    with reading(path):
        if not (names := module.names(path)):
            raise ValueError("it holds no image")
    return names


def choose_images(path: Path, image: int | str | None) -> tuple[dict[int, str], dict[int, str]]:
    """The image asked for, or else all that show a scene; and the maps that describe those."""
    names = list_images(path)
    if image is not None:
        if isinstance(image, bool) or not (isinstance(image, str) or hasattr(image, "__index__")):
            problem = f"must be a number or a name; got {show(image)}."
            raise bad_argument(TypeError, "bad_choice", "image", problem)
        for number, name in names.items():
            if name.lower() == image.lower() if isinstance(image, str) else number == int(image):
                return {number: name}, {}
        known = ", ".join(label(*pair) for pair in list(names.items())[:_MOST_NAMED])
        more = ", ..." * (len(names) > _MOST_NAMED)
        fact = f"image must be one of {known}{more} in {str(path)!r}; got {show(image)}."
        raise coded(ValueError, "no_such_image", fact, name="image", path=str(path))
    is_map = getattr(readable_format(path).load(), "is_companion", lambda _: False)
    scenes = {number: name for number, name in names.items() if not is_map(name)} or names
    return scenes, {number: name for number, name in names.items() if number not in scenes}


def label(number: int, name: str) -> str:
    return f"{number} ({name})" if name else str(number)


def read_info(path: str | os.PathLike[str], *, image: int | str | None = None) -> ImageInfo:
    """Read an image's shape, type, axes and metadata, without its pixels.

    Parameters
    ----------
    path : str or path-like
        As for `read`.
    image : int or str, optional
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
    number, *_ = choose_images(path := as_path(path), image)[0]
    return with_room_for_nan(_stored_info(path, number))


def read(
    path: str | os.PathLike[str],
    *,
    lazy: bool = False,
    chunks: Any = None,
    image: int | str | None = None,
) -> Any:
    """Read an image or a PSF as an array, in the file's own type and units.

    Parameters
    ----------
    path : str or path-like
        A file or a Zarr folder in one of the formats of :doc:`/files`. Its content decides which,
        and its suffix where that does not tell.
    lazy : bool, default False
        Return a Dask array. TIFF, Zarr, NPY, MRC, ND2 and DV are then read a chunk at a time, and
        the other formats whole when first needed.
    chunks : int or tuple, optional
        Chunks of the lazy array, as Dask takes them. The default is about four million pixels,
        in whole strips or tiles of the file.
    image : int or str, optional
        Which of several images, by a number or a name from `list_images`. The default is the
        first, with a warning if there are others.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        The pixels, as a viewer shows them: upright, in grey or RGB, and calibrated. `read_info`
        tells what the axes mean. Pixels that the file marks as missing, by FITS's ``BLANK`` or a
        GeoTIFF's mask or no-data value, are NaN, so such a file gives floats.

    Raises
    ------
    ValueError
        If the file is empty, cut off, in no known format, or larger than the memory.
    ImportError
        If the format needs an extra. The message says how to install it.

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
        problem, advice = "applies to a lazy read only;", "pass lazy=True as well."
        raise bad_argument(ValueError, "chunks_without_lazy", "chunks", problem, advice)
    number, *others = choose_images(path, image)[0]
    if others:
        count = len(others) + 1
        fact = f"{str(path)!r} holds {count} images; only the first was read."
        warn(Message("first_image_only", fact, "image= chooses one.", path=str(path), count=count))
    info = _stored_info(path, number)
    path = path.absolute() if lazy else path  # its tasks may run in another folder
    source = check_readable(path, number, info, lazy)
    if not lazy:
        return to_nan(_read_whole(path, number, info), info)
    dask_array = require("dask.array", "dask", "Lazy reads")
    from dask import delayed

    from ._streaming import as_dask

    if source is not None:
        return to_nan(as_dask(source, path, info, chunks), info)
    later = delayed(read)(path, image=number)
    whole = dask_array.from_delayed(later, info.shape, with_room_for_nan(info).dtype)
    return whole.rechunk("auto" if chunks is None else chunks)


def _call(name: str, path: Path, number: int) -> Any:
    """The function of that `name` in the file's format, on one of its images."""
    module = readable_format(path).load()
    with reading(path):
        function = getattr(module, name)
        return function(path, number) if hasattr(module, "names") else function(path)


def _stored_info(path: Path, number: int) -> ImageInfo:
    info: ImageInfo = _call("read_info", path, number)
    with reading(path):
        if info.dtype.kind not in "biuf":
            raise ValueError(f"it must hold real numbers; got dtype {info.dtype}")
        if not info.shape or min(info.shape) < 1:
            raise ValueError(f"it holds no pixels; its shape is {info.shape}")
        check_pixels("the image", info.shape)
    return replace(info, path=path.absolute())


def check_readable(path: Path, number: int, info: ImageInfo, lazy: bool) -> Any:
    """Refuse an image for its size, without taking a pixel. Returns what streams it, or None."""
    streams = lazy and hasattr(readable_format(path).load(), "open_regions")
    source = _call("open_regions", path, number) if streams else None
    with reading(path):
        if source is None:
            advice = "A TIFF, Zarr or NPY file can be streamed with lazy=True."
            what = f"an image of shape {info.shape}"
            check_memory(what, n_bytes(info), advice, "too_large_for_memory")
        else:
            check_memory("one of its strips or tiles", n_bytes(replace(info, shape=source.chunks)))
    return source


def _read_whole(path: Path, number: int, info: ImageInfo) -> Array:
    pixels = _call("read", path, number)
    with reading(path):
        return np.require(pixels, info.dtype, ["C", "W", "E"]).reshape(info.shape)
