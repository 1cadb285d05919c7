"""The total-variation estimator."""

import math
from typing import ClassVar

from .._problem.calibration import Calibration
from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.tv import total_variation
from .base import Deblurrer
from .declare import estimator, inherited

PENALISED_TAU = 'A factor on the noise that ``nu="auto"`` is derived from. None is the same as 1.'
CHANGE_EPSILON = """Stop once a step changes the image by this share of its variation about the
    mean. 0 turns it off."""


# The likelihood of exponentially distributed gradients asks for noise² / detail, and a wide PSF
# for less, as it averages the noise. The factor and the power are fitted to scikit-image's
# pictures under nine PSFs and three noise levels, where they lose 0.1 dB against the best weight.
_FACTOR = 0.83
POWER = 0.8


def total_variation_weight(noise: float, calibration: Calibration) -> float:
    """The weight that suits `noise`, both for a unit peak."""
    contrast, detail = (
        v / calibration.peak for v in (calibration.contrast, calibration.noise.detail)
    )
    # The magnitude over several channels is larger than that of one, and pulls less on each.
    channels = math.sqrt(len(calibration.noise.channels))
    # Each further axis gives noise more room, and the spectral fit takes more of it for detail.
    axes = (calibration.ndim / 2) ** 2
    ratio = noise**2 * calibration.focus / (detail * contrast)
    return _FACTOR * calibration.gain * channels * axes * contrast * ratio**POWER


@estimator
class TotalVariation(Deblurrer):
    r"""Least squares with a total-variation penalty, which keeps edges sharp.

    Minimises :math:`\frac12\|Kf - h\|^2 + \nu\sum_i |\nabla f|_i` within the bounds by ADMM, in
    any number of dimensions. The gradient's magnitude is taken over all channels, so their edges
    coincide.

    {parameters}

    {attributes}

    References
    ----------
    L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms".

    M. Almeida and M. Figueiredo, "Deconvolving images with unknown boundaries using the
    alternating direction method of multipliers".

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

    _stops_by_discrepancy: ClassVar[bool] = False

    tau: float | None = inherited(1.0, PENALISED_TAU)
    epsilon: float = inherited(3e-3, CHANGE_EPSILON)
    nu: float | str = inherited(
        "auto", "Weight ν of the total variation, for the image divided by its peak."
    )

    def _automatic_nu(self, noise: float, calibration: Calibration) -> float:
        return total_variation_weight(noise, calibration)

    def _iterates(self, problem: Problem) -> Iterates:
        return total_variation(problem)
