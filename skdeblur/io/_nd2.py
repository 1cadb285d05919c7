"""Nikon ND2."""

from pathlib import Path
from typing import Any

import nd2
import numpy as np

from .._typing import Array, Region
from ._errors import CutOffError
from ._info import ImageInfo, axes_from, from_microscope, positive, stated
from ._optics import airy_units, channel_optics

# OME's names for Nikon's flags, the most telling first.
_MODES = {
    "multiphoton": "MultiPhotonMicroscopy",
    "TIRF": "TIRF",
    "SIM": "StructuredIllumination",
    "laserScanConfocal": "LaserScanningConfocalMicroscopy",
    "spinningDiskConfocal": "SpinningDiskConfocal",
} | dict.fromkeys(["sweptFieldConfocalPinhole", "sweptFieldConfocalSlit"], "SweptFieldConfocal")


def read_info(path: Path) -> ImageInfo:
    with nd2.ND2File(path) as file:
        (shape, axes), dtype = axes_from(file.sizes.items()), file.dtype
        try:
            sizes, metadata = _described(file)
        except (LookupError, TypeError, ValueError, AttributeError):  # as in some old files
            sizes, metadata = {}, {"unread": ["the microscope's settings, which could not be read"]}
        is_packed = file.is_legacy or file.attributes.compressionType
        if not is_packed and file.nbytes > path.stat().st_size:
            raise CutOffError(f"it is too short for the shape {shape}")
    return from_microscope(shape, axes, dtype, sizes, **metadata)


def _described(file: Any) -> tuple[dict[str, float], dict[str, Any]]:
    channels = file.metadata.channels or []
    volume = channels[0].volume
    steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    timed = [loop.parameters for loop in file.experiment if loop.type == "TimeLoop"]
    return {axis: size for axis, size, is_known in steps if is_known}, stated(
        channels=[{"name": c.channel.name, "colour": tuple(c.channel.color[:3])} for c in channels],
        optics=list(map(_optics, channels)),
        time_step=timed and positive(timed[0].periodMs or timed[0].periodDiff.avg, 1e-3),
    )


def _optics(channel: Any) -> dict[str, Any]:
    scope, light = channel.microscope, channel.channel
    na, power = scope.objectiveNumericalAperture, scope.objectiveMagnification
    emission = positive(light.emissionLambdaNm, 1e-3)
    excitation, media = positive(light.excitationLambdaNm, 1e-3), [scope.immersionRefractiveIndex]
    # A scanner's zoom only narrows the field. Any other is a lens in front of the pinholes.
    zoom = 1 if "laserScanConfocal" in scope.modalityFlags else scope.zoomMagnification or 1
    pinhole = airy_units(scope.pinholeDiameterUm, positive(power, zoom), na, emission)
    mode = next((mode for flag, mode in _MODES.items() if flag in scope.modalityFlags), None)
    return channel_optics(na, media, emission, excitation, pinhole, mode, power)


def read(path: Path) -> Array:
    with nd2.ND2File(path) as file:
        return np.array(file.asarray())  # a copy: one frame is a view of the open file


class _Frames:
    """Reads the frames that a region touches. A frame holds all the channels of a plane."""

    def __init__(self, path: Path) -> None:
        info = read_info(path)
        self.path, self.shape, self.dtype = path, info.shape, info.dtype
        self.loops = len(info.axes.rstrip("CYXS"))
        self.chunks = (1,) * self.loops + self.shape[self.loops :]

    def __getitem__(self, region: Region) -> Array:
        lead, inner = self.shape[: self.loops], region[self.loops :]
        numbers = np.arange(np.prod(lead, dtype=int)).reshape(lead)[region[: self.loops]]
        block = np.empty([part.stop - part.start for part in region], self.dtype)
        with nd2.ND2File(self.path) as file:
            for index, number in np.ndenumerate(numbers):
                block[index] = file.read_frame(int(number)).reshape(self.shape[self.loops :])[inner]
        return block


open_regions = _Frames
