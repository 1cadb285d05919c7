"""What a header says of the microscope, as ``ImageInfo.metadata["optics"]``."""

from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

from ._info import positive, stated

IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
#: The model of PSF, by OME's name for a modality. Zeiss shares these names, and the next.
MODES = {"WideField": "widefield", "LaserScanningConfocalMicroscopy": "confocal"}
MODES |= {f"{kind}Confocal": "confocal" for kind in ("SpinningDisk", "SlitScan", "SweptField")}
MODES |= {"SPIM": "light_sheet", "Other": ""}
WAVELENGTHS = ("EmissionWavelength", "ExcitationWavelength")
# Makers measure the pinhole in different planes, so sizes beyond these are not believed.
_AIRY_UNITS = (0.2, 10)


def airy_units(diameter: object, power: object, na: object, emission: object) -> float | None:
    """The size of a pinhole behind an objective of this `power`. Lengths are in micrometres."""
    diameter, power, na, emission = map(positive, (diameter, power, na, emission))
    if not (diameter and power and na and emission):
        return None
    return diameter / power * na / (1.22 * emission)


def laser_for(band: float, lasers: Iterable[float | None]) -> float | None:
    """The line that excites what is detected from the wavelength `band` up."""
    return max((line for line in lasers if line and line <= band), default=None)


def objective_among(known: list[Element], used: Element | None, key: str) -> Element:
    """The one that `used` names, or else the only one, or else an empty one."""
    named = [one for one in known if used is not None and one.get(key) == used.get(key)]
    return (named or (known if len(known) == 1 else []) or [Element("Objective")])[0]


def zeiss_mode(mode: str | None, airyscan: str | None, *detectors: object) -> str | None:
    """ZEN calls an Airyscan channel confocal, though it has no one pinhole."""
    is_airyscan = airyscan not in (None, "", "Off", "None") or "airyscan" in str(detectors).lower()
    return "Airyscan" if is_airyscan else mode


def channel_optics(
    na: object,
    media: Iterable[object] = (),
    emission: float | None = None,
    excitation: float | None = None,
    pinhole: float | None = None,
    mode: str | None = None,
    power: object = None,
) -> dict[str, Any]:
    """Those facts that are stated. `media` are refractive indices, the most trusted first."""
    na = positive(na)
    # Many writers fill in air, or the sample's index, whatever the objective.
    index = next((n for n in map(positive, media) if n and n > (na or 0)), None)
    is_believed = pinhole and _AIRY_UNITS[0] <= pinhole <= _AIRY_UNITS[1]
    return stated(
        na=na,
        refractive_index=index,
        wavelength=emission,
        excitation=excitation,
        pinhole=is_believed and pinhole,
        magnification=is_believed and positive(power),  # to state the pinhole in a file again
        mode=MODES.get(mode, mode) if mode else None,
        modality=mode if MODES.get(mode or "") else None,  # several of them share one model
    )
