"""TIFF and its kin. It is written plain, for ImageJ or as OME, whichever keeps the most."""

import math
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from .._messages import coded
from .._typing import Array, Shape
from . import _exif, _geo, _info, _ome
from ._info import ImageInfo, Part, by_position, in_order, is_measured, length_along
from ._raw import RawRegions
from ._tiff_header import IMAGEJ_KEYS, IPTC, NO_DATA, XMP, describe
from ._tiff_segments import TiffSegments, check_whole, image_in, images_of, opened
from ._tiff_values import ShownRegions, can_stream, shown

_CLASSIC_LIMIT = 2**32 - 2**25  # bytes; beyond it, offsets need BigTIFF
_PAGE_OVERHEAD = 512
_STRIP_BYTES = 2**18  # larger strips compress better, and are slower to read in part
_OME_NAMES = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8")
#: tifffile writes no directory of EXIF. These tags hold the place of the next higher, its pointer.
PLACEHOLDERS = {34665: 34664, 34853: 34852}


def names(path: Path) -> dict[int, str]:
    with opened(path) as tiff:
        return {number: image.series.name for number, image in enumerate(images_of(tiff))}


def read_info(path: Path, number: int) -> ImageInfo:
    with opened(path) as tiff:
        check_whole((image := image_in(tiff, number)).series)
        return describe(image, path)


def read(path: Path, number: int) -> Array:
    with opened(path) as tiff:
        return shown(image_in(tiff, number))


def open_regions(path: Path, number: int) -> ShownRegions | None:
    with opened(path) as tiff:
        image = image_in(tiff, number)
        stored, mask = (_regions(one) for one in (image.series, image.mask))
        if stored is None or not can_stream(image) or (mask is None) != (image.mask is None):
            return None
        return ShownRegions(image, stored, mask)


def _regions(series: Any) -> RawRegions | TiffSegments | None:
    if series is None or series.is_multifile:
        return None
    tiff = series.keyframe.parent  # in a set of files, it may be another than was asked for
    path = Path(tiff.filehandle.path)
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return RawRegions(path, series.dataoffset, series.shape, dtype)
    return TiffSegments(path, series) if TiffSegments.can_read(series) else None


def parts(path: Path, info: ImageInfo) -> list[Part]:
    """OME has no axis for positions, and its planes lie in Y and X."""
    if flavour(path, [info]) != "ome":
        return []
    if (axes := info.axes.replace("P", "")).endswith(("YX", "YXS")):
        return by_position(info)
    return [in_order(part, axes, "TCQZYX") for part in by_position(info)]


def create(path: Path, infos: list[ImageInfo]) -> Callable[[int, Shape | None], RawRegions]:
    """An uncompressed file with its pixels left blank, to be filled in any order."""
    kind, big, targets = flavour(path, infos), is_big(infos), []
    with tifffile.TiffWriter(path, bigtiff=big, imagej=kind == "imagej", ome=kind == "ome") as file:
        for info in infos:
            options = _series_options(path, info, kind, big)
            place: Any = file.write(returnoffset=True, **options)
            targets.append(RawRegions(path, place[0], info.shape, info.dtype))
    return lambda index, chunks: targets[index]


def finish(path: Path, infos: list[ImageInfo]) -> None:
    """Add what tifffile does not write, and what is known only once the pixels are there."""
    with tifffile.TiffFile(path, mode="r+") as tiff:
        order, firsts = tiff.byteorder, [series.keyframe.tags for series in tiff.series]
        if flavour(path, infos) == "ome":  # first, as it grows in place at the file's end
            firsts[0]["ImageDescription"].overwrite(_ome.completed(str(tiff.ome_metadata), infos))
        for tags, info in zip(firsts, infos, strict=True):
            if history := _info.ascii_history(info):
                tags["Software"].overwrite("\n".join(history))
    if is_big(infos):
        return
    prefix = b"II" if order == "<" else b"MM"
    with path.open("r+b") as file:
        for tags, info in zip(firsts, infos, strict=True):
            for code, entries in _exif.directories(_exif.parsed(info.metadata.get("exif"))).items():
                start = file.seek(file.seek(0, 2) % 2, 2)
                directory = ImageFileDirectory_v2(prefix=prefix, group=code)
                directory.update(entries)
                file.write(directory.tobytes(start))
                file.seek(tags[PLACEHOLDERS[code]].offset)
                file.write(struct.pack(f"{order}HHII", code, tifffile.DATATYPE.LONG, 1, start))


def is_big(infos: list[ImageInfo]) -> bool:
    sizes = (_info.n_bytes(one) + _PAGE_OVERHEAD * math.prod(one.shape[:-2]) for one in infos)
    return sum(sizes) > _CLASSIC_LIMIT


