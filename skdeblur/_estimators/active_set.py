"""The regularizing active set estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._checks import check_choice
from .._input.batch import Stack
from .._input.picture import Picture
from .._problem.calibration import Calibration
from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.active_set import HEADROOM, Model, needed_nu, regularizing_active_set
from ..noise._impulsive import patches_without_impulses, without_leftovers
from ..operators import Operator, as_operator
from .base import Deblurrer
from .blur import Blur
from .declare import estimator, inherited, number, parameter

# Higher powers of a residual leave the range of float64.
_HIGHEST_POWER = 20


def _as_penalty(name: str, value: Any) -> str | Operator:
    if isinstance(value, str):
        return check_choice(name, value, ("identity", "gradient"))
    try:
        return as_operator(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be 'identity', 'gradient', an operator or a matrix; as_operator says: "
            f"{error}"
        ) from None


@estimator
class RegularizingActiveSet(Deblurrer):
    r"""Newton steps on an :math:`\ell_p`-:math:`\ell_q` model, with a shrinking penalty.

    Minimises :math:`\frac12\|Kf - h\|_p^p + \frac12\nu\|L(f - f^0)\|_q^q` within the bounds,
    where :math:`f^0` is a rough first restoration. ``p=1`` ignores hot pixels and salt and
    pepper; ``q=1`` with ``penalty="gradient"`` keeps edges sharp. See :doc:`/methods/active_set`.

    {parameters}

    {attributes}

    References
    ----------
    Y. Wang, J. Cao, Y. Yuan, C. Yang and N. Xiu, "Regularizing active set method for
    nonnegatively constrained ill-posed multichannel image restoration problem".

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

    epsilon: float = inherited(
        1e-3,
        """Stop once an iteration changes both the residual's p-th power and the objective by less
        than this share. 0 turns it off.""",
    )
    nu: float | str = inherited(
        "auto",
        """The first weight ν of the penalty, for the image divided by its peak. ``"auto"`` starts
        well above what the noise needs.""",
    )
    p: float = parameter(
        2.0,
        "float",
        number(above=0, at_most=_HIGHEST_POWER),
        """Power of the residual. Below 2, outliers count less, and impulses are left out of the
        noise level and of the residual that `tau` judges.""",
    )
    q: float = parameter(
        2.0,
        "float",
        number(above=0, at_most=_HIGHEST_POWER),
        "Power of the penalty. At 1 or below it favours few, large entries of ``L(f - f⁰)``.",
    )
    penalty: Any = parameter(
        "identity",
        '{"identity", "gradient"}, operator or matrix',
        _as_penalty,
        "The matrix L. One of your own acts on each channel of the restored image.",
    )
    nu_decay: float = parameter(
        0.5,
        "float",
        number(above=0, at_most=1),
        """Factor on ν after each iteration; 1 keeps it fixed. Unless `tau` is None, ν stops
        shrinking at what the noise needs.""",
    )

    def _iterates(self, problem: Problem) -> Iterates:
        penalty = _as_penalty("penalty", self.penalty)
        model = Model(
            float(self.p), float(self.q), penalty, float(self.nu_decay), isinstance(self.nu, str)
        )
        return regularizing_active_set(problem, model)

    def _automatic_nu(self, noise: float, calibration: Calibration) -> float:
        # A weight that is not going to shrink starts where it would have ended.
        return (HEADROOM if self.nu_decay < 1 else 1) * needed_nu(noise, self.p, self.q)

    def _calibrate(self, pictures: Sequence[Picture], blur: Blur) -> Calibration:
        if self.p >= 2 or blur.typical_psf is None:
            return super()._calibrate(pictures, blur)
        patches = patches_without_impulses([(p.values, p.mask) for p in pictures])
        calibration = super()._calibrate([Picture(*patch) for patch in patches], blur)
        if not isinstance(self.noise_level, str):
            return calibration
        return replace(calibration, noise=without_leftovers(calibration.noise, patches))

    def _runs_side_by_side(self, stack: Stack, blur: Blur) -> bool:
        return isinstance(self.penalty, str) and super()._runs_side_by_side(stack, blur)
