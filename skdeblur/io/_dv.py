"""DeltaVision, a kind of MRC with channels and times. A number in its header names the lens."""

from pathlib import Path

import mrc
import numpy as np
from mrc.lenses import D as LENSES

from .._typing import Array
from ._info import ImageInfo, axes_from, from_microscope, positive, typical_step
from ._optics import IMMERSIONS, channel_optics
from ._raw import RawRegions


def read_info(path: Path) -> ImageInfo:
    with mrc.DVFile(path) as file:
        header, dtype, sizes = file.hdr, file.dtype, file.sizes
        # mrc misreads an extended header that has not the usual eight integers for each plane.
        stamp = file.ext_hdr.frame if file.ext_hdr and header.n_ints == 8 else None
    planes = np.arange(header.n_sections).reshape([*sizes.values()][:3])  # refuses a wrong count
    firsts = np.moveaxis(planes, [*sizes].index("T"), 0)[:, 0, 0]
    step = stamp and firsts[1:].size and typical_step([stamp(i).timeStampSeconds for i in firsts])
    lens = LENSES.get(header.lens_num, {})
    media = [IMMERSIONS.get(lens.get("immersion", ""))]
    waves = [getattr(header, f"wave{number + 1}", 0) for number in range(sizes["C"])]
    optics = [channel_optics(lens.get("lensNA"), media, positive(nm, 1e-3)) for nm in waves]
    shape, axes = axes_from(sizes.items())
    voxel = {"Z": header.dz * ("Z" in axes), "Y": header.dy, "X": header.dx}
    return from_microscope(shape, axes, dtype, voxel, optics=optics, time_step=step)


def read(path: Path) -> Array:
    with mrc.DVFile(path) as file:
        return file.asarray()


def open_regions(path: Path) -> RawRegions:
    with mrc.DVFile(path) as file:
        return RawRegions(path, file.data.offset, axes_from(file.sizes.items())[0], file.dtype)
