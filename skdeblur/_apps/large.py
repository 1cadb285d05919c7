"""Which images are restored in tiles."""

import math
from importlib.util import find_spec

from .._watching import Watcher, watched
from ..io import ImageInfo
from .settings import Settings

#: An image of more values than this is streamed.
LARGEST_WHOLE = 2**24
_TILED_IN_MEMORY = 4  # times as many, for the methods that can; five copies are then 1.3 GB


def is_large(info: ImageInfo) -> bool:
    return math.prod(info.shape) > LARGEST_WHOLE and find_spec("dask") is not None


def is_streamed(info: ImageInfo, settings: Settings) -> bool:
    """Whether to restore it through Dask. In memory, tiles keep closer to the whole image."""
    if not is_large(info) or math.prod(info.shape) > _TILED_IN_MEMORY * LARGEST_WHOLE:
        return is_large(info)
    from .._pipeline.solving import tiles_large_images

    with watched(Watcher()):  # without the warnings, as they come again with the work
        return not tiles_large_images(settings.for_pipeline())