def _ome_axes(path: Path, info: ImageInfo) -> str | None:
    """None if OME cannot hold the image."""
    is_named = path.name.lower().endswith(_OME_NAMES)
    axes = info.axes.replace("P", "")
    axes = axes.replace("Q", "Z", 1) if is_named and "Z" not in axes else axes
    # Under OME's own name, a scan whose planes do not lie in Y and X is laid out anew.
    pattern = "[TZC]*(S?YX|YXS)" + "|[TZCY]*[TZ][TZC]*X" * is_named
    fits = re.fullmatch(pattern, axes) and len(set(axes)) == len(axes)
    if fits and info.dtype.name not in ("int64", "uint64", "float16"):
        return axes if is_named or 1 not in info.shape else None  # readers drop such axes
    if is_named:
        fact = "OME-TIFF needs axes such as 'TZCYX', and integers up to 32 bits, float32 or "
        fact += f"float64; got {info.axes!r} and {info.dtype}."
        raise coded(ValueError, "not_for_ome_tiff", fact, "Pass axes or dtype.")
    return None


def is_scientific(info: ImageInfo) -> bool:
    """Whether the header speaks of an instrument, and not only of a print."""
    is_described = {"imagej", "ome_images", "optics", "colour_table"} & info.metadata.keys()
    return bool(is_measured(info) or is_described or set(info.axes) & set("TZCP"))


def flavour(path: Path, infos: list[ImageInfo]) -> str:
    """Of the file that holds these images: "ome", "imagej" or "plain"."""
    info, fits_ome = infos[0], None not in [_ome_axes(path, one) for one in infos]
    if path.name.lower().endswith(_OME_NAMES):
        return "ome"
    rgb = info.dtype == np.uint8 and info.shape[-1] == 3
    fits_imagej = (
        re.fullmatch("T?Z?C?YXS?" if rgb else "T?Z?C?YX", info.axes)
        and info.dtype.name in ("uint8", "uint16", "float32")
        and not (is_big(infos) or infos[1:] or 1 in info.shape)
    )
    named = any("name" in channel for channel in info.metadata.get("channels", []))
    # Optics from ImageJ's notes stay in those.
    has_optics = "optics" in info.metadata and "Info" not in info.metadata.get("imagej", {})
    wants_ome = named or has_optics or "ome_images" in info.metadata
    # Alike images of a plain file would be read as one stack.
    if fits_ome and (wants_ome or infos[1:] or (is_scientific(info) and not fits_imagej)):
        return "ome"
    return "imagej" if fits_imagej and is_scientific(info) else "plain"


def kept(path: Path, info: ImageInfo) -> set[str]:
    names = {"resolution", "icc_profile", "xmp", "iptc", "tiff_tags", "pixel_size"}
    names |= set() if is_big([info]) else {"exif"}
    kind, metadata = flavour(path, [info]), info.metadata
    if kind == "ome":
        names |= {"time_step", "channels", "optics", "ome_images"}
        tables = np.reshape(metadata.get("imagej", {}).get("LUTs", []), (-1, 3, 256))
        ramps = tables[..., -1:] * np.linspace(0, 1, 256)
        return names | ({"luts"} if np.allclose(tables, ramps, atol=1) else set())
    if kind == "imagej":
        return names | {"time_step", "imagej", "luts", "colour_table", "optics"}
    texts = [words.encode() for words in metadata.get("text", {}).values()]
    return names | ({"text"} if texts == [_description(info)] else set())


def _description(info: ImageInfo) -> bytes | None:
    """Only one picture can do without tifffile's own, which holds the shape."""
    text = info.metadata.get("text", {})
    caption = _exif.parsed(info.metadata.get("exif")).get(Base.ImageDescription)
    words = caption.strip().encode("latin-1", "replace") if isinstance(caption, str) else b""
    words = words or (text.get("Description") or text.get("Comment", "")).encode()
    is_picture = info.axes in ("YX", "YXS") and 1 not in info.shape and not is_scientific(info)
    return words if words and is_picture else None


