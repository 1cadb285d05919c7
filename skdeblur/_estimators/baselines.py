"""The classical methods that projected Barzilai-Borwein is measured against."""

from .._methods.gpcg import GPCG as GPCG_METHOD
from .._methods.landweber import LANDWEBER
from .._methods.projected_gradient import PROJECTED_GRADIENT
from .base import Deblurrer
from .declare import estimator


@estimator(LANDWEBER)
class ProjectedLandweber(Deblurrer):
    r"""Projected gradient steps of one fixed length.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, with steps
    of length :math:`1 / \|H\|` for the Hessian :math:`H`. It is steady and slow: a baseline for
    :class:`ProjectedBarzilaiBorwein`.

    References
    ----------
    B. Eicke, "Iteration methods for convexly constrained ill-posed problems in Hilbert space".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import ProjectedLandweber, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> ProjectedLandweber(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """


@estimator(PROJECTED_GRADIENT)
class ProjectedGradient(Deblurrer):
    r"""Steepest descent, projected on the bounds.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, with a line
    search in each step. It is a baseline for :class:`ProjectedBarzilaiBorwein`.

    References
    ----------
    C. R. Vogel, "Computational Methods for Inverse Problems".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import ProjectedGradient, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> ProjectedGradient(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """


@estimator(GPCG_METHOD)
class GPCG(Deblurrer):
    r"""Gradient projection and conjugate gradients, in turns.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds. Projected
    gradient steps choose the pixels that rest on a bound, and conjugate gradients solve for the
    others. One iteration is a round of both.

    References
    ----------
    J. Moré and G. Toraldo, "On the solution of large quadratic programming problems with bound
    constraints".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skdeblur import GPCG, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> GPCG(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """
