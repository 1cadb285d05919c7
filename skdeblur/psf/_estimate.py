"""A PSF from the blurred image itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._blind.estimating import estimate_blur
from .._blind.models import LARGEST
from .._checks import as_real_array, check_choice, check_number, check_psf
from .._estimators.function import as_images
from .._inputs.batch import has_lazy, is_image_list
from .._messages import Message, RestorationWarning, warn
from .._model import MODELS, Estimate, Observation, Settings
from .._pipeline.mosaic import doubled, halved
from .._pipeline.psf import shape_of
from .._typing import Array, Shape
from ._diagnose import offset_of
from ._grid import checked_shape, per_axis
from ._spot import cutout

_IN_A_PLANE = ("disk", "motion", "shake")


def estimate(
    image: Any,
    model: str = "auto",
    *,
    start: ArrayLike | None = None,
    size: int | Sequence[int] | None = None,
    ndim: int = 2,
    channel_axis: int | None = None,
    mask: Any = None,
) -> Array:
    """Find the PSF of a blurred image. See :doc:`/unknown_psf`.

    Parameters
    ----------
    image : array_like or list of ndarray
        The blurred image. Axes in front of the last `ndim` count images that share one blur, as
        do the entries of a list. Of a Dask array only parts are read.
    model : {"auto", "gaussian", "moffat", "disk", "motion", "shake"}, default "auto"
        ``"shake"`` is a kernel of any form. ``"auto"`` chooses among all of them, the mean of the
        stars or beads if there are any, and no blur. In a volume, disk, motion and shake lie
        within a plane. In a signal, disk and motion are a box, and there is no shake.
    start : array_like, optional
        A guessed or measured PSF to refine. The result lies where it does, and has as many axes.
    size : int or sequence of int, optional
        The shape of the result. By default it is found: up to 101 pixels across, 301 for a shake.
    ndim : int, default 2
        The number of axes of the PSF. A 1-D image has a 1-D PSF.
    channel_axis : int, optional
        The colour axis. With a 2-D PSF, a last axis of 3 or 4 is one by default.
    mask : array_like of bool, optional
        True where a pixel is to be learnt from, such as on a moving subject.

    Returns
    -------
    ndarray
        A non-negative PSF that sums to 1. If no blur is found, it is a single lit pixel.

    Warns
    -----
    RestorationWarning
        If ``"auto"`` finds that no one PSF explains the image, or too little to go by.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import datasets, psf
    >>> blurred = datasets.blur(data.camera(), psf.disk(5), noise_level=1, rng=0)
    >>> found = psf.estimate(blurred)
    >>> found.shape, bool(abs(found - psf.disk(5)).sum() < 0.05)
    ((11, 11), True)
    """
    check_choice("model", model, MODELS)
    ndim = check_number("ndim", ndim, at_least=1, whole=True)
    if not has_lazy(image):
        for part in image if is_image_list(image, 1) else [image]:
            as_real_array("image", part)
    shape, first = shape_of(image, 1), None if start is None else check_psf(start, "start")
    if ndim == 2:  # the default gives way
        ndim = first.ndim if first is not None else min(len(shape) - (channel_axis is not None), 2)
    if not 0 < ndim <= len(shape) - (channel_axis is not None):
        wanted = f"image must have the PSF's {max(ndim, 1)} axes, besides any for channels"
        raise ValueError(f"{wanted}; got shape {shape}. Check ndim, start and channel_axis.")
    images = as_images(image, np.ones((1,) * ndim), mask=mask, channel_axis=channel_axis)
    kernel, found = estimate_in(images.parts_for_psf(), images.settings, model, first, size)
    if found.is_inconclusive:
        fact = f"{found.cause} The PSF is therefore a point."
        advice = "Try a mask, or name a model."
        warn(Message("psf_is_a_point", fact, advice, verdict=found.verdict), RestorationWarning)
    return kernel


def estimate_in(
    parts: list[list[Observation]], settings: Settings, model: str, start: Array | None, size: Any
) -> tuple[Array, Estimate]:
    """As `estimate`, for images that are read. With the PSF comes what was found."""
    ndim = len(parts[0][0].space)
    if start is not None and start.ndim != ndim:
        raise ValueError(f"start must have ndim={ndim} axes; got shape {start.shape}.")
    sizes = None if size is None else per_axis("size", size, ndim, at_least=1, whole=True)
    shape = None if sizes is None else checked_shape(sizes, "size")
    if settings.mosaic is True:
        half = None if start is None else halved(start)
        kernel, found = estimate_in(parts, replace(settings, mosaic=False), model, half, None)
        kernel = doubled(kernel) if found.verdict == "found" else kernel
        return framed(kernel, shape or kernel.shape), found
    most = max(shape) if shape else None if start is None else max(LARGEST, *start.shape)
    if ndim > 2 and model in _IN_A_PLANE:
        flat = None if start is None else start.reshape(-1, *start.shape[-2:]).sum(axis=0)
        kernel, found = estimate_in(_planes(parts), settings, model, flat, shape and shape[-2:])
        kernel = kernel[(None,) * (ndim - 2)]
    else:
        blur = estimate_blur(parts, settings, most, model, start)
        assert blur.estimate is not None
        kernel, found = blur.psf, blur.estimate
    if start is not None:  # shifted by whole pixels, so that it moves a picture as that does
        shifts = np.rint(offset_of(start) - offset_of(kernel)).astype(int)
        kernel = np.pad(kernel, [(max(2 * shift, 0), max(-2 * shift, 0)) for shift in shifts])
    return framed(kernel, shape or tuple(np.minimum(kernel.shape, most or kernel.shape))), found


def _planes(parts: list[list[Observation]]) -> list[list[Observation]]:
    return [
        [replace(part.cut((slice(None), *index)), axes="")]
        for image in parts
        for part in image
        for index in np.ndindex(part.space[:-2])
    ]


def framed(kernel: Array, shape: Shape) -> Array:
    """Cut or padded to `shape` round the same centre, with a sum of 1."""
    part = cutout(np.maximum(kernel, 0, dtype=float), np.array(kernel.shape) // 2, shape, 0)
    if not part.any():
        part[tuple(size // 2 for size in shape)] = 1
    return part / part.sum()
