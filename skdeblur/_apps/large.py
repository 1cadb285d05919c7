"""What the front ends hand to the driver: a blur, and large images in tiles."""

import math
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from .._inputs.batch import has_lazy
from .._model import Blur, Settings
from .._pipeline.psf import checked_blur, per_channel
from .._pipeline.solving import tiles_large_images
from .._tiling.grid import good_chunks
from .._typing import Array
from .._watching import Watcher, watched
from ..io import ImageInfo
from .settings import Settings as Asked

#: An image of more values than this is streamed.
LARGEST_WHOLE = 2**24
_TILED_IN_MEMORY = 4  # times as many, for the methods that can; five copies are then 1.3 GB


def is_large(info: ImageInfo) -> bool:
    return math.prod(info.shape) > LARGEST_WHOLE and find_spec("dask") is not None


def is_streamed(info: ImageInfo, asked: Asked) -> bool:
    """Whether to restore it through Dask. In memory, tiles keep closer to the whole image."""
    if not is_large(info) or math.prod(info.shape) > _TILED_IN_MEMORY * LARGEST_WHOLE:
        return is_large(info)
    with watched(Watcher()):  # without the warnings, as they come again with the work
        return not tiles_large_images(asked.for_pipeline())


def blur_for(kernels: Sequence[Array], images: Any, settings: Settings) -> Blur:
    shape = (*images.shape[-len(kernels[0].shape) - 1 : -1], len(kernels))
    psf = per_channel(kernels, shape, settings.boundary) if kernels[1:] else kernels[0]
    return checked_blur(psf, images, settings)


def in_tiles(images: Any, blur: Blur) -> Any:
    """A file's strips make poor tiles, so a Dask array gets chunks that suit the PSF."""
    if not has_lazy(images):
        return images
    space = good_chunks(images.shape[-blur.ndim - 1 : -1], blur.for_parts().psf)
    return images.rechunk((*images.chunks[: -blur.ndim - 1], *space, -1))
