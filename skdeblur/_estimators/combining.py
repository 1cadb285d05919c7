"""One picture from several frames."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backend.kernels.threads import thread_limit
from .._checks import as_real_array, check_number, show
from .._inputs.batch import has_lazy, in_memory, looks_like_colour
from .._model.blur import UnknownBlur, is_auto
from .._pipeline import driver
from .._pipeline.frames import coadded
from .._typing import Shape
from ..operators import Operator
from ..operators._frames import check_shifts
from .function import deblur, method_taking


def combine(
    frames: Any,
    psf: Any = "auto",
    *,
    upsample: int = 1,
    shifts: Any = "auto",
    method: str = "auto",
    mask: Any = None,
    region: Any = None,
    return_result: bool = False,
    **params: Any,
) -> Any:
    """Restore one image from several frames of one scene.

    The frames may differ in PSF, noise, exposure, background and mask. What only one of three or
    more shows, such as a cosmic ray or a passer-by, is left out. See :doc:`/frames`.

    Parameters
    ----------
    frames : list of array_like, or array_like
        Images of one shape, or an array whose first axis counts them.
    psf : array_like, list or str, default="auto"
        One for all frames, a list with one for each, or as in :func:`deblur` a name, to estimate
        each frame's. It is in the frames' pixels, and includes the pixel's own area.
    upsample : int, default=1
        The result covers the first frame's area with pixels that are so many times as fine.
    shifts : array_like of shape (n_frames, ndim), None or "auto", default="auto"
        What moves each frame onto the first, as in :func:`scipy.ndimage.shift`. None says that
        they are registered. ``"auto"`` measures them, and in 2-D a turn of a few degrees too.
    method, region, return_result
        As in :func:`deblur`. `region` lies on the first frame.
    mask : array_like of bool, or list, optional
        True where a pixel is good: one for all frames, or one for each.
    **params
        As in :func:`deblur`. `noise_level` is that of the frames, and may be a list with a number
        or a map for each. `channel_axis` counts the axes of one frame.

    Returns
    -------
    ndarray or Result
        The scene, in the first frame's surface brightness. One frame gives what `deblur` gives.

    Warns
    -----
    RestorationWarning
        For each frame that cannot be registered, and is left out.

    Examples
    --------
    >>> import skdeblur
    >>> from skdeblur.datasets import blur
    >>> from skimage import data
    >>> sharp, kernels = data.coins() / 255, [skdeblur.psf.motion(15, a) for a in (0, 90)]
    >>> frames = [blur(sharp, kernels[n], noise_level=0.02, rng=n) for n in (0, 1)]
    >>> both, one = skdeblur.combine(frames, kernels), skdeblur.deblur(frames[0], kernels[0])
    >>> bool((both - sharp).std() < 0.85 * (one - sharp).std())
    True
    """
    upsample = check_number("upsample", upsample, at_least=1, whole=True)
    if isinstance(frames, str) or not np.iterable(frames) or not (frames := list(frames)):
        raise ValueError(f"frames must hold at least one image; got {show(frames)}.")
    count, names = len(frames), [f"Frame {number}" for number in range(len(frames))]
    shapes = [
        (one if has_lazy(one) else as_real_array(name, one, stays=True)).shape
        for name, one in zip(names, frames, strict=True)
    ]
    if len(set(shapes)) > 1:
        raise ValueError(f"frames must all have one shape; got {show(list(map(tuple, shapes)))}.")
    shape = shapes[0]
    if params.get("channel_axis") is None and len(shape) == 3 and looks_like_colour(shape, 2):
        params["channel_axis"] = -1
    rank = len(shape) - (params.get("channel_axis") is not None)
    psfs = _one_each("psf", psf, count, (0,) * rank)
    masks = _one_each("mask", mask, count, shape)
    levels = _one_each("noise_level", params.pop("noise_level", "auto"), count, shape)
    chosen = method_taking(method, params)
    each = [chosen.settings(**params, noise_level=level) for level in levels]
    if count == upsample == 1:
        check_shifts(None if is_auto(shifts) else shifts, 1, rank)
        params |= {"mask": masks[0], "region": region, "noise_level": levels[0]}
        return deblur(frames[0], psfs[0], method=method, return_result=return_result, **params)

    def read(number: int, mosaic: bool | str) -> Any:
        # Bounds and a background may be arrays on the result's grid.
        settings = replace(each[number], mosaic=mosaic, bounds="auto", background="auto")
        own = psfs[number]
        blur = UnknownBlur(rank, settings.boundary, own) if is_auto(own) else own
        return driver.read(in_memory(frames[number]), blur, settings, in_memory(masks[number]))

    # Outside a region a frame is not under its PSF, so there only their mean makes sense.
    is_alike = all(one is psfs[0] for one in psfs) and (region is not None or not is_auto(psfs[0]))
    with thread_limit(each[0].n_jobs):
        *given, header, findings = coadded(read, names, each[0], upsample, is_alike, shifts, region)
        result = driver.solve(driver.find_psf(driver.read(*given, **header))).as_returned(True)
    result = replace(result, findings=(*findings, *result.findings))
    return result if return_result else result.image


def _one_each(name: str, value: Any, count: int, shape: Shape) -> list[Any]:
    """An argument for each frame. That of one frame has at most the axes of `shape`."""
    is_list, own = isinstance(value, list | tuple), getattr(value, "shape", ())
    if is_list and not all(isinstance(one, list | tuple | float | int) for one in value):
        is_each = True  # it holds arrays or words, and so does not spell out one array
    else:
        own = () if isinstance(value, Operator) else np.shape(value) if is_list else own
        is_short = own != shape and own[:1] == (count,) and name != "psf"
        is_each = len(own) > len(shape) or len(own) == 1 < len(shape) or is_short
    if not is_each:
        return [value] * count
    if len(value) != count:
        wanted = f"one for all frames, or one for each of the {count} frames of {len(shape)} axes"
        raise ValueError(f"{name} must be {wanted}; got {len(value)}.")
    return list(value)
