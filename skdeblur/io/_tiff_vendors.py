"""The pixel size and the optics in microscope makers' own TIFF tags, and in Fiji's list of them."""

import re
from typing import Any

import numpy as np

from ._info import positive, stated, stated_sizes, typical_step, unit_ratio
from ._optics import IMMERSIONS, WAVELENGTHS, channel_optics, laser_for, zeiss_mode

_LSM, _STK, _FEI, _ZEISS_SEM, _TVIPS, _OLYMPUS = 34412, 33628, (34680, 34682), 34118, 37706, 33560
_TESCAN, _GATAN_UNIT, _GATAN_SCALES = 50431, 65003, (65009, 65010)
#: Text that says how an electron microscope was set.
TEXT_TAGS = (*_FEI, _ZEISS_SEM)
_OBJECTIVE = re.compile(r"x\s*/\s*(\d[.,]\d+)\s*(Oil|Glyc|W\b)?")  # as in 63x/1.40 Oil
_MEDIA = {"Oil": "Oil", "Glyc": "Glycerol", "W": "Water"}

#: Sizes along Z, Y and X, their unit, and entries for `ImageInfo.metadata`.
Facts = tuple[tuple[Any, Any, Any], Any, dict[str, Any]]
_LENS, _CHANNEL = r"Information\|Instrument\|Objective\|", r"Information\|Image\|Channel\|"
_LEICA, _NIKON = r".*ATL\w+SettingDefinition[ #\d]*\|", {"Widefield Fluorescence": "WideField"}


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
    step = is_timed and typical_step(header.get("TimeCreated", []), 1e-3)
    wavelength = positive(np.median(header.get("Wavelengths", 0)), 1e-3)
    return sizes, unit, stated(time_step=step, optics=[channel_optics(None, emission=wavelength)])


def _metaseries(page: Any) -> Facts:
    plane = page.parent.metaseries_metadata["PlaneInfo"]
    unit = plane.get("spatial-calibration-state") and plane.get("spatial-calibration-units")
    emission = positive(plane.get("wavelength"), 1e-3)
    optics = channel_optics(plane.get("_MagNA_"), [plane.get("_MagRI_")], emission)
    sizes = (None, plane.get("spatial-calibration-y"), plane.get("spatial-calibration-x"))
    return sizes, unit, stated(optics=[optics])


def _fei(page: Any) -> Facts:
    scan = (page.tags.valueof(_FEI[0], {}) | page.tags.valueof(_FEI[1], {})).get("Scan", {})
    width = scan.get("PixelWidth")
    return (None, scan.get("PixelHeight") or width, width), "m", {}


def _zeiss_sem(page: Any) -> Facts:
    header = page.tags.valueof(_ZEISS_SEM)
    if stored := header.get("ap_image_pixel_size"):
        return (None, stored[1], stored[1]), stored[2], {}
    _, size, unit = header["ap_pixel_size"]
    size *= 1024 / page.imagewidth  # this one refers to the screen
    return (None, size, size), unit, {}


def _tvips(page: Any) -> Facts:
    header = page.tags.valueof(_TVIPS)
    return (None, header.get("PixelSizeY"), header.get("PixelSizeX")), "nm", {}


def _olympus(page: Any) -> Facts:
    header = page.tags.valueof(_OLYMPUS)
    return (None, header.get("pixelsizey"), header.get("pixelsizex")), "m", {}


def _tescan(page: Any) -> Facts:
    sizes = dict(re.findall(rb"PixelSize([XY])=([-+.\de]+)", bytes(page.tags.valueof(_TESCAN))))
    return (None, sizes.get(b"Y"), sizes.get(b"X")), "m", {}


def _gatan(page: Any) -> Facts:
    x, y = map(page.tags.valueof, _GATAN_SCALES)
    return (None, y, x), page.tags.valueof(_GATAN_UNIT), {}


_BY_TAG = {_LSM: _lsm, _STK: _stk, _FEI[0]: _fei, _FEI[1]: _fei, _ZEISS_SEM: _zeiss_sem}
_BY_TAG |= {_TVIPS: _tvips, _OLYMPUS: _olympus, _TESCAN: _tescan, _GATAN_SCALES[0]: _gatan}


def read(tiff: Any, page: Any) -> tuple[dict[str, float], dict[str, Any]]:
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
