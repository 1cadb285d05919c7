"""TIFF metadata, in and out: axes, pixel size, ImageJ's and OME's descriptions, GeoTIFF tags."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from .._typing import Array
from . import _no_data
from ._info import ImageInfo, dots_per_inch, stated_sizes, unit_name, unit_ratio
from ._optics import read_optics

_CLASSIC_LIMIT = 2**32 - 2**25  # bytes; beyond it, offsets need BigTIFF
_PAGE_OVERHEAD = 512
_STRIP_BYTES = 2**18  # larger strips compress better, and are slower to read in part
# Orientation, and the GeoTIFF tags.
_CARRIED_TAGS = (274, 33550, 33922, 34264, 34735, 34736, 34737)
_NO_DATA_TAG = 42113
_IMAGEJ_KEYS = ("finterval", "fps", "tunit", "mode", "xorigin", "yorigin", "zorigin", "min", "max")
_IMAGEJ_BLOCKS = ("Info", "Labels", "LUTs", "Ranges")
_OME_CHANNEL_KEYS = re.compile("Name|Color|Fluor|(Emission|Excitation)Wavelength(Unit)?")
_RESOLUTION_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}


def palette(tiff: Any, page: Any) -> Array | None:
    """The colour of each pixel value. In ImageJ and OME a palette only tints the display."""
    if page.photometric != PHOTOMETRIC.PALETTE or tiff.is_imagej or tiff.is_ome:
        return None
    colours = page.colormap.T
    colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    return colours[:, 0] if (colours == colours[:, :1]).all() else colours


def describe(tiff: Any, series: Any) -> ImageInfo:
    page = series.keyframe
    shape, dtype = series.shape, series.dtype
    axes = re.sub("[^TZCYXS]", "Q", series.axes)
    if (colours := palette(tiff, page)) is not None:
        shape, dtype = shape + colours.shape[1:], colours.dtype
        axes += "S" * (colours.ndim - 1)
    tags = [tag for tag in page.tags if tag.code in _CARRIED_TAGS]
    metadata: dict[str, Any] = {
        "tiff_tags": [(tag.code, int(tag.dtype), tag.count, tag.value, True) for tag in tags],
        "photometric": int(page.photometric),
        "premultiplied": EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
    }
    no_data = _no_data.parse(page.tags.valueof(_NO_DATA_TAG), dtype)
    if no_data is not None and colours is None:  # with a palette it is an index, not a value
        metadata[_no_data.NO_DATA] = no_data
    if page.iccprofile and page.photometric != PHOTOMETRIC.SEPARATED:
        metadata["icc_profile"] = page.iccprofile
    if isinstance(exif := page.tags.valueof("ExifTag"), dict) and "FNumber" in exif:
        metadata["from_camera"] = True
    sizes, unit = _resolution(page)
    if series.kind == "ome":
        root = ElementTree.fromstring(tiff.ome_metadata)
        sizes, unit, metadata["ome"] = _read_ome(root)
        if any(optics := read_optics(root)):
            metadata["optics"] = optics
    elif tiff.is_imagej:
        imagej = tiff.imagej_metadata or {}
        metadata["imagej"] = {k: imagej[k] for k in _IMAGEJ_KEYS + _IMAGEJ_BLOCKS if k in imagej}
        unit = unit_name(imagej.get("unit")) or unit
        sizes = _resolution(page, bool(unit))[0] | stated_sizes({"Z": imagej.get("spacing")})
        for axis in sizes:
            sizes[axis] *= unit_ratio(imagej.get(f"{axis.lower()}unit", unit), unit) or 1
    elif isinstance((own := (tiff.shaped_metadata or [{}])[0]).get("pixel_size"), dict):
        sizes, unit = stated_sizes(own["pixel_size"]), unit_name(own.get("unit"))
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    return ImageInfo(shape, dtype, axes, alpha, sizes, unit if sizes else None, metadata)


def write_options(path: Path, info: ImageInfo) -> dict[str, Any]:
    """Arguments for tifffile, in the flavour that keeps the most of `info`."""
    n_bytes = math.prod(info.shape) * info.dtype.itemsize
    options = _sample_options(info)
    options["bigtiff"] = n_bytes + _PAGE_OVERHEAD * math.prod(info.shape[:-2]) > _CLASSIC_LIMIT
    if info.axes.endswith(("YX", "YXS")):
        row_bytes = math.prod(info.shape[info.axes.rindex("X") :]) * info.dtype.itemsize
        options["rowsperstrip"] = max(_STRIP_BYTES // row_bytes, 1)
    options["extratags"] = list(info.metadata.get("tiff_tags", []))
    if (no_data := info.metadata.get(_no_data.NO_DATA)) is not None:
        options["extratags"].append((_NO_DATA_TAG, "s", 0, f"{no_data:.17g}", True))
    options["iccprofile"] = info.metadata.get("icc_profile")
    if dpi := dots_per_inch(info):
        options |= {"resolution": dpi, "resolutionunit": RESUNIT.INCH}

    named_ome = path.name.lower().endswith((".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8"))
    axes = info.axes.replace("Q", "Z", 1) if named_ome and "Z" not in info.axes else info.axes
    fits_ome = (
        re.fullmatch("[TZC]*(S?YX|YXS)", axes)
        and len(set(axes)) == len(axes)
        and info.dtype.name not in ("int64", "uint64", "float16")
    )
    if named_ome and not fits_ome:
        raise ValueError(
            f"Cannot write {path.name!r}: OME-TIFF needs axes such as 'TZCYX', and integers up to "
            f"32 bits, float32 or float64; got {info.axes!r} and {info.dtype}. Pass axes or dtype."
        )
    rgb = info.dtype == np.uint8 and info.shape[-1] == 3
    fits_imagej = (
        re.fullmatch("T?Z?C?YXS?" if rgb else "T?Z?C?YX", axes)
        and info.dtype.name in ("uint8", "uint16", "float32")
        and not options["bigtiff"]
    )
    scientific = "imagej" in info.metadata or bool(set(axes) & set("TZC"))
    scientific |= bool(info.pixel_size) and unit_name(info.unit) not in ("inch", "cm")
    if 1 in info.shape and not named_ome:  # readers of both flavours drop such axes
        fits_ome = fits_imagej = False
    if named_ome or (fits_ome and ("ome" in info.metadata or (scientific and not fits_imagej))):
        return options | {"ome": True, "metadata": _ome_metadata(info, axes)}
    if scientific and fits_imagej:
        return options | _imagej_options(info)
    own = {"pixel_size": info.pixel_size, "unit": info.unit} if info.pixel_size else {}
    labelled = {"axes": info.axes} if info.axes.endswith(("YX", "YXS")) or "Q" not in axes else {}
    return options | {"ome": False, "metadata": labelled | own}


def _resolution(page: Any, has_unit: bool = False) -> tuple[dict[str, float], str | None]:
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" not in page.tags or not (unit or has_unit):
        return {}, None
    x, y = page.resolution
    return stated_sizes({"Y": 1 / y, "X": 1 / x} if x and y else {}), unit


def _read_ome(root: ElementTree.Element) -> tuple[dict[str, float], str, dict[str, Any]]:
    pixels = root.findall("{*}Image/{*}Pixels")[0]
    sizes = {
        axis: float(pixels.get(f"PhysicalSize{axis}") or 0)
        * (unit_ratio(pixels.get(f"PhysicalSize{axis}Unit", "µm"), "µm") or 0)
        for axis in "ZYX"
    }
    kept: dict[str, Any] = {k: v for k, v in pixels.items() if k.startswith("TimeIncrement")}
    kept["Channel"] = [
        {key: value for key, value in channel.items() if _OME_CHANNEL_KEYS.fullmatch(key)}
        for channel in pixels.findall("{*}Channel")
    ]
    return stated_sizes(sizes), "µm", kept


def _sample_options(info: ImageInfo) -> dict[str, Any]:
    stated = info.metadata.get("photometric")
    grey = PHOTOMETRIC.MINISWHITE if stated == PHOTOMETRIC.MINISWHITE else PHOTOMETRIC.MINISBLACK
    samples = info.shape[info.axes.rindex("S")] if info.axes.endswith(("YXS", "SYX")) else 1
    if samples == 1:
        return {"photometric": grey if len(info.shape) > 1 else None}
    photometric, colours = grey, 1
    if stated == PHOTOMETRIC.SEPARATED and samples >= 4:
        photometric, colours = PHOTOMETRIC.SEPARATED, 4
    elif stated not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE) and samples >= 3:
        photometric, colours = PHOTOMETRIC.RGB, 3
    extras = [EXTRASAMPLE.UNSPECIFIED] * (samples - colours)
    if info.alpha and extras:
        premultiplied = info.metadata.get("premultiplied")
        extras[-1] = EXTRASAMPLE.ASSOCALPHA if premultiplied else EXTRASAMPLE.UNASSALPHA
    planar = "contig" if info.axes.endswith("S") else "separate"
    return {"photometric": photometric, "planarconfig": planar, "extrasamples": extras}


def _ome_metadata(info: ImageInfo, axes: str) -> dict[str, Any]:
    metadata = {**info.metadata.get("ome", {}), "axes": axes}
    channels = info.shape[axes.index("C")] if "C" in axes else 1
    if len(metadata.get("Channel", ())) != channels:
        metadata.pop("Channel", None)
    if ratio := unit_ratio(info.unit, "µm"):
        metadata |= {f"PhysicalSize{axis}": ratio * size for axis, size in info.pixel_size.items()}
    return metadata


def _imagej_options(info: ImageInfo) -> dict[str, Any]:
    metadata = {**info.metadata.get("imagej", {}), "axes": info.axes}
    if unit := unit_name(info.unit):
        # ImageJ's description is ASCII with a setting on each line, so escape all else.
        metadata["unit"] = "um" if unit == "µm" else unit.encode("unicode_escape").decode()
    if "Z" in info.pixel_size:
        metadata["spacing"] = info.pixel_size["Z"]
    for key in _IMAGEJ_KEYS:
        if isinstance(metadata.get(key), str):
            metadata[key] = re.sub("[^ -~]", "?", metadata[key])
    resolution = [1 / info.pixel_size.get(axis, 1) for axis in "XY"]
    return {
        "imagej": True,
        "metadata": metadata,
        "resolution": tuple(resolution),
        "resolutionunit": RESUNIT.NONE,
    }
