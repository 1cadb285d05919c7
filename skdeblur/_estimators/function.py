"""Restoration as one call."""

from typing import Any

from .._checks import as_real_array
from .._input.batch import is_image_list, looks_like_colour
from .blur import Blur
from .lazy import lazy_backend
from .registry import estimator_class


def deblur(
    image: Any,
    psf: Any,
    *,
    method: str = "auto",
    mask: Any = None,
    return_result: bool = False,
    **params: Any,
) -> Any:
    """Take a known blur out of an image.

    Parameters
    ----------
    image : array_like or list of ndarray
        The blurred image. The PSF's axes are its last spatial ones, and axes in front of them
        count images, each restored on its own. With a 2-D PSF, a last axis of 3 or 4 is colour.
        A Dask array gives a lazy result, restored in tiles.
    psf : array_like or operator
        The point spread function, or an operator from :mod:`skdeblur.operators`.
    method : str, default="auto"
        The name of a method; see :doc:`/choosing`.
    mask : array_like of bool, optional
        True where a pixel is good. The others, and NaN, are left out of the fit and filled in.
    return_result : bool, default=False
        Return a :class:`Result`, or a list of them for several images.
    **params
        Parameters of the method's estimator, such as `noise_level`, `bounds` or `channel_axis`.

    Returns
    -------
    ndarray, Result, or a list of either
        The restored image, in the shape and units of `image`: float64 for float64, else float32.

    Examples
    --------
    >>> import skdeblur
    >>> from skimage import data, filters
    >>> sharp = data.coins() / 255
    >>> blurred = filters.gaussian(sharp, 1.5)
    >>> restored = skdeblur.deblur(blurred, skdeblur.psf.gaussian(1.5))
    >>> bool((restored - sharp).std() < 0.8 * (blurred - sharp).std())
    True
    """
    model = estimator_class(method)()
    if unknown := sorted(params.keys() - model._checks.keys()):
        raise TypeError(
            f"method={method!r} has no parameter {', '.join(map(repr, unknown))}; "
            f"it takes {', '.join(name for name in model._checks if name != 'psf')}."
        )
    if not lazy_backend(image):  # so that the error speaks of this function's argument
        for part in image if is_image_list(image, 1) else [image]:
            as_real_array("image", part)
    model.set_params(**params)
    blur = Blur(psf, model.boundary)
    shape = model._image_shape(image, blur)
    if model.channel_axis is None and looks_like_colour(shape, blur.ndim):
        model.channel_axis = -1
    return model.restore(image, psf, mask=mask, return_result=return_result)
