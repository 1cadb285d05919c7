"""The optics in a TIFF's Info text, where Fiji lists the header of the file that it imported."""

import re
from typing import Any

import numpy as np

from ._info import positive
from ._optics import IMMERSIONS, WAVELENGTHS, channel_optics, zeiss_mode

_LENS, _CHANNEL = r"Information\|Instrument\|Objective\|", r"Information\|Image\|Channel\|"
_LEICA, _NIKON = r".*ATL\w+SettingDefinition[ #\d]*\|", {"Widefield Fluorescence": "WideField"}


def read_optics(header: dict[str, Any]) -> list[dict[str, Any]]:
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
