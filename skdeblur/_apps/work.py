"""From PSFs and images of (*images, *space, channels) to the pipeline's driver."""

from collections.abc import Sequence
from typing import Any

from .._inputs.batch import has_lazy
from .._model import Blur, Settings
from .._pipeline.psf import checked_blur, per_channel
from .._tiling.grid import good_chunks
from .._typing import Array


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
