"""What an OME header says of the microscope, as ``ImageInfo.metadata["optics"]``."""

import contextlib
import math
from typing import Any
from xml.etree.ElementTree import Element

from ._info import unit_ratio

_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
_MODES = {
    "WideField": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "SpinningDiskConfocal": "confocal",
    "SlitScanConfocal": "confocal",
    "SweptFieldConfocal": "confocal",
    "SPIM": "light_sheet",
    "Other": None,
}
# Makers measure the pinhole in different planes, so sizes beyond these are not believed.
_AIRY_UNITS = (0.2, 10)


def _number(element: Element | None, name: str, unit: str | None = None) -> float | None:
    """A positive attribute. A length, whose `unit` is so by default, comes in micrometres."""
    with contextlib.suppress(ValueError):
        if element is not None and 0 < (value := float(element.get(name, ""))) < math.inf:
            ratio = 1 if unit is None else unit_ratio(element.get(f"{name}Unit", unit), "µm")
            return ratio and value * ratio
    return None


def read_optics(root: Element) -> list[dict[str, Any]]:
    """For each channel of the first image, those facts that the header states."""
    image = root.findall("{*}Image")[0]
    used, known = image.find("{*}ObjectiveSettings"), root.findall("{*}Instrument/{*}Objective")
    named = [one for one in known if used is not None and one.get("ID") == used.get("ID")]
    objective = (named or (known if len(known) == 1 else []) or [Element("Objective")])[0]
    na, power = _number(objective, "LensNA"), _number(objective, "NominalMagnification")
    media = [_IMMERSIONS.get(objective.get("Immersion", "")), _number(used, "RefractiveIndex")]
    media.append(None if used is None else _IMMERSIONS.get(used.get("Medium", "")))
    # Many writers fill in air, or the sample's index, whatever the objective.
    index = next((medium for medium in media if medium and medium > (na or 0)), None)

    def facts(channel: Element) -> dict[str, Any]:
        emission, hole = (
            _number(channel, "EmissionWavelength", "nm"),
            _number(channel, "PinholeSize", "µm"),
        )
        pinhole = hole / power * na / (1.22 * emission) if hole and power and na and emission else 0
        mode = channel.get("AcquisitionMode", "Other")
        found = {
            "na": na,
            "refractive_index": index,
            "wavelength": emission,
            "excitation": _number(channel, "ExcitationWavelength", "nm"),
            "pinhole": pinhole if _AIRY_UNITS[0] <= pinhole <= _AIRY_UNITS[1] else None,
            "mode": _MODES.get(mode, mode),
        }
        return {name: value for name, value in found.items() if value is not None}

    return list(map(facts, image.findall("{*}Pixels/{*}Channel")))
