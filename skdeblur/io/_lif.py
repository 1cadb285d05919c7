"""Leica LIF, which holds a project of many images."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, axes_from, from_microscope, positive, stated
from ._optics import channel_optics, laser_for

_EMISSION, _EXCITATION = "λ", "Λ"  # the axes of a spectral scan
_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
_MODES = {_CONFOCAL: "confocal", _CAMERA: "widefield"}
_COLOURS = {"Red": 0xFF0000, "Green": 0xFF00, "Blue": 0xFF, "Gray": 0xFFFFFF}
_COLOURS |= {"Cyan": 0xFFFF, "Magenta": 0xFF00FF, "Yellow": 0xFFFF00}


def _images(file: Any) -> list[Any]:
    """Without lists of photons and one-dimensional plots."""
    return [image for image in file.images if not image.is_flim and len(image.sizes) > 1]


def names(path: Path) -> dict[int, str]:
    with liffile.LifFile(path) as file:
        return {number: image.path for number, image in enumerate(_images(file))}


def read_info(path: Path, number: int) -> ImageInfo:
    with liffile.LifFile(path) as file:
        image = _images(file)[number]
        block, element = image.memory_block, image.xml_element
        if image.nbytes > min(block.size, path.stat().st_size - block.offset):
            raise CutOffError(f"it is too short for the shape {image.shape}")
        channel = next((name for name in ("C", _EMISSION, _EXCITATION) if name in image.sizes), "C")
        shape, axes = axes_from(("C" if a == channel else a, n) for a, n in image.sizes.items())
        places = {axis: image.coords[axis] for axis in "TZYX" if axis in image.coords}
        steps = {axis: abs(one[1] - one[0]) for axis, one in places.items() if len(one) > 1}
        sizes = {axis: positive(metres, 1e6) for axis, metres in steps.items()}
        count, scanned = image.sizes.get(channel, 1), channel == _EMISSION
        facts = stated(name=image.path, time_step=positive(steps.get("T")))
        facts["optics"] = _optics(element, image.coords.get(_EMISSION) if scanned else None, count)
        listed = element.findall("Data/Image/ImageDescription/Channels/*")
        tints = [_COLOURS.get(one.get("LUTName", "")) for one in listed if len(listed) == count]
        facts["channels"] = [stated(colour=tint and tuple(tint.to_bytes(3))) for tint in tints]
        return from_microscope(shape, axes, image.dtype, sizes, **facts)


def read(path: Path, number: int) -> Array:
    with liffile.LifFile(path) as file:
        return _images(file)[number].asarray()


def _optics(element: Element, scanned: Array | None, count: int) -> list[dict[str, Any]]:
    """Where the detectors cannot be matched with the channels, their wavelengths are left out."""
    hardware = element.find("Data/Image/Attachment[@Name='HardwareSetting']")
    if hardware is None or not (found := [e for e in hardware if e.tag in (_CONFOCAL, _CAMERA)]):
        return []
    main = found[0]
    lights: list[tuple[float | None, float | None]]
    if main.tag == _CAMERA:
        filters = main.iter("WideFieldChannelInfo")
        lights = [(positive(one.get("EmissionWavelength"), 1e-3), None) for one in filters]
    elif scanned is not None:
        lights = [(one, laser_for(one, _lasers(main))) for one in (1e6 * scanned).tolist()]
    else:
        passes = hardware.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}")
        tries = ([light for one in some for light in _detected(one)] for some in (passes, [main]))
        lights = next((found for found in tries if len(found) == count), [])
    # The pinhole is stated in Airy units at one wavelength.
    at = positive(main.get("EmissionWavelengthForPinholeAiryCalculation", 580), 1e-3)
    airy, mode = positive(main.get("PinholeAiry"), at), _MODES[main.tag]
    na, index, power = map(main.get, ("NumericalAperture", "RefractionIndex", "Magnification"))
    return [
        channel_optics(na, [index], light, laser, airy and light and airy / light, mode, power)
        for light, laser in (lights if len(lights) == count else [(None, None)] * count)
    ]


def _lasers(setting: Element) -> list[float | None]:
    lines = (one for one in setting.iter("LaserLineSetting") if positive(one.get("IntensityDev")))
    return [positive(line.get("LaserLine"), 1e-3) for line in lines]


def _detected(setting: Element) -> list[tuple[float | None, float | None]]:
    """The emission and the excitation, for each detector that was on."""
    bands = {
        one.get("Channel"): [positive(one.get(f"{s}World"), 1e-3) or 0 for s in ("Left", "Right")]
        for one in setting.iter("MultiBand")
    }
    detectors = setting.findall(".//Detector[@IsActive='1']")
    active = [bands.get(one.get("Channel"), [0]) for one in detectors]
    return [(positive(np.mean(band)), laser_for(band[0], _lasers(setting))) for band in active]
