"""From what a TIFF stores to what a viewer shows: colours, calibration, orientation, the mask."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from .._typing import Array, Region
from ._exif import turn, upright
from ._picture import from_cmyk, from_lab
from ._tiff_segments import TiffImage

_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_ORIENTATION = 274
_SIGNED = [-32768, 1]  # how ImageJ stores signed values
#: ImageJ's calibrations that are no polynomials, by their number.
_CURVES: dict[int, Callable[..., Any]] = {
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * np.maximum(x, 0.5)),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    21: lambda x: np.log10(255 / np.maximum(x, 0.5)),
}
_POLYNOMIALS = (0, 1, 2, 3, 16, 17, 18, 19)


def orientation(image: TiffImage) -> int:
    """1 unless the pixels are turned when read. A stack or a map keeps its tag instead."""
    is_plain = image.series.axes in ("YX", "YXS", "SYX") and not image.page.is_geotiff
    return int(image.page.tags.valueof(_ORIENTATION, 1)) if is_plain else 1


def has_palette(image: TiffImage) -> bool:
    """A microscope's palette only tints the display. GDAL may leave one unannounced."""
    tiff, page = image.tiff, image.page
    is_tint = tiff.is_imagej or tiff.is_ome or tiff.is_lsm or tiff.is_stk or tiff.is_metaseries
    of_a_map = page.is_geotiff and page.colormap is not None and image.series.dtype.kind == "u"
    return (page.photometric == PHOTOMETRIC.PALETTE or of_a_map) and not is_tint


def is_inverted(image: TiffImage) -> bool:
    """ImageJ marks a display setting so, and tifffile every array of booleans."""
    is_array = image.series.dtype == bool and image.series.kind == "shaped"
    is_whole = image.series.dtype.kind in "bu" and not (image.tiff.is_imagej or is_array)
    return image.page.photometric == PHOTOMETRIC.MINISWHITE and is_whole


def becomes_rgb(image: TiffImage) -> bool:
    page = image.page
    colours = page.samplesperpixel - len(page.extrasamples)
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return colours == 4
    return page.photometric in _LAB and colours == 3


def _needs_libtiff(image: TiffImage) -> bool:
    """tifffile leaves YCbCr as it is, except from a JPEG with its samples side by side."""
    page = image.page
    is_decoded = page.compression in _JPEG and page.planarconfig == 1
    is_jpeg_2000 = page.compression in (33003, 33004, 33005, 34712)
    return page.photometric == PHOTOMETRIC.YCBCR and not (is_decoded or is_jpeg_2000)


def _palette(page: Any) -> Array:
    colours = page.colormap.T
    if colours.max() <= 255:  # against the standard, but common
        colours = colours.astype(np.uint8)
    elif not (colours % 256).any() or not (colours % 257).any():
        colours = (colours >> 8).astype(np.uint8)
    return colours[:, 0] if (colours == colours[:, :1]).all() else colours


def _calibration(image: TiffImage) -> Callable[[Array], Array] | None:
    header = image.tiff.imagej_metadata or {}
    if "cf" not in header or image.series.dtype.kind != "u" or "S" in image.series.axes:
        return None
    terms = [header[f"c{i}"] for i in range(9) if f"c{i}" in header]
    if header["cf"] == 0 and terms == _SIGNED and image.series.dtype == np.uint16:
        return _signed
    if header["cf"] not in (*_POLYNOMIALS, *_CURVES):
        return None
    return partial(_calibrated, header["cf"], terms)


def _signed(pixels: Array) -> Array:
    return (pixels ^ np.uint16(2**15)).view(np.int16)


def _calibrated(curve: int, terms: list[float], pixels: Array) -> Array:
    x = np.arange(np.iinfo(pixels.dtype).max + 1.0)
    with np.errstate(all="ignore"):
        table = _CURVES[curve](x, *terms) if curve in _CURVES else np.polyval(terms[::-1], x)
        return table.astype(np.float32)[pixels]


def has_unknown_calibration(image: TiffImage) -> bool:
    return "cf" in (image.tiff.imagej_metadata or {}) and _calibration(image) is None


def _inverted(bits: int, is_grey: Any, pixels: Array) -> Array:
    white = pixels.dtype.type(2**bits - 1)
    return np.where(is_grey, white ^ pixels, pixels)


