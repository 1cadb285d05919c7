"""The estimators whose prior does the regularising, and the one that chooses among them."""

from collections.abc import Callable
from typing import Any, Literal

from .._methods.registry import method_named
from .._typing import Array
from .base import Deblurrer
from .parameters import Auto, documented, estimator

_TAU = 'A factor on the noise that ``nu="auto"`` is derived from. None is the same as 1.'
_EPSILON = """Stop once a step changes the image by this share of its variation about the
    mean. 0 turns it off."""


@estimator(method_named("auto"))
class AutoDeblur(Deblurrer):
    """Restore with the method that suits the problem. This is what :func:`deblur` runs.

    The rule is:

    1. :class:`ProjectedBarzilaiBorwein` if the operator is no blur, such as a general matrix.
    2. :class:`Photometric` for spots, lines and few photons, if in a trial on the brightest part it
       predicts the data better than the method that would be next. Among spots or in a widefield
       stack, it needs no trial if a fit shows that the PSF is inexact.
    3. :class:`TotalVariation` for signals and volumes, for scenes that are nine tenths dark, and
       for those that are half dark under a wide PSF.
    4. :class:`PlugAndPlay` for every other 2-D image.

    Attributes
    ----------
    method_ : str
        The name of the method that was chosen.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import AutoDeblur, datasets, psf
    >>> kernel = psf.motion(11, 30)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> model = AutoDeblur().fit(blurred, kernel)
    >>> model.method_, model.restore().shape
    ('pnp', (303, 384))
    """

    tau: float | None = documented(
        "A factor on the noise level: above 1 the result is smoother, below 1 sharper."
    )
    epsilon: float | Auto = documented(  # type: ignore[assignment]
        'The tolerance of the chosen method. ``"auto"`` is that method\'s default.'
    )
    nu: float | Auto = documented(
        'The penalty weight of the chosen method. ``"auto"`` is that method\'s default.'
    )


@estimator(method_named("tv"))
class TotalVariation(Deblurrer):
    r"""Least squares with a total-variation penalty, which keeps edges sharp.

    Minimises :math:`\frac12\|Kf - h\|^2 + \nu\sum_i |\nabla f|_i` within the bounds by ADMM, in
    any number of dimensions. The gradient's magnitude is taken over all channels, so their edges
    coincide.

    References
    ----------
    L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms".

    M. Almeida and M. Figueiredo, "Deconvolving images with unknown boundaries using the
    alternating direction method of multipliers".

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import TotalVariation, datasets, psf
    >>> kernel = psf.disk(3)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> model = TotalVariation().fit(blurred, kernel)
    >>> model.restore().shape, round(model.noise_level_)
    ((303, 384), 2)
    """

    tau: float | None = documented(_TAU)
    epsilon: float = documented(_EPSILON)
    nu: float | Auto = documented(
        "Weight ν of the total variation, for the image divided by its peak."
    )


@estimator(method_named("wiener"))
class Wiener(Deblurrer):
    r"""The Wiener filter for a scene whose power falls with the square of the frequency.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2`. The filter is applied a few
    times over, to fill in what lies beyond the frame or under a mask, and to keep the bounds.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import Wiener, datasets, psf
    >>> kernel = psf.gaussian(1.5)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> model = Wiener().fit(blurred, kernel)
    >>> model.restore().shape, model.nu_ > 0
    ((303, 384), True)
    """

    tau: float | None = documented(_TAU)
    epsilon: float = documented(_EPSILON)
    nu: float | Auto = documented(
        """Weight ν of the penalty. ``"auto"`` is the noise's variance over that of the scene's
        gradient, both read off the image's spectrum."""
    )


@estimator(method_named("pnp"))
class PlugAndPlay(Deblurrer):
    """Deblurring with a denoiser as the prior.

    It starts from the total-variation result, and then takes a few rounds of fitting the data and
    denoising, with falling strength. Colour is denoised along its principal axes.

    References
    ----------
    S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
    reconstruction".

    Examples
    --------
    >>> from skimage import data, restoration
    >>> from skdeblur import PlugAndPlay, datasets, psf
    >>> kernel = psf.motion(9, 30)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> PlugAndPlay().restore(blurred, kernel).shape
    (303, 384)
    >>> def denoise(image, sigma):
    ...     return restoration.denoise_tv_chambolle(image, weight=sigma)
    >>> PlugAndPlay(denoiser=denoise).restore(blurred, kernel).shape
    (303, 384)
    """

    tau: float | None = documented(_TAU)
    epsilon: float = documented(
        """End the total-variation start once a step changes the image by this share of its
        variation, or up to 2.5 times that under ``"dct"``. It ends after 50 steps in any case."""
    )
    nu: float | Auto = documented(
        """Strength ν of the prior, on the scale of :class:`TotalVariation`. It sets both the weight
        of the start and the strength of the denoiser."""
    )
    denoiser: Literal["dct", "nonlocal"] | Callable[[Array, float], Any] = documented(
        """Sliding-DCT shrinkage; block matching with collaborative filtering, which is slower and
        better on photographs; or ``f(image, sigma)``, which gets one channel at a time, scaled to
        a peak of about 1."""
    )


@estimator(method_named("photometric"))
class Photometric(Deblurrer):
    r"""Stars, spots, lines and few photons, restored so that their light can be measured.

    The scene is the background plus :math:`s^2`. The method follows the Poisson likelihood, with
    read noise, under a penalty :math:`\frac12\sum_i \nu_i |\nabla s|_i^2` whose weight each place
    sets for itself: high on empty sky, and low on a bright point. It keeps the total flux, and
    allows for a PSF that is a little off; see :doc:`/methods/photometric`.

    References
    ----------
    D. MacKay, "Bayesian interpolation".

    D. Snyder, A. Hammoud and R. White, "Image recovery from data acquired with a
    charge-coupled-device camera".

    Examples
    --------
    >>> import numpy as np
    >>> from skdeblur import Photometric, datasets, psf
    >>> scene = np.full((96, 96), 100.0)
    >>> scene[16::32, 16::32] += 50_000
    >>> kernel = psf.gaussian(2)
    >>> counts = np.random.default_rng(0).poisson(datasets.blur(scene, kernel))
    >>> restored = Photometric().fit(counts, kernel).restore()
    >>> float(np.round((restored[46:51, 46:51] - 100).sum(), -3))
    50000.0
    """

    tau: float | None = documented(
        "A factor on the noise level: above 1 the result is smoother. None is the same as 1."
    )
    epsilon: float = documented(
        """Stop once a step changes the light above the background by this share of it, or, in
        haze under an inexact PSF, once the residual stalls. 0 turns both off."""
    )
    nu: float | Auto = documented(
        """The least of the weights, for the image divided by its peak. ``"auto"`` is chosen by a
        trial on the brightest part of the image."""
    )
