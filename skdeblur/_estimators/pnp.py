"""The plug-and-play estimator."""

from collections.abc import Callable
from typing import Any, Literal

from .._methods.pnp import PNP
from .._typing import Array
from .base import Deblurrer
from .declare import Auto, documented, estimator
from .tv import PENALISED_TAU


@estimator(PNP)
class PlugAndPlay(Deblurrer):
    """Deblurring with a denoiser as the prior.

    It starts from the total-variation result, and then takes a few rounds of fitting the data and
    denoising, with falling strength. Colour is denoised along its principal axes.

    References
    ----------
    S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
    reconstruction".

    See :doc:`/references` for the full citations.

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

    tau: float | None = documented(PENALISED_TAU)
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
