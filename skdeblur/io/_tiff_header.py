"""What a TIFF says of an image, in its own tags, ImageJ's, or those of a microscope's maker."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from . import _exif, _geo, _info, _ome, _tiff_values
from ._info import ImageInfo, merged, positive, stated, stated_sizes, unit_name, unit_ratio
from ._optics import IMMERSIONS, WAVELENGTHS, channel_optics, laser_for, zeiss_mode
from ._tiff_segments import TiffImage

IMAGEJ_KEYS = ["finterval", "fps", "tunit", "vunit", "mode", "min", "max"]
IMAGEJ_KEYS += [f"{axis}origin" for axis in "xyz"]
_IMAGEJ_BLOCKS = ["Info", "Labels", "LUTs", "Ranges", "ROI", "Overlays", "Properties"]
ORIENTATION, XMP, IPTC, NO_DATA = 274, 700, 33723, 42113
_PATTERN_TAGS = (33421, 33422)  # of colour filters
_RESOLUTION_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}
_LSM, _STK, _FEI, _ZEISS_SEM, _TVIPS, _OLYMPUS = 34412, 33628, (34680, 34682), 34118, 37706, 33560
_TESCAN, _GATAN_UNIT, _GATAN_SCALES = 50431, 65003, (65009, 65010)
#: Text that says how an electron microscope was set.
_TEXT_TAGS = (*_FEI, _ZEISS_SEM)
_OBJECTIVE = re.compile(r"x\s*/\s*(\d[.,]\d+)\s*(Oil|Glyc|W\b)?")  # as in 63x/1.40 Oil
_MEDIA = {"Oil": "Oil", "Glyc": "Glycerol", "W": "Water"}

#: Sizes along Z, Y and X, their unit, and entries for `ImageInfo.metadata`.
Facts = tuple[tuple[Any, Any, Any], Any, dict[str, Any]]
_LENS, _CHANNEL = r"Information\|Instrument\|Objective\|", r"Information\|Image\|Channel\|"
_LEICA, _NIKON = r".*ATL\w+SettingDefinition[ #\d]*\|", {"Widefield Fluorescence": "WideField"}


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
    no_data = _geo.parse(page.tags.valueof(NO_DATA), dtype)
    if no_data is not None and not _tiff_values.has_palette(image):  # else it is an index
        metadata[_geo.NO_DATA] = no_data
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    info = ImageInfo(shape, dtype, axes, alpha, sizes, unit if sizes else None, metadata)
    return info if image.mask is None else _geo.with_mask(info)


def _bytes_of(image: TiffImage, code: int) -> bytes | None:
    """As they are in the file, whatever their encoding."""
    if (tag := image.page.tags.get(code)) is None:
        return None
    file = image.page.parent.filehandle
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)


def _carried_tags(image: TiffImage) -> list[tuple[Any, ...]]:
    codes = {*_geo.TAGS, *_TEXT_TAGS, *_PATTERN_TAGS}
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
    exact, facts = _from_maker(tiff, page)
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
        time_step=_info.seconds(positive(header.get("finterval")), header.get("tunit", "s")),
        optics=optics_from_fiji(header),
        channels=[{"colour": tuple(table[:, -1].tolist())} for table in tables],
    )


def _resolution(page: Any, has_unit: bool = False) -> tuple[dict[str, float], str | None]:
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" not in page.tags or not (unit or has_unit):
        return {}, None
    x, y = page.resolution
    return stated_sizes({"Y": 1 / y, "X": 1 / x} if x and y else {}), unit


def _lsm(page: Any) -> Facts:
    header = page.parent.lsm_metadata
    scan, colours = header.get("ScanInformation") or {}, header.get("ChannelColors") or {}
    lens = _OBJECTIVE.search(scan.get("Objective", ""))
    na = lens and lens[1].replace(",", ".")
    media = [IMMERSIONS.get(_MEDIA.get(lens[2], ""))] if lens else []
    lasers = [
        positive(laser.get("Wavelength"), 1e-3)
        for track in scan.get("Tracks", [])
        for laser in track.get("IlluminationChannels", [])
        if track.get("Acquire", 1) and laser.get("Aquire", 1)  # so the format spells it
    ]
    mode = "LaserScanningConfocalMicroscopy"
    bands = 1e6 * np.reshape(header.get("ChannelWavelength", []), (-1, 2))
    lights = [(positive(band.mean()), laser_for(band[0], lasers)) for band in bands]
    named = zip(colours.get("ColorNames", []), colours.get("Colors", []), strict=False)
    metadata = stated(
        optics=[channel_optics(na, media, *light, mode=mode) for light in lights],
        channels=[{"name": name, "colour": tuple(colour[:3])} for name, colour in named],
        time_step=positive(header.get("TimeIntervall")),
    )
    return tuple(header.get(f"VoxelSize{axis}") for axis in "ZYX"), "m", metadata


def _stk(page: Any) -> Facts:
    header = page.parent.stk_metadata
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration") else None
    depth = abs(np.median(header.get("ZDistance", 0)))
    sizes = depth, header.get("YCalibration"), header.get("XCalibration")
    is_timed = "T" in page.parent.series[0].axes
    step = is_timed and _info.typical_step(header.get("TimeCreated", []), 1e-3)
    wavelength = positive(np.median(header.get("Wavelengths", 0)), 1e-3)
    return sizes, unit, stated(time_step=step, optics=[channel_optics(None, emission=wavelength)])


def _metaseries(page: Any) -> Facts:
    plane = page.parent.metaseries_metadata["PlaneInfo"]
    unit = plane.get("spatial-calibration-state") and plane.get("spatial-calibration-units")
    emission = positive(plane.get("wavelength"), 1e-3)
    optics = channel_optics(plane.get("_MagNA_"), [plane.get("_MagRI_")], emission)
    sizes = (None, plane.get("spatial-calibration-y"), plane.get("spatial-calibration-x"))
    return sizes, unit, stated(optics=[optics])


def _electron_microscope(page: Any) -> Facts:
    tags, unit = page.tags, "m"
    if any(code in tags for code in _FEI):
        scan = (tags.valueof(_FEI[0], {}) | tags.valueof(_FEI[1], {})).get("Scan", {})
        y, x = scan.get("PixelHeight") or scan.get("PixelWidth"), scan.get("PixelWidth")
    elif stored := tags.valueof(_ZEISS_SEM, {}).get("ap_image_pixel_size"):
        y, x, unit = stored[1], stored[1], stored[2]
    elif _ZEISS_SEM in tags:
        _, size, unit = tags.valueof(_ZEISS_SEM)["ap_pixel_size"]
        y = x = size * 1024 / page.imagewidth  # this one refers to the screen
    elif _TVIPS in tags:
        y, x = map(tags.valueof(_TVIPS).get, ("PixelSizeY", "PixelSizeX"))
        unit = "nm"
    elif _OLYMPUS in tags:
        y, x = map(tags.valueof(_OLYMPUS).get, ("pixelsizey", "pixelsizex"))
    elif _TESCAN in tags:
        sizes = dict(re.findall(rb"PixelSize([XY])=([-+.\de]+)", bytes(tags.valueof(_TESCAN))))
        y, x = sizes.get(b"Y"), sizes.get(b"X")
    else:
        x, y, unit = map(tags.valueof, (*_GATAN_SCALES, _GATAN_UNIT))
    return (None, y, x), unit, {}


_ELECTRON_TAGS = (*_FEI, _ZEISS_SEM, _TVIPS, _OLYMPUS, _TESCAN, _GATAN_SCALES[0])
_BY_TAG = {_LSM: _lsm, _STK: _stk} | dict.fromkeys(_ELECTRON_TAGS, _electron_microscope)


def _from_maker(tiff: Any, page: Any) -> tuple[dict[str, float], dict[str, Any]]:
    """The pixel size in micrometres, and entries for `ImageInfo.metadata`.

    The tag may be on another page of the same size, as where a preview comes before the data.
    """
    pages, size = [page, *(one.keyframe for one in tiff.series)], page.shaped[2:4]
    pages = [one for one in pages if one.shaped[2:4] == size]
    found = [(reader, one) for one in pages for code, reader in _BY_TAG.items() if code in one.tags]
    if not (found := [(_metaseries, page)] * tiff.is_metaseries + found):
        return {}, {}
    try:
        reader, tagged = found[0]
        sizes, unit, metadata = reader(tagged)
    except (LookupError, TypeError, ValueError, AttributeError):  # the pixels may be fine
        return {}, {"unread": ["the microscope's settings, which could not be read"]}
    scaled = [positive(size, unit_ratio(unit, "µm")) for size in sizes]
    return stated_sizes(dict(zip("ZYX", scaled, strict=True))), metadata


def optics_from_fiji(header: dict[str, Any]) -> list[dict[str, Any]]:
    """By Bio-Formats' keys for CZI, ND2 and LIF. Channels may have been split off or reordered."""
    text, count = str(header.get("Info", "")), header.get("channels", 1)
    imported = int([*re.findall(r"(?m)^ ?SizeC = (\d+)", text), count][0])

    def value(key: str, number: int = 0) -> str:
        """That of a channel, if each has one. Else values that differ make no number."""
        found = dict(re.findall(rf"(?m)^(?:{key})( #\d+|) = (.*\S)", text))
        own = len(found) == imported and found.get(f" #{number}")
        return own or " or ".join(dict.fromkeys(found.values()))

    na = value(f"{_LENS}LensNA|dObjectiveNA|{_LEICA}NumericalAperture")
    index = value(rf"Information\|Image\|RefractiveIndex|Refractive Index|{_LEICA}RefractionIndex")
    immersion, power = (value(_LENS + name) for name in ("Immersion", "NominalMagnification"))
    media = [IMMERSIONS.get(immersion), index]
    labels, optics = np.append(header.get("Labels", []), [""] * count), []
    for channel, label in enumerate(labels[:count], 1):
        n = int([*re.findall(r"^c:(\d+)/", label), channel * (count == imported)][0])
        emission, excitation = (positive(value(_CHANNEL + name, n), 1e-3) for name in WAVELENGTHS)
        # An ND2's list has only its last channel's.
        emission = emission or positive(value("EmWavelength"), 1e-3 * (imported == 1))
        pinhole = positive(value(f"{_CHANNEL}PinholeSizeAiry", n))
        named = value(f"{_CHANNEL}AcquisitionMode|Modality", n)
        mode = zeiss_mode(_NIKON.get(named, named), value(f"{_CHANNEL}Mode", n))
        optics.append(channel_optics(na, media, emission, excitation, pinhole, mode, power))
    return optics
