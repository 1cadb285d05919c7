"""From PSFs and images of (*images, *space, channels) to the engine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message
from .._model.blur import Blur, UnknownBlur
from .._model.settings import Settings
from .._pipeline import driver
from .._pipeline.psf import checked_blur, per_channel
from .._typing import Array
from ..io import ImageInfo
from ..io._info import length_along
from .large import in_tiles

_FEWEST_PLANES = 8  # fewer tell too little of a blur in depth


def estimated_ndim(info: ImageInfo) -> int:
    """How many axes a PSF spans that is estimated from this image."""
    if length_along(info, "Z") >= _FEWEST_PLANES:
        return 3
    return min(len(info.axes.replace("P", "")), 2)


def blur_for(kernels: Sequence[Array], images: Any, ndim: int, settings: Settings) -> Blur:
    if not kernels:
        return UnknownBlur(ndim, settings.boundary)
    shape = (*images.shape[-ndim - 1 : -1], len(kernels))
    psf = per_channel(kernels, shape, settings.boundary) if kernels[1:] else kernels[0]
    return checked_blur(psf, images, settings)


def restore_in_tiles(
    blurred: Any, blur: Blur, settings: Any, header: Any, mask: Any = None
) -> tuple[Any, list[Message]]:
    restored = driver.restore(in_tiles(blurred, blur.psf), blur, settings, mask, **header)
    return restored.image, restored.findings


def restore_channels_in_tiles(
    blurred: Any, kernels: list[Array], settings: Any, header: Any, mask: Any
) -> tuple[Any, list[Message]]:
    """Tiles take one PSF, so each channel goes alone. Alpha goes with the last."""
    parts, findings = [], []
    for channel, kernel in enumerate(kernels):
        alpha = settings.alpha and channel == len(kernels) - 1
        one, good, level = (
            layer[..., channel : channel + 1 + alpha] if np.ndim(layer) else layer
            for layer in (blurred, mask, settings.noise_level)
        )
        own = replace(settings, alpha=alpha, noise_level=level)
        restored, said = restore_in_tiles(
            one, blur_for([kernel], one, kernel.ndim, own), own, header, good
        )
        parts.append(restored)
        findings += [one.prefixed(f"Channel {channel}: ", channel=channel) for one in said]
    joined: Any = np.concatenate(parts, axis=-1)  # Dask keeps it lazy
    return joined.rechunk({blurred.ndim - 1: -1}), findings
