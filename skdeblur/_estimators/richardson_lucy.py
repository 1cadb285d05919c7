"""The Richardson-Lucy estimator."""

from .._methods.richardson_lucy import RICHARDSON_LUCY
from .base import Deblurrer
from .declare import documented, estimator


@estimator(RICHARDSON_LUCY)
class RichardsonLucy(Deblurrer):
    r"""Richardson-Lucy iteration that handles the border and knows when to stop.

    Repeats :math:`f \leftarrow f \, K^T(h / Kf) / K^T 1`, which raises the Poisson likelihood.
    Negative data is lifted by a constant background. For scikit-image's own numbers, see
    :func:`skdeblur.restoration.richardson_lucy`.

    References
    ----------
    D. Biggs and M. Andrews, "Acceleration of iterative image restoration algorithms".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import RichardsonLucy, datasets, psf
    >>> kernel = psf.gaussian(1.5)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> model = RichardsonLucy().fit(blurred, kernel)
    >>> model.restore().shape, model.result_.converged
    ((303, 384), True)
    """

    epsilon: float = documented(
        "Stop once a step changes the image by this share of its norm. 0 turns it off."
    )
    accelerate: bool = documented("Extrapolate along the last change, for fewer steps.")
