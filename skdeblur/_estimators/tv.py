"""The total-variation estimator."""

from .._methods.tv import TV
from .base import Deblurrer
from .declare import Auto, documented, estimator

PENALISED_TAU = 'A factor on the noise that ``nu="auto"`` is derived from. None is the same as 1.'
CHANGE_EPSILON = """Stop once a step changes the image by this share of its variation about the
    mean. 0 turns it off."""


@estimator(TV)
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

    See :doc:`/references` for the full citations.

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

    tau: float | None = documented(PENALISED_TAU)
    epsilon: float = documented(CHANGE_EPSILON)
    nu: float | Auto = documented(
        "Weight ν of the total variation, for the image divided by its peak."
    )
