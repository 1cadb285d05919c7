"""The subspace trust-region estimator."""

from .._methods.subspace_tr import SUBSPACE_TR
from .base import Deblurrer
from .declare import documented, estimator
from .parameters import PenaltyParameters


@estimator(SUBSPACE_TR)
class SubspaceTrustRegion(PenaltyParameters, Deblurrer):
    r"""An interior-point trust region, with each step chosen in a plane.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, and stops
    early so as not to fit the noise. The plane holds an inexact Newton step and the gradient,
    scaled by each pixel's distance to its bound. It takes a few large steps, and ends with
    ``"no_progress"`` once a step gains too little for its acceptance rule.

    References
    ----------
    Y. Wang and S. Ma, "A fast subspace method for image deblurring", Applied Mathematics and
    Computation 215, 2359–2377, 2009. doi:10.1016/j.amc.2009.08.033

    Examples
    --------
    >>> from skdeblur import SubspaceTrustRegion, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> model = SubspaceTrustRegion(psf.box(3), noise_level=2).fit(blurred)
    >>> model.result_.stop_reason, bool(model.restore().min() >= 0)
    ('discrepancy', True)
    """

    epsilon: float = documented(
        "Stop once the scaled gradient is this share of the first one. 0 turns it off."
    )
