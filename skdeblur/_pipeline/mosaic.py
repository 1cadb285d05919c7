"""A 2 x 2 mosaic of colour filters is restored as four channels of half the size."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._blind.estimating import estimate_blur
from .._calibration.defects.mosaic import shows_mosaic
from .._messages import coded
from .._model.blur import Blur
from .._model.observation import Observation
from .._model.settings import Settings
from .._typing import Array, Shape
from ..operators import Convolution

# Cubic interpolation. Unlike a mean of neighbours, it does not widen the PSF.
_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16


def with_mosaic(settings: Settings, stacks: list[Observation], blur: Blur) -> Settings:
    """With `mosaic` True or False, by the first image of each (*images, channels, *space)."""
    channels, *space = stacks[0].pixels.shape[-blur.ndim - 1 :]
    is_plain = isinstance(blur.operator, Convolution | None) and blur.typical_psf is not None
    can_be = is_plain and channels == 1 and blur.ndim > 1 and min(space[-2:]) > 1
    if settings.mosaic == "auto":
        firsts = (one.cut((0,) * (one.pixels.ndim - blur.ndim)) for one in stacks)
        planes = (one.cut(tuple(n // 2 for n in one.pixels.shape[:-2])) for one in firsts)
        found = can_be and any(shows_mosaic(one.pixels, one.mask) for one in planes)
        return replace(settings, mosaic=found)
    if settings.mosaic and not can_be:
        raise coded(
            ValueError,
            "mosaic_impossible",
            "mosaic=True needs grey planes, and one PSF for all their pixels.",
        )
    return replace(settings, mosaic=bool(settings.mosaic))


def split(layer: Any, ndim: int) -> Any:
    """A NumPy or Dask array of (*images, 1, *space), with the four colours as its channels."""
    for axis in (-2, -1):
        if layer.shape[axis] % 2:  # the last line but one has the colours that are missing
            layer = np.concatenate([layer, np.take(layer, [-2], axis)], axis)
    return np.concatenate([layer[..., i::2, j::2] for i in (0, 1) for j in (0, 1)], -ndim - 1)


def woven(colours: Any, space: Shape) -> Any:
    """The reverse of `split`."""
    colours = np.moveaxis(colours, -len(space) - 1, -1)
    *lead, rows, columns, _ = colours.shape
    cells = colours.reshape(*lead, rows, columns, 2, 2).swapaxes(-3, -2)
    whole = cells.reshape(*lead, 2 * rows, 2 * columns)[..., : space[-2], : space[-1]]
    return whole[..., None, *[slice(None)] * len(space)]


def halved(psf: Array, taps: Array = _HALVING) -> Array:
    """A PSF on the full grid, as it acts on the samples of one colour."""
    for axis in range(psf.ndim)[-2:]:
        before, widths = 2 + psf.shape[axis] // 2 % 2, [(0, 0)] * psf.ndim
        widths[axis] = before, before + 1 - psf.shape[axis] % 2  # the centre gets an even index
        smooth = ndimage.convolve1d(np.pad(psf, widths), taps, axis, mode="constant")
        psf = smooth.take(range(0, smooth.shape[axis], 2), axis)
    return (psf := np.maximum(psf, 0)) / psf.sum()


def doubled(psf: Array) -> Array:
    for axis in range(psf.ndim)[-2:]:
        spread = np.insert(psf, range(psf.shape[axis] + 1), 0, axis)
        spread = spread if psf.shape[axis] % 2 else np.delete(spread, 0, axis)  # to stay centred
        psf = ndimage.convolve1d(spread, _HALVING, axis, mode="constant")
    return (psf := np.maximum(psf, 0)) / psf.sum()


def estimated(parts: list[list[Observation]], settings: Settings) -> Blur:
    """The blur on the full grid."""
    blur = estimate_blur(parts, settings)
    is_half = settings.mosaic and blur.is_found
    return Blur(doubled(blur.psf), blur.boundary, blur.estimate) if is_half else blur


def on_samples(blur: Blur, settings: Settings) -> Blur:
    """The blur of what is solved."""
    if not settings.mosaic:
        return blur
    plain = blur.psf if blur.operator else blur
    # An estimate was doubled, so every other pixel of it is as it was found.
    psf = halved(plain.psf, np.ones(1) if blur.estimate else _HALVING)
    return Blur(psf, plain.boundary, blur.estimate, blur.note)
