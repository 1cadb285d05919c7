"""The estimators that regularise by stopping early: those of the papers, and their baselines."""

from typing import Any, Literal

from .._methods.registry import method_named
from .base import Deblurrer
from .parameters import Auto, PenaltyParameters, documented, estimator


@estimator(method_named("pbb"))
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


@estimator(method_named("subspace_tr"))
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


@estimator(method_named("lanczos_tr"))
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


@estimator(method_named("active_set"))
class RegularizingActiveSet(Deblurrer):
    r"""Newton steps on an :math:`\ell_p`-:math:`\ell_q` model, with a shrinking penalty.

    Minimises :math:`\frac12\|Kf - h\|_p^p + \frac12\nu\|L(f - f^0)\|_q^q` within the bounds,
    where :math:`f^0` is a rough first restoration. ``p=1`` ignores hot pixels and salt and
    pepper; ``q=1`` with ``penalty="gradient"`` keeps edges sharp. See :doc:`/methods/active_set`.

    References
    ----------
    Y. Wang, J. Cao, Y. Yuan, C. Yang and N. Xiu, "Regularizing active set method for nonnegatively
    constrained ill-posed multichannel image restoration problem", Applied Optics 48, 1389–1401,
    2009.

    Examples
    --------
    >>> from skimage import data, util
    >>> from skdeblur import RegularizingActiveSet, datasets, psf
    >>> sharp, kernel = data.coins() / 255, psf.gaussian(1.5)
    >>> blurred = datasets.blur(sharp, kernel, noise_level=0.005, rng=0)
    >>> speckled = util.random_noise(blurred, "s&p", amount=0.05, rng=0)
    >>> restored = RegularizingActiveSet(p=1, penalty="gradient").restore(speckled, kernel)
    >>> bool((restored - sharp).std() < (blurred - sharp).std())
    True
    """

    epsilon: float = documented(
        """Stop once an iteration changes both the residual's p-th power and the objective by less
        than this share. 0 turns it off."""
    )
    nu: float | Auto = documented(
        """The first weight ν of the penalty, for the image divided by its peak. ``"auto"`` starts
        well above what the noise needs."""
    )
    p: float = documented(
        """Power of the residual. Below 2, outliers count less, and impulses are left out of the
        noise level and of the residual that `tau` judges."""
    )
    q: float = documented(
        "Power of the penalty. At 1 or below it favours few, large entries of ``L(f - f⁰)``."
    )
    penalty: Any = documented(
        """The matrix L. One of your own acts on each channel of the restored image. ``"tv"`` puts ν
        times the total variation of f in the place of the whole term, and holds ν fixed: `q` and
        `nu_decay` then have no effect. See :doc:`/methods/penalty`.""",
        '{"identity", "gradient", "tv"}, operator or matrix',
    )
    nu_decay: float = documented(
        """Factor on ν after each iteration; 1 keeps it fixed. ν stops shrinking at what the noise
        needs. With ``tau=None`` it vanishes, so a number for `nu` then warns unless this is 1."""
    )


@estimator(method_named("multilevel"))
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


@estimator(method_named("landweber"))
class ProjectedLandweber(Deblurrer):
    r"""Projected gradient steps of one fixed length.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, with steps
    of length :math:`1 / \|H\|` for the Hessian :math:`H`. It is steady and slow: a baseline for
    :class:`ProjectedBarzilaiBorwein`.

    References
    ----------
    B. Eicke, "Iteration methods for convexly constrained ill-posed problems in Hilbert space".

    Examples
    --------
    >>> from skdeblur import ProjectedLandweber, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> ProjectedLandweber(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """


@estimator(method_named("projected_gradient"))
class ProjectedGradient(Deblurrer):
    r"""Steepest descent, projected on the bounds.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds, with a line
    search in each step. It is a baseline for :class:`ProjectedBarzilaiBorwein`.

    References
    ----------
    C. R. Vogel, "Computational Methods for Inverse Problems".

    Examples
    --------
    >>> from skdeblur import ProjectedGradient, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> ProjectedGradient(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """


@estimator(method_named("gpcg"))
class GPCG(Deblurrer):
    r"""Gradient projection and conjugate gradients, in turns.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` within the bounds. Projected
    gradient steps choose the pixels that rest on a bound, and conjugate gradients solve for the
    others. One iteration is a round of both.

    References
    ----------
    J. Moré and G. Toraldo, "On the solution of large quadratic programming problems with bound
    constraints".

    Examples
    --------
    >>> from skdeblur import GPCG, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> GPCG(psf.box(3), noise_level=2).fit(blurred).result_.stop_reason
    'discrepancy'
    """


@estimator(method_named("richardson_lucy"))
class RichardsonLucy(Deblurrer):
    r"""Richardson-Lucy iteration that handles the border and knows when to stop.

    Repeats :math:`f \leftarrow f \, K^T(h / Kf) / K^T 1`, which raises the Poisson likelihood.
    Negative data is lifted by a constant background. For scikit-image's own numbers, see
    :func:`skdeblur.restoration.richardson_lucy`.

    References
    ----------
    D. Biggs and M. Andrews, "Acceleration of iterative image restoration algorithms".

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
