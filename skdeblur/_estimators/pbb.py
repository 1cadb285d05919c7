"""The projected Barzilai-Borwein estimator."""

from .._methods.pbb import PBB
from .base import Deblurrer
from .declare import documented, estimator
from .parameters import PenaltyParameters


@estimator(PBB)
class ProjectedBarzilaiBorwein(PenaltyParameters, Deblurrer):
    r"""Projected gradient steps of Barzilai-Borwein length.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, at one
    blur and one adjoint a step, and stops early so as not to fit the noise. With ``bounds=None``
    it is the plain Barzilai-Borwein method.

    References
    ----------
    Y. Wang and S. Ma, "Projected Barzilai-Borwein method for large-scale nonnegative image
    restoration", Inverse Problems in Science and Engineering 15(6), 559–583, 2007.

    Examples
    --------
    >>> from skimage import data, filters
    >>> from skdeblur import ProjectedBarzilaiBorwein, psf
    >>> blurred = filters.gaussian(data.coins(), 2.0)
    >>> model = ProjectedBarzilaiBorwein(noise_level=0.002).fit(blurred, psf.gaussian(2.0))
    >>> model.restore().shape, model.result_.stop_reason
    ((303, 384), 'discrepancy')
    """

    lookback: int = documented(
        "How many steps may fail to reach a new least value before the line search tightens."
    )
