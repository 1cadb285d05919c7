"""A camera's raw file, developed by LibRaw: 16-bit sRGB, in the camera's white balance."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from .._typing import Array
from ._errors import CutOffError
from ._exif import from_tiff
from ._info import ImageInfo

_SRGB = (2.4, 12.92)
_QUARTER_TURN = 4  # a bit of LibRaw's flip


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, rawpy.imread(file) as raw:
            yield raw
    except rawpy.LibRawFileUnsupportedError:
        raise ValueError("it is no raw file, or LibRaw does not know its camera") from None
    except rawpy.LibRawError as error:
        raise CutOffError(type(error).__name__) from error


def _developed(raw: Any, **options: Any) -> Array:
    # No brightening: it would clip highlights that the sensor still holds.
    pixels = raw.postprocess(
        output_bps=16, use_camera_wb=True, no_auto_bright=True, gamma=_SRGB, **options
    )
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels


def read_info(path: Path) -> ImageInfo:
    with _opened(path) as raw:
        sizes = raw.sizes
        shape = (*(sizes.height, sizes.width)[:: -1 if sizes.flip & _QUARTER_TURN else 1], 3)
        # Oblong pixels and diagonal sensors are resampled, to a size that the header does not tell.
        if sizes.pixel_aspect != 1 or sizes.height > sizes.raw_height or raw.num_colors != 3:
            shape = _developed(raw, demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR).shape
    metadata = from_tiff(path) | {"png_srgb": 0, "from_camera": True}
    return ImageInfo(shape, np.dtype("uint16"), "YXS"[: len(shape)], metadata=metadata)


def read(path: Path) -> Array:
    with _opened(path) as raw:
        return _developed(raw)