def _series_options(path: Path, info: ImageInfo, kind: str, big: bool) -> dict[str, Any]:
    """Arguments for tifffile, for one image of a file of this `flavour`."""
    options = {"shape": info.shape, "dtype": info.dtype} | _sample_options(info)
    if info.axes.endswith(("YX", "YXS")):
        row_bytes = math.prod(info.shape[info.axes.rindex("X") :]) * info.dtype.itemsize
        options["rowsperstrip"] = max(_STRIP_BYTES // row_bytes, 1)
    options |= {"extratags": _tags(info, big), "iccprofile": info.metadata.get("icc_profile")}
    if dpi := _info.dots_per_inch(info):
        options |= {"resolution": dpi, "resolutionunit": RESUNIT.INCH}
    if kind == "ome":
        return options | {"metadata": _ome.pixels_metadata(info, str(_ome_axes(path, info)))}
    if kind == "imagej":
        return options | _imagej_options(info)
    if words := _description(info):
        return options | {"description": words, "metadata": None}
    own = {"pixel_size": info.pixel_size, "unit": info.unit} if info.pixel_size else {}
    is_labelled = info.axes.endswith(("YX", "YXS")) or "Q" not in info.axes
    return options | {"metadata": ({"axes": info.axes} if is_labelled else {}) | own}


def _tags(info: ImageInfo, big: bool) -> list[tuple[Any, ...]]:
    metadata, exif = info.metadata, _exif.parsed(info.metadata.get("exif"))
    tags = list(metadata.get("tiff_tags", []))
    if (no_data := metadata.get(_geo.NO_DATA)) is not None:
        tags.append((NO_DATA, "s", 0, f"{no_data:.17g}", True))
    for code, kind, name in [(XMP, 1, "xmp"), (IPTC, 7, "iptc")]:
        if block := metadata.get(name):
            tags.append((code, kind, len(block), block, True))
    for code in _exif.DESCRIPTIVE:
        if isinstance(words := exif.get(code), str):  # Pillow decodes any bytes as Latin-1
            tags.append((int(code), "s", 0, words.encode("latin-1", "replace") + b"\0", True))
        elif isinstance(words, bytes):
            tags.append((int(code), "B", len(words), words, True))
        elif isinstance(words, int):
            tags.append((int(code), "H", 1, words % 2**16, True))
    pointers = [] if big else [PLACEHOLDERS[code] for code in _exif.directories(exif)]
    return tags + [(code, "I", 1, 0, True) for code in pointers]


def _sample_options(info: ImageInfo) -> dict[str, Any]:
    stated = info.metadata.get("photometric")
    grey = PHOTOMETRIC.MINISWHITE if stated == PHOTOMETRIC.MINISWHITE else PHOTOMETRIC.MINISBLACK
    samples = info.shape[info.axes.rindex("S")] if info.axes.endswith(("YXS", "SYX")) else 1
    if samples == 1 and stated == PHOTOMETRIC.CFA:
        return {"photometric": stated}
    if samples == 1:
        return {"photometric": grey if len(info.shape) > 1 else None}
    photometric, colours = grey, 1
    not_rgb = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED)
    if stated not in not_rgb and samples >= 3:
        photometric, colours = PHOTOMETRIC.RGB, 3
    extras = [EXTRASAMPLE.UNSPECIFIED] * (samples - colours)
    if info.alpha and extras:
        premultiplied = info.metadata.get("premultiplied")
        extras[-1] = EXTRASAMPLE.ASSOCALPHA if premultiplied else EXTRASAMPLE.UNASSALPHA
    planar = "contig" if info.axes.endswith("S") else "separate"
    return {"photometric": photometric, "planarconfig": planar, "extrasamples": extras}


def _imagej_options(info: ImageInfo) -> dict[str, Any]:
    metadata = {**info.metadata.get("imagej", {}), "axes": info.axes}
    if unit := _info.unit_name(info.unit):
        # ImageJ's description is ASCII with a setting on each line, so escape all else.
        escaped = re.sub("[^ -~]", lambda char: f"\\u{ord(char[0]):04X}", unit)
        # ImageJ takes a step that is not given for one unit, and a unit that is not for X's.
        spelled = "um" if unit == "µm" else escaped
        units = {a: spelled if a in info.pixel_size else "pixel" for a in "XYZ" if a in info.axes}
        metadata["unit"] = units["X"]
        metadata |= {f"{a.lower()}unit": one for a, one in units.items() if one != units["X"]}
    if "Z" in info.pixel_size:
        metadata["spacing"] = info.pixel_size["Z"]
    if "time_step" in info.metadata:
        metadata.setdefault("finterval", info.metadata["time_step"])
    colours = [one["colour"] for one in info.metadata.get("channels", []) if "colour" in one]
    if len(colours) == length_along(info, "C") and "LUTs" not in metadata:
        metadata["LUTs"] = [np.outer(one, np.linspace(0, 1, 256)).astype("u1") for one in colours]
    for key in IMAGEJ_KEYS:
        if isinstance(metadata.get(key), str):
            metadata[key] = re.sub("[^ -~]", "?", metadata[key])
    resolution = tuple(1 / info.pixel_size.get(axis, 1) for axis in "XY")
    options = {"metadata": metadata, "resolution": resolution, "resolutionunit": RESUNIT.NONE}
    if (table := info.metadata.get("colour_table")) is not None and table.shape == (3, 256):
        options |= {"colormap": table, "photometric": None}
    return options
