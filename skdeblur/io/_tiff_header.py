"""What a TIFF says of an image: axes, pixel size, and the tags and descriptions that are kept."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from . import _exif, _geo, _no_data, _ome, _tiff_values, _tiff_vendors
from ._info import ImageInfo, merged, positive, seconds, stated, stated_sizes, unit_name, unit_ratio
from ._tiff_segments import TiffImage

IMAGEJ_KEYS = ["finterval", "fps", "tunit", "vunit", "mode", "min", "max"]
IMAGEJ_KEYS += [f"{axis}origin" for axis in "xyz"]
_IMAGEJ_BLOCKS = ["Info", "Labels", "LUTs", "Ranges", "ROI", "Overlays", "Properties"]
ORIENTATION, XMP, IPTC, NO_DATA = 274, 700, 33723, 42113
_PATTERN_TAGS = (33421, 33422)  # of colour filters
_RESOLUTION_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}


def describe(image: TiffImage, path: Path) -> ImageInfo:
    page = image.page
    shape, dtype, axes = _tiff_values.shown_layout(image)
    # Regions, mosaic tiles and phases are views of their own.
    axes = re.sub("[^TZCYXSP]", "Q", re.sub("[RM]", "P", axes))
    sizes, unit, described = _geometry(image)
    if _exif.turn(_tiff_values.orientation(image))[0] and "X" in sizes and "Y" in sizes:
        sizes["X"], sizes["Y"] = sizes["Y"], sizes["X"]
    tags = _carried_tags(image)
    metadata = merged(
        {"tiff_tags": tags, "premultiplied": EXTRASAMPLE.ASSOCALPHA in page.extrasamples},
        _colours(image),
        _exif.upright_blocks(None, _bytes_of(image, XMP)),
        _exif.from_tiff(path) if {34665, 34853, *_exif.DESCRIPTIVE} & set(page.tags.keys()) else {},
        stated(iptc=_bytes_of(image, IPTC), history=re.findall("(?m)^skdeblur .*", page.software)),
        _geo.beside(path, tags),
        described,
    )
    no_data = _no_data.parse(page.tags.valueof(NO_DATA), dtype)
    if no_data is not None and not _tiff_values.has_palette(image):  # else it is an index
        metadata[_no_data.NO_DATA] = no_data
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    info = ImageInfo(shape, dtype, axes, alpha, sizes, unit if sizes else None, metadata)
    return info if image.mask is None else _no_data.with_mask(info)


def _bytes_of(image: TiffImage, code: int) -> bytes | None:
    """As they are in the file, whatever their encoding."""
    if (tag := image.page.tags.get(code)) is None:
        return None
    file = image.page.parent.filehandle
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)


def _carried_tags(image: TiffImage) -> list[tuple[Any, ...]]:
    codes = {*_geo.TAGS, *_tiff_vendors.TEXT_TAGS, *_PATTERN_TAGS}
    if _tiff_values.orientation(image) == 1 and image.page.tags.valueof(ORIENTATION, 1) != 1:
        codes.add(ORIENTATION)
    tags = []
    for tag in (tag for tag in image.page.tags if tag.code in codes):
        if tag.dtype in (DATATYPE.ASCII, DATATYPE.BYTE, DATATYPE.UNDEFINED):
            text = _geo.without_statistics(tag.code, _bytes_of(image, tag.code) or b"")
            tags.append((tag.code, int(tag.dtype), len(text), text, True))
        else:
            tags.append((tag.code, int(tag.dtype), tag.count, tag.value, True))
    return tags


def _colours(image: TiffImage) -> dict[str, Any]:
    page, photometric = image.page, image.page.photometric
    if _tiff_values.becomes_rgb(image):
        return {"photometric": int(PHOTOMETRIC.RGB), "png_srgb": 0}
    metadata = stated(icc_profile=page.iccprofile)
    if _tiff_values.is_inverted(image):
        photometric = PHOTOMETRIC.MINISBLACK
    elif photometric == PHOTOMETRIC.CFA:
        metadata["mosaic"] = True
    elif (table := page.colormap) is not None and not _tiff_values.has_palette(image):
        is_grey = (table >> 8 == np.arange(table.shape[1])).all()
        metadata |= {} if is_grey else {"colour_table": table}
    return metadata | {"photometric": int(photometric)}


def _geometry(image: TiffImage) -> tuple[dict[str, float], str | None, dict[str, Any]]:
    """The pixel size, its unit, and what else the description or a maker's tag tells."""
    tiff, page = image.tiff, image.page
    sizes, unit = _resolution(page)
    metadata: dict[str, Any] = {}
    if tiff.is_imagej:
        imagej = tiff.imagej_metadata or {}
        if "unit" in imagej or "spacing" in imagej:
            sizes, unit = _imagej_sizes(imagej, image)
        metadata = _from_imagej(imagej)
        if _tiff_values.has_unknown_calibration(image):
            metadata["unread"] = ["ImageJ's calibration of the values, whose curve is not known"]
    elif isinstance((own := (tiff.shaped_metadata or [{}])[0]).get("pixel_size"), dict):
        sizes, unit = stated_sizes(own["pixel_size"]), unit_name(own.get("unit"))
    elif not page.is_shaped and image.series.kind in ("generic", "uniform"):
        metadata = stated(text=stated(Description=page.description))
    if image.ome is not None:
        exact, facts = _ome.read(image.ome, image.ome_numbers)
        return exact, "µm", merged(metadata, facts)
    if tiff.is_imagej and sizes and unit not in _RESOLUTION_UNITS.values():
        return sizes, unit, metadata  # it may have been scaled since the maker's tag was written
    exact, facts = _tiff_vendors.read(tiff, page)
    return exact or sizes, "µm" if exact else unit, merged(metadata, facts)


def _imagej_sizes(header: dict[str, Any], image: TiffImage) -> tuple[dict[str, float], str | None]:
    """As ImageJ shows them: a step between slices that is not given is 1, and has no sign."""
    named = header.get("unit", _resolution(image.page)[1])
    units = {axis: unit_name(header.get(f"{axis.lower()}unit", named)) for axis in "XYZ"}
    unit = next(filter(None, units.values()), None)
    step = header.get("spacing", int(bool(unit and set(image.series.axes) & set("ZI"))))
    sizes = _resolution(image.page, bool(unit))[0] | {"Z": str(step).lstrip("-")}
    ratios = {axis: unit_ratio(own, unit) for axis, own in units.items()}
    return stated_sizes({axis: positive(size, ratios[axis]) for axis, size in sizes.items()}), unit


def _from_imagej(header: dict[str, Any]) -> dict[str, Any]:
    kept = {key: header[key] for key in IMAGEJ_KEYS + _IMAGEJ_BLOCKS if key in header}
    if "cf" in header:  # the range to show is one of stored values
        kept = {key: value for key, value in kept.items() if key not in ("min", "max", "Ranges")}
    tables = np.reshape(header.get("LUTs", []), (-1, 3, 256))
    return {"imagej": kept} | stated(
        time_step=seconds(positive(header.get("finterval")), header.get("tunit", "s")),
        optics=_tiff_vendors.optics_from_fiji(header),
        channels=[{"colour": tuple(table[:, -1].tolist())} for table in tables],
    )


def _resolution(page: Any, has_unit: bool = False) -> tuple[dict[str, float], str | None]:
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" not in page.tags or not (unit or has_unit):
        return {}, None
    x, y = page.resolution
    return stated_sizes({"Y": 1 / y, "X": 1 / x} if x and y else {}), unit
