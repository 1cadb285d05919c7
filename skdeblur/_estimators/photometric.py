"""The estimator for light that is to be measured."""

from .._methods.photometric import PHOTOMETRIC
from .base import Deblurrer
from .declare import Auto, documented, estimator


@estimator(PHOTOMETRIC)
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

    See :doc:`/references` for the full citations.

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
