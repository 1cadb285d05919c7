"""The Wiener estimator."""

from .._methods.wiener import WIENER
from .base import Deblurrer
from .declare import Auto, documented, estimator
from .tv import CHANGE_EPSILON, PENALISED_TAU


@estimator(WIENER)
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

    tau: float | None = documented(PENALISED_TAU)
    epsilon: float = documented(CHANGE_EPSILON)
    nu: float | Auto = documented(
        """Weight ν of the penalty. ``"auto"`` is the noise's variance over that of the scene's
        gradient, both read off the image's spectrum."""
    )
