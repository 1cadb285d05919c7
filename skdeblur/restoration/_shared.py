"""What the three functions have in common: types, channels, clipping and warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._backend import as_own_kind, device_of, to_host, working_on
from .._checks import as_real_array, check_axis, check_choice
from .._messages import Message, warn
from .._typing import Array
from ..operators._boundary import BOUNDARIES

# Overshoot at edges stays below this in an image of unit range. Data beyond it is in other units.
_UNIT_RANGE = 1.5


def read_kernel(name: str, value: Any, channels: Array) -> Array:
    """A PSF or penalty, real or complex, that goes with an array of (channels, *space)."""
    value = to_host(value)
    real = as_real_array(name, np.real(value) if np.iscomplexobj(value) else value)
    kernel = np.asarray(value) if np.iscomplexobj(value) else real
    if kernel.ndim != channels.ndim - 1:
        raise ValueError(
            f"{name} must have an axis for each spatial axis of the image, {channels.shape[1:]}; "
            f"got shape {kernel.shape}. For colour or a stack of images, pass channel_axis."
        )
    if not np.isfinite(kernel).all():
        advice = "Replace them, for example with numpy.nan_to_num."
        raise ValueError(f"{name} must be finite; got NaN or infinite values. {advice}")
    if name == "psf" and not kernel.any():
        raise ValueError("psf must not be all zeros. Try skdeblur.psf.gaussian(2.0).")
    return kernel


@contextmanager
def channels_of(image: Any, channel_axis: int | None, boundary: str) -> Iterator[Array]:
    """Work on the image's device, with it as (channels, *space) in scikit-image's precision."""
    check_choice("boundary", boundary, BOUNDARIES)
    with working_on(device_of(image)):
        image = as_real_array("image", image, stays=True)
        axis = check_axis(channel_axis, image.ndim)
        channels = image[None] if axis is None else np.moveaxis(image, axis, 0)
        dtype = np.float32 if image.dtype.char in "ef" else np.float64
        channels = np.require(channels, dtype, ["C", "A", "W", "E"], like=image)
        if bad := channels.size - int(np.count_nonzero(np.isfinite(channels))):
            fact = f"image has {bad} NaN or infinite pixels, which turn the whole result into NaN."
            advice = "skdeblur.deblur(image, psf) leaves such pixels out and fills them in."
            warn(Message("not_finite_image", fact, advice, count=bad))
        yield channels


def finish(results: list[Array], channels: Array, clip: bool, channel_axis: int | None) -> Array:
    """Clip the restored channels, and give them the image's layout."""
    if channel_axis is None:
        result = np.ascontiguousarray(results[0], like=channels)
    else:
        result = np.stack(results, axis=int(channel_axis))
    if any(np.isnan(part[(0,) * part.ndim]) for part in results) and np.isfinite(channels).all():
        fact = "The result is NaN, from a division by zero or an overflow."
        advice = "Use a PSF with a positive sum and, in wiener, a balance above 0;"
        warn(Message("not_finite_result", fact, f"{advice} or call skdeblur.deblur(image, psf)."))
    if clip:
        peak = max(float(channels.max()), -float(channels.min()))
        if _UNIT_RANGE < peak < np.inf:
            fact = f"clip=True cuts the result off at -1 and 1, but the image reaches {peak:.4g}."
            advice = "Pass clip=False, or scale the image first with skimage.util.img_as_float."
            warn(Message("clipped_result", fact, advice, peak=peak))
        np.clip(result, -1, 1, out=result)
    return as_own_kind(result)
