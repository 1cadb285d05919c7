"""A microscope's PSF from what its file says."""

import os
import re
from typing import Any

import numpy as np

from .._checks import check_number
from .._messages import coded
from .._typing import Array, Shape
from ..io import ImageInfo, read_info
from ..io._info import length_along, spacing_of
from ._grid import extent_of
from ._spec import from_spec

_NEEDED = {"na": "the numerical aperture", "wavelength": "the emission wavelength"}
_ALL_MODELS = ("na", "wavelength", "voxel_size", "refractive_index")
_TAKEN = {
    "widefield": _ALL_MODELS,
    "confocal": (*_ALL_MODELS, "excitation", "pinhole"),
    "light_sheet": (*_ALL_MODELS, "thickness"),
}


def from_metadata(
    path_or_info: str | os.PathLike | ImageInfo, *, channel: int = 0, like: Any = None
) -> Array:
    """Build a microscope's PSF from a file's aperture, wavelengths and voxel size.

    Parameters
    ----------
    path_or_info : path or ImageInfo
        An OME-TIFF, a microscope's own file (see :doc:`/files`), or a header.
        Its ``metadata["optics"]`` holds a dict for each channel, with
        ``"na"`` and ``"wavelength"``, and maybe ``"mode"`` (``"widefield"``, which is the default,
        ``"confocal"`` or ``"light_sheet"``) and the arguments ``"refractive_index"``,
        ``"excitation"``, ``"pinhole"`` and ``"thickness"``. Lengths there are in micrometres.
    channel : int, default 0
        The channel whose PSF is wanted.
    like : array_like or tuple of int, optional
        The image to restore, or its shape, as in `widefield`: for a crop or one plane of the
        file. By default it is the file's whole image.

    Returns
    -------
    ndarray
        A PSF that sums to 1: 3-D if the image has several planes along Z, and else the 2-D PSF
        in focus. It reaches no further than the image does.

    Raises
    ------
    ValueError
        If the file does not state all that is needed. The message names all that is missing.

    Examples
    --------
    >>> from skdeblur import io, psf
    >>> sizes, optics = {"Z": 0.25, "Y": 0.1, "X": 0.1}, [{"na": 1.4, "wavelength": 0.52}]
    >>> info = io.ImageInfo((40, 256, 256), "uint16", "ZYX", False, sizes, "µm", {"optics": optics})
    >>> psf.from_metadata(info).shape
    (69, 171, 171)
    """
    info = path_or_info if isinstance(path_or_info, ImageInfo) else read_info(path_or_info)
    return from_spec(spec_from(info, channel, extent_of(like)))


def spec_from(info: ImageInfo, channel: int, extent: Shape | None = None) -> str:
    """The model of one channel, for `from_spec`, sized for `extent` or for the whole image."""
    extent = extent or extent_in(info)
    count = 1 if info.channel_axis is None else info.shape[info.channel_axis]
    channel = check_number("channel", channel, whole=True, at_least=0, at_most=count - 1)
    optics = info.metadata.get("optics", [])
    # The colours of one pixel share one entry.
    index = 0 if "S" in info.axes and len(optics) == 1 else channel
    facts: dict[str, Any] = dict(optics[index]) if index < len(optics) else {}
    mode, spacing = facts.get("mode", "widefield"), spacing_of(info, 3)
    source = repr(str(info.path)) if info.path else "The header"
    instead = "Give a psf instead, such as widefield:na=1.4,wavelength=520,voxel_size=250x100x100."
    if mode not in _TAKEN:
        fact = f"{source} states the mode {mode!r}, which has no model."
        raise coded(ValueError, "unknown_microscope", fact, instead, mode=mode)
    needed = _NEEDED | ({"thickness": "the sheet's thickness"} if mode == "light_sheet" else {})
    missing = [words for name, words in needed.items() if name not in facts]
    axes = "ZYX" if extent[:-2] > (1,) else "XYX"  # one plane needs no step of its own
    if unknown := [axis for axis in dict.fromkeys(axes) if axis not in spacing]:
        missing.append(f"the pixel size along {', '.join(unknown)}")
    if missing:
        which = f" for channel {channel}" if count > 1 else ""
        fact = f"{source} does not state {', nor '.join(missing)}{which}."
        raise coded(ValueError, "optics_missing", fact, instead, missing=tuple(missing))
    facts["voxel_size"] = [spacing[axis] for axis in axes]
    given = {name: np.ravel(facts[name]) for name in _TAKEN[mode] if name in facts}
    arguments = (f"{name}={'x'.join(f'{v:.6g}' for v in values)}" for name, values in given.items())
    return sized(f"{mode}:{','.join(arguments)}", extent)


def extent_in(info: ImageInfo) -> Shape:
    return tuple(length_along(info, axis) for axis in "ZYX"[length_along(info, "Z") == 1 :])


def sized(spec: str, extent: Shape) -> str:
    """A microscope's model that names no size gets that of the image."""
    is_open = re.match(rf"(?i)\s*({'|'.join(_TAKEN)}):(?!.*(shape|like))", spec)
    return f"{spec},like={'x'.join(map(str, extent))}" if is_open else spec
