"""From PSFs and images of (*images, *space, channels) to the pipeline's driver."""

from collections.abc import Sequence
from typing import Any

from .._inputs.batch import has_lazy
from .._model.blur import Blur, UnknownBlur
from .._model.settings import Settings
from .._pipeline import driver
from .._pipeline.psf import checked_blur, per_channel
from .._typing import Array
from .large import in_tiles


def blur_for(kernels: Sequence[Array], images: Any, ndim: int, settings: Settings) -> Blur:
    if not kernels:
        return UnknownBlur(ndim, settings.boundary)
    shape = (*images.shape[-ndim - 1 : -1], len(kernels))
    psf = per_channel(kernels, shape, settings.boundary) if kernels[1:] else kernels[0]
    return checked_blur(psf, images, settings)


def restore_images(images: Any, blur: Blur, settings: Settings, **options: Any) -> driver.Restored:
    """A Dask array gets tiles that suit the PSF."""
    images = in_tiles(images, blur.psf) if has_lazy(images) else images
    return driver.restore(images, blur, settings, **options)
