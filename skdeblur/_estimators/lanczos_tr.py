"""The Lanczos trust-region estimator."""

from typing import Literal

from .._methods.lanczos_tr import LANCZOS_TR
from .base import Deblurrer
from .declare import documented, estimator
from .parameters import PenaltyParameters


@estimator(LANCZOS_TR)
class LanczosTrustRegion(PenaltyParameters, Deblurrer):
    r"""A trust region with conjugate gradients inside it and Lanczos on its boundary.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` by steps of limited length,
    and stops early so as not to fit the noise. It has no bounds, so the result may be negative.

    References
    ----------
    Z. Wen and Y. Wang, "A new trust region algorithm for image restoration", Science in China
    Series A 48, 169–184, 2005. doi:10.1360/03ys0178

    Examples
    --------
    >>> from skdeblur import LanczosTrustRegion, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> model = LanczosTrustRegion(psf.box(3), noise_level=2, preconditioner="circulant")
    >>> model.fit(blurred).result_.stop_reason
    'discrepancy'
    """

    epsilon: float = documented(
        "Stop once the gradient is this share of the first one. 0 turns it off."
    )
    preconditioner: Literal["diagonal", "circulant"] | None = documented(
        """``"diagonal"`` evens out weights and badly scaled columns. ``"circulant"`` inverts the
        blur by FFT, short of the frequencies that hold only noise: it takes fewer steps, but needs
        an operator that is a blur."""
    )
    subproblem: Literal["lanczos", "steihaug"] = documented(
        """What happens when conjugate gradients reach the edge of the region: ``"lanczos"`` goes
        on to find the best step along it, and ``"steihaug"`` stops there."""
    )
