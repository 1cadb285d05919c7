"""Restoration as one call, and its error bars."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backend.kernels.threads import thread_limit
from .._checks import as_real_array, check_number
from .._inputs.batch import has_lazy, is_image_list, looks_like_colour
from .._methods.registry import method_named
from .._model import Method
from .._pipeline import driver
from .._pipeline.psf import blur_of, checked_blur, shape_of
from .._pipeline.reading import Images, check_return_result
from .._pipeline.uncertainty import scatter


def deblur(
    image: Any,
    psf: Any = "auto",
    *,
    method: str = "auto",
    mask: Any = None,
    region: Any = None,
    return_result: bool = False,
    **params: Any,
) -> Any:
    """Take the blur out of an image.

    Parameters
    ----------
    image : array_like or list of ndarray
        The blurred image. The PSF's axes are its last spatial ones, and axes in front of them
        count images. These are a series, and share one calibration where they are alike; a list's
        images are calibrated one by one. With a 2-D PSF, a last axis of 3 or 4 is colour.
        A large image is restored in tiles, and a Dask array gives a lazy result; see
        :doc:`/large_images`.
    psf : array_like, operator or str, default="auto"
        The point spread function, or an operator from :mod:`skdeblur.operators`. ``"auto"``
        estimates one from all the images; see :doc:`/unknown_psf`. ``"gaussian"``, ``"moffat"``,
        ``"disk"``, ``"motion"`` or ``"shake"`` estimates within that model, and restores even where
        ``"auto"`` would decline. A list of arrays holds a PSF for each channel.
    method : str, default="auto"
        The name of a method; see :doc:`/choosing`.
    mask : array_like of bool, optional
        True where a pixel is good. The others, and NaN, are left out of the fit and filled in.
    region : array_like of bool, optional
        True where the blur is. The PSF is estimated and undone there alone, the edge is blended,
        and the rest comes back as it was. See :doc:`/steering`.
    return_result : bool, default=False
        Return a :class:`Result`, or a list of them for several images.
    **params
        Parameters of the method's estimator, such as `amount`, `noise_level` or `channel_axis`.

    Returns
    -------
    ndarray, Result, or a list of either
        The restored image, in the shape and units of `image`: float64 for float64, else float32.

    Warns
    -----
    RestorationWarning
        If the result may be worse than the image, `psf` does not fit it, or no one PSF does.

    Examples
    --------
    >>> import skdeblur
    >>> from skimage import data, filters
    >>> sharp = data.coins() / 255
    >>> blurred = filters.gaussian(sharp, 1.5)
    >>> restored = skdeblur.deblur(blurred, skdeblur.psf.gaussian(1.5))
    >>> bool((restored - sharp).std() < 0.8 * (blurred - sharp).std())
    True
    >>> skdeblur.deblur(data.clock(), return_result=True).findings[0]
    'The PSF was estimated from the image: the blur looks like motion:length=36...'
    """
    check_return_result(image, return_result)
    images = as_images(image, psf, method, mask, region, **params)
    with thread_limit(images.settings.n_jobs):
        return driver.solve(driver.find_psf(images)).as_returned(return_result)


def uncertainty(image: Any, psf: Any, *, n_draws: int = 16, rng: Any = None, **params: Any) -> Any:
    """Estimate the standard deviation that the noise causes in each restored pixel.

    The image is restored `n_draws` times under fresh noise, with one calibration. That says how
    much repeated exposures would scatter. **It leaves out bias**: detail that was smoothed away,
    and what a wrong PSF does. See :doc:`/measuring`.

    Parameters
    ----------
    image, psf
        As in :func:`deblur`. The image must be in memory.
    n_draws : int, default=16
        Each takes one restoration. A pixel's figure is uncertain by ``1 / sqrt(2 * n_draws)``.
    rng : int or numpy.random.Generator, optional
        The source of the noise.
    **params
        Further arguments of :func:`deblur`, such as `method`, `mask` or `noise_level`.

    Returns
    -------
    ndarray
        In the shape and the units of ``deblur(image, psf, **params)``.

    Examples
    --------
    >>> import skdeblur
    >>> from skimage import data
    >>> kernel = skdeblur.psf.gaussian(1.5)
    >>> blurred = skdeblur.datasets.blur(data.coins()[:96, :96], kernel, noise_level=2, rng=0)
    >>> skdeblur.uncertainty(blurred, kernel, rng=0).shape
    (96, 96)
    """
    n_draws = check_number("n_draws", n_draws, at_least=2, whole=True)
    if has_lazy(image):
        raise TypeError("image must be in memory; got a Dask array. Call its compute() first.")
    generator, images = np.random.default_rng(rng), as_images(image, psf, **params)
    with thread_limit(images.settings.n_jobs):
        return scatter(driver.find_psf(images), n_draws, generator)


def as_images(
    image: Any, psf: Any, method: str = "auto", mask: Any = None, region: Any = None, **params: Any
) -> Images:
    """The arguments of `deblur`, checked and read."""
    chosen = method_taking(method, params)
    if not has_lazy(image):  # so that the error speaks of this function's argument
        for part in image if is_image_list(image, 1) else [image]:
            as_real_array("image", part, stays=True)
    settings = chosen.settings(**params)
    blur = blur_of(psf, image, settings)
    is_colour = looks_like_colour(shape_of(image, blur.ndim, settings.image_shape), blur.ndim)
    if settings.channel_axis is None and is_colour:
        settings = replace(settings, channel_axis=-1)
    with thread_limit(settings.n_jobs):
        return driver.read(image, checked_blur(blur, image, settings), settings, mask, region)


def method_taking(method: str, params: dict[str, Any]) -> Method:
    names = (chosen := method_named(method)).parameters
    if unknown := sorted(params.keys() - names.keys()):
        came, known = ", ".join(map(repr, unknown)), ", ".join(names)
        raise TypeError(f"method={method!r} has no parameter {came}; it takes {known}.")
    return chosen
