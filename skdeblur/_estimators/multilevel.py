"""The hybrid multilevel and active set estimator."""

from .._methods.multilevel import MULTILEVEL
from .base import Deblurrer
from .declare import documented, estimator
from .parameters import PenaltyParameters


@estimator(MULTILEVEL)
class MultilevelActiveSet(PenaltyParameters, Deblurrer):
    r"""LSQR from coarse grids to fine ones, then an active set method for the bounds.

    Fits :math:`\|Kf - h\|` down to the noise level on each grid, with an edge-preserving
    diffusion after each. A second phase then meets the noise level again within the bounds, and
    frees or fixes many pixels at a time. See :doc:`/methods/multilevel`.

    References
    ----------
    S. Morigi, R. Plemmons, L. Reichel and F. Sgallari, "A hybrid multilevel-active set method for
    large box-constrained linear discrete ill-posed problems", Calcolo 48(1), 89–105, 2011.

    Examples
    --------
    >>> from skdeblur import MultilevelActiveSet, datasets, psf
    >>> sharp, kernel = datasets.geometric(128), psf.gaussian(2.0)
    >>> blurred = datasets.blur(sharp, kernel, noise_level=2.0, rng=0)
    >>> restored = MultilevelActiveSet(bounds=(0, 255)).restore(blurred, kernel)
    >>> bool((restored - sharp).std() < 0.7 * (blurred - sharp).std())
    True
    """

    tau: float | None = documented(
        """Stop once the RMS residual is at most ``tau * noise_level``, or stalls, or has come down
        to the noise floor, which warns. None turns all three off on the finest level only. With
        ``nu="auto"`` it also scales the noise that `nu` is derived from."""
    )
    levels: int = documented(
        """How many grids, the image's own included. Each halves the axes of 8 pixels or more, so a
        small image may get fewer."""
    )
