"""Leica LIF, which holds a project of many images."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, axes_from, positive, stated, stated_sizes
from ._optics import channel_optics, laser_for

_EMISSION, _EXCITATION = "λ", "Λ"  # the axes of a spectral scan
_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
_COLOURS = {
    "Red": 0xFF0000,
    "Green": 0xFF00,
    "Blue": 0xFF,
    "Cyan": 0xFFFF,
    "Magenta": 0xFF00FF,
    "Yellow": 0xFFFF00,
    "Gray": 0xFFFFFF,
}


def _images(file: Any) -> list[Any]:
    """Without lists of photons and one-dimensional plots."""
    return [image for image in file.images if not image.is_flim and len(image.sizes) > 1]


def names(path: Path) -> dict[int, str]:
    with liffile.LifFile(path) as file:
        return {number: image.path for number, image in enumerate(_images(file))}


def read_info(path: Path, number: int) -> ImageInfo:
    with liffile.LifFile(path) as file:
        image = _images(file)[number]
        if image.nbytes > min(
            image.memory_block.size, path.stat().st_size - image.memory_block.offset
        ):
            raise CutOffError(f"it is too short for the shape {image.shape}")
        channel = next((name for name in ("C", _EMISSION, _EXCITATION) if name in image.sizes), "C")
        shape, axes = axes_from(
            ("C" if name == channel else name, n) for name, n in image.sizes.items()
        )
        steps = {
            name: abs(places[1] - places[0])
            for name, places in image.coords.items()
            if name in tuple("TZYX") and len(places) > 1
        }
        sizes = stated_sizes({axis: positive(metres, 1e6) for axis, metres in steps.items()})
        count = image.sizes.get(channel, 1)
        optics = _optics(
            image.xml_element, image.coords.get(_EMISSION) if channel == _EMISSION else None, count
        )
        tints = [
            _COLOURS.get(one.get("LUTName", ""))
            for one in image.xml_element.findall("Data/Image/ImageDescription/Channels/*")
        ]
        metadata = stated(
            name=image.path,
            time_step=positive(steps.get("T")),
            optics=optics,
            channels=[
                stated(colour=tint and tuple(tint.to_bytes(3)))
                for tint in tints
                if len(tints) == count
            ],
        )
        return ImageInfo(shape, image.dtype, axes, False, sizes, "µm" if sizes else None, metadata)


def read(path: Path, number: int) -> Array:
    with liffile.LifFile(path) as file:
        return _images(file)[number].asarray()


def _optics(element: Element, scanned: Array | None, count: int) -> list[dict[str, Any]]:
    """Where the detectors cannot be matched with the channels, their wavelengths are left out."""
    hardware = element.find("Data/Image/Attachment[@Name='HardwareSetting']")
    main = (
        None
        if hardware is None
        else next((e for e in hardware if e.tag in (_CONFOCAL, _CAMERA)), None)
    )
    if hardware is None or main is None:
        return []
    lights: list[tuple[float | None, float | None]]
    if main.tag == _CAMERA:
        filters = main.iter("WideFieldChannelInfo")
        lights = [(positive(one.get("EmissionWavelength"), 1e-3), None) for one in filters]
    elif scanned is not None:
        lights = [
            (1e6 * metres, laser_for(1e6 * metres, _lasers(main))) for metres in scanned.tolist()
        ]
    else:
        passes = hardware.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}")
        tries = ([light for one in some for light in _detected(one)] for some in (passes, [main]))
        lights = next((found for found in tries if len(found) == count), [])
    airy = positive(
        main.get("PinholeAiry"),
        positive(main.get("EmissionWavelengthForPinholeAiryCalculation", 580), 1e-3),
    )
    mode = "confocal" if main.tag == _CONFOCAL else "widefield"
    na, media, power = (
        main.get("NumericalAperture"),
        [main.get("RefractionIndex")],
        main.get("Magnification"),
    )
    return [
        channel_optics(
            na, media, emission, laser, airy and emission and airy / emission, mode, power
        )
        for emission, laser in (lights if len(lights) == count else [(None, None)] * count)
    ]


def _lasers(setting: Element) -> list[float | None]:
    lines = (one for one in setting.iter("LaserLineSetting") if positive(one.get("IntensityDev")))
    return [positive(line.get("LaserLine"), 1e-3) for line in lines]


def _detected(setting: Element) -> list[tuple[float | None, float | None]]:
    """The emission and the excitation, for each detector that was on."""
    bands = {
        one.get("Channel"): [
            positive(one.get(side), 1e-3) or 0 for side in ("LeftWorld", "RightWorld")
        ]
        for one in setting.iter("MultiBand")
    }
    active = [
        bands.get(one.get("Channel"), [0])
        for one in setting.iter("Detector")
        if one.get("IsActive") == "1"
    ]
    return [(positive(np.mean(band)), laser_for(band[0], _lasers(setting))) for band in active]
