"""The regularizing active set estimator."""

from typing import Any

from .._methods.active_set import ACTIVE_SET
from .base import Deblurrer
from .declare import Auto, documented, estimator


@estimator(ACTIVE_SET)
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