def _stretched(bits: int, inverted: bool, pixels: Array) -> Array:
    return pixels * np.uint8(255 // (2**bits - 1)) ^ np.uint8(255 * inverted)


def value_map(image: TiffImage) -> Callable[[Array], Array] | None:
    """What is done to each stored value by itself."""
    if image.page.bitspersample in (2, 4) and image.series.dtype == np.uint8:
        return partial(_stretched, image.page.bitspersample, is_inverted(image))
    if not is_inverted(image):
        return _calibration(image)
    page, axes = image.page, image.series.axes
    is_grey: Any = True
    if page.extrasamples and page.extrasamples[-1]:  # opacity is not inverted
        is_grey = np.arange(page.samplesperpixel) < page.samplesperpixel - 1
        is_grey = is_grey.reshape(-1, *[1] * (len(axes) - 1 - axes.index("S")))
    return partial(_inverted, page.bitspersample, is_grey)


def can_stream(image: TiffImage) -> bool:
    changes_samples = has_palette(image) or becomes_rgb(image) or _needs_libtiff(image)
    has_odd_alpha = is_inverted(image) and bool(image.page.extrasamples)
    return not (changes_samples or has_odd_alpha or orientation(image) != 1)


def _recoloured(pixels: Array, image: TiffImage) -> Array:
    page = image.page
    if has_palette(image) and "S" not in image.series.axes:
        return _palette(page)[pixels.astype(np.uint16)]
    if has_palette(image):  # with opacity
        indices, *others = np.moveaxis(pixels, axis := image.series.axes.index("S"), 0)
        table = _palette(page).reshape(len(page.colormap.T), -1)
        wider = np.iinfo(table.dtype).max // np.iinfo(pixels.dtype).max or 1
        planes = [*table.T[:, indices], *(other.astype(table.dtype) * wider for other in others)]
        return np.stack(planes, axis)
    if not becomes_rgb(image):
        return pixels if (convert := value_map(image)) is None else convert(pixels)
    axis = image.series.axes.index("S")
    count = 3 if page.photometric in _LAB else 4
    colours, extras = np.split(np.moveaxis(pixels, axis, -1), [count], -1)
    if page.photometric in _LAB:
        rgb = from_lab(colours, page.photometric == PHOTOMETRIC.CIELAB)
    else:
        rgb = from_cmyk(colours, page.iccprofile)
    return np.moveaxis(np.concatenate([rgb, extras.view(rgb.dtype)], axis=-1), -1, axis)


def masked(pixels: Array, good: Array, axes: str) -> Array:
    good = good[..., None] if axes.endswith("S") else good
    return np.where(good, pixels, np.promote_types(pixels.dtype, np.float32).type(np.nan))


def shown_layout(image: TiffImage) -> tuple[tuple[int, ...], np.dtype[Any], str]:
    """The shape, the type and tifffile's axes of `shown`, found on one pixel."""
    series = image.series
    least = [n if a == "S" else 1 for a, n in zip(series.axes, series.shape, strict=True)]
    one = _recoloured(np.zeros(least, series.dtype), image)
    axes = series.axes.ljust(one.ndim, "S")
    shape = [one.shape[i] if axis == "S" else series.shape[i] for i, axis in enumerate(axes)]
    if turn(orientation(image))[0]:
        y = axes.index("Y")
        shape[y : y + 2] = shape[y + 1], shape[y]
    return tuple(shape), one.dtype, axes


def shown(image: TiffImage) -> Array:
    series = image.series
    pixels = _by_libtiff(image) if _needs_libtiff(image) else series.asarray()
    pixels = _recoloured(pixels.reshape(series.shape), image)
    axes = series.axes.ljust(pixels.ndim, "S")
    if (mask := image.mask) is not None:
        pixels = masked(pixels, mask.asarray(), axes)
    if (tag := orientation(image)) == 1:
        return pixels
    if axes[0] == "S":
        return np.stack([upright(plane, tag) for plane in pixels])
    return upright(pixels, tag)


def _by_libtiff(image: TiffImage) -> Array:
    if image.page.bitspersample != 8:
        raise ValueError("YCbCr of more than 8 bits is not supported; save it as RGB")
    # It undoes the flips of an orientation, but not its swap of the axes.
    flips = (int(image.page.tags.valueof(_ORIENTATION, 1)) - 1) % 4 + 1
    data = Path(image.page.parent.filehandle.path).read_bytes()
    pages = [imagecodecs.tiff_decode(data, index=page.index, asrgb=True) for page in image.series]
    pixels = np.stack([upright(page[..., :3], flips) for page in pages])
    return pixels if image.page.axes.endswith("S") else np.moveaxis(pixels, -1, 1)


class ShownRegions:
    """Regions of an image that `can_stream`, from those of its stored values and its mask."""

    def __init__(self, image: TiffImage, stored: Any, mask: Any) -> None:
        self.stored, self.mask, self.convert = stored, mask, value_map(image)
        self.axes, self.shape, self.chunks = image.series.axes, stored.shape, stored.chunks

    def __getitem__(self, region: Region) -> Array:
        block = self.stored[region]
        if self.convert is not None:
            block = self.convert(block.astype(block.dtype.newbyteorder("=")))
        if self.mask is None:
            return block
        y = self.axes.index("Y")
        return masked(block, self.mask[region[y : y + 2]], self.axes)
