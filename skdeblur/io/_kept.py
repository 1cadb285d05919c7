"""What a header holds that a format has no place for."""

from pathlib import Path

from . import _exif, _geo
from ._formats import writable_format
from ._info import ImageInfo, is_measured, is_printed, length_along

_USUAL_GAMMA = 1 / 2.2  # what viewers assume
_OF_A_MAP = "the place on the map and the bands' scales"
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
    return {name for name in _WORDS if (is_held[name] if name in is_held else metadata.get(name))}


def left_out(path: Path, info: ImageInfo) -> list[str]:
    """In words, all that a file written as `info` will not have."""
    module = writable_format(path).load()
    kept = module.kept(path, info) if hasattr(module, "kept") else getattr(module, "KEPT", set())
    lost = _held(info) - kept
    lost -= {"maker_notes"} if "exif" in lost else set()
    words = _WORDS | ({"tiff_tags": _OF_A_MAP} if _geo.is_map(info) else {})
    return [words[name] for name in words if name in lost] + info.metadata.get("unread", [])
