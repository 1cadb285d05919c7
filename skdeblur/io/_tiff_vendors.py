"""The pixel size and the optics in microscope makers' own TIFF tags, as tifffile parses them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ._info import positive, stated, stated_sizes, unit_ratio
from ._optics import IMMERSIONS, channel_optics, laser_for

#: Text that says how an electron microscope was set: FEI's two tags, and Zeiss's.
TEXT_TAGS = (34680, 34682, 34118)
_TESCAN, _GATAN_UNITS, _GATAN_SCALES = 50431, (65003, 65004), (65009, 65010)
_OBJECTIVE = re.compile(r"x\s*/\s*(\d[.,]\d+)\s*(Oil|Glyc|W\b)?")  # as in 63x/1.40 Oil
_MEDIA = {"Oil": "Oil", "Glyc": "Glycerol", "W": "Water"}

#: Sizes along Z, Y and X, their unit, and entries for `ImageInfo.metadata`.
Facts = tuple[tuple[Any, Any, Any], Any, dict[str, Any]]


def _lsm(tiff: Any) -> Facts:
    header = tiff.lsm_metadata
    scan, colours = header.get("ScanInformation") or {}, header.get("ChannelColors") or {}
    lens = _OBJECTIVE.search(scan.get("Objective", ""))
    na = lens and lens[1].replace(",", ".")
    media = [IMMERSIONS.get(_MEDIA.get(lens[2], ""))] if lens else []
    lasers = [
        positive(laser.get("Wavelength"), 1e-3)
        for track in scan.get("Tracks", [])
        for laser in track.get("IlluminationChannels", [])
        if track.get("Acquire", 1) and laser.get("Acquire", 1)
    ]
    mode = "LaserScanningConfocalMicroscopy"
    optics = [
        channel_optics(
            na, media, positive(np.mean(band), 1e6), laser_for(1e6 * band[0], lasers), None, mode
        )
        for band in header.get("ChannelWavelength", [])
    ]
    named = zip(colours.get("ColorNames", []), colours.get("Colors", []), strict=False)
    return (
        tuple(header.get(f"VoxelSize{axis}") for axis in "ZYX"),
        "m",
        stated(
            optics=optics,
            channels=[{"name": name, "colour": tuple(colour[:3])} for name, colour in named],
            time_step=positive(header.get("TimeIntervall")),
        ),
    )


def _stk(tiff: Any) -> Facts:
    header = tiff.stk_metadata
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration") else None
    sizes = (
        abs(np.median(header.get("ZDistance", 0))),
        header.get("YCalibration"),
        header.get("XCalibration"),
    )
    times = np.diff(np.asarray(header.get("TimeCreated", []), float))  # milliseconds
    step = positive(np.median(times), 1e-3) if "T" in tiff.series[0].axes else None
    wavelength = positive(np.median(header.get("Wavelengths", 0)), 1e-3)
    return sizes, unit, stated(time_step=step, optics=[channel_optics(None, emission=wavelength)])


def _metaseries(tiff: Any) -> Facts:
    plane = tiff.metaseries_metadata["PlaneInfo"]
    unit = (
        plane.get("spatial-calibration-units") if plane.get("spatial-calibration-state") else None
    )
    emission = positive(plane.get("wavelength"), 1e-3)
    optics = channel_optics(plane.get("_MagNA_"), [plane.get("_MagRI_")], emission)
    sizes = (None, plane.get("spatial-calibration-y"), plane.get("spatial-calibration-x"))
    return sizes, unit, stated(optics=[optics])


def _fei(tiff: Any) -> Facts:
    scan = tiff.fei_metadata.get("Scan", {})
    return (
        (None, scan.get("PixelHeight") or scan.get("PixelWidth"), scan.get("PixelWidth")),
        "m",
        {},
    )


def _zeiss_sem(tiff: Any) -> Facts:
    header = tiff.sem_metadata
    if stored := header.get("ap_image_pixel_size"):
        return (None, stored[1], stored[1]), stored[2], {}
    _, size, unit = header["ap_pixel_size"]
    size *= 1024 / tiff.pages.first.imagewidth  # this one refers to the screen
    return (None, size, size), unit, {}


def _tvips(tiff: Any) -> Facts:
    header = tiff.tvips_metadata
    return (None, header.get("PixelSizeY"), header.get("PixelSizeX")), "nm", {}


def _olympus(tiff: Any) -> Facts:
    header = tiff.sis_metadata or {}
    return (None, header.get("pixelsizey"), header.get("pixelsizex")), "m", {}


def _tescan(tiff: Any) -> Facts:
    sizes = dict(
        re.findall(rb"PixelSize([XY])=([-+.\de]+)", bytes(tiff.pages.first.tags.valueof(_TESCAN)))
    )
    return (None, sizes.get(b"Y"), sizes.get(b"X")), "m", {}


def _gatan(tiff: Any) -> Facts:
    x, y = map(tiff.pages.first.tags.valueof, _GATAN_SCALES)
    return (None, y, x), tiff.pages.first.tags.valueof(_GATAN_UNITS[0]), {}


def read(tiff: Any) -> tuple[dict[str, float], dict[str, Any]]:
    """The pixel size in micrometres, and entries for `ImageInfo.metadata`."""
    tags = tiff.pages.first.tags
    readers: list[tuple[bool, Callable[[Any], Facts]]] = [
        (tiff.is_lsm, _lsm),
        (tiff.is_stk, _stk),
        (tiff.is_metaseries, _metaseries),
        (tiff.is_fei, _fei),
        (tiff.is_sem, _zeiss_sem),
        (tiff.is_tvips, _tvips),
        (tiff.is_sis, _olympus),
        (_TESCAN in tags, _tescan),
        (_GATAN_SCALES[0] in tags and _GATAN_UNITS[0] in tags, _gatan),
    ]
    reader = next((reader for applies, reader in readers if applies), None)
    if reader is None:
        return {}, {}
    try:
        sizes, unit, metadata = reader(tiff)
    except (LookupError, TypeError, ValueError, AttributeError):  # the pixels may be fine
        return {}, {"unread": ["the microscope's settings, which could not be read"]}
    ratio = unit_ratio(unit, "µm")
    return stated_sizes(
        {a: positive(n, ratio) for a, n in zip("ZYX", sizes, strict=True)}
    ), metadata
