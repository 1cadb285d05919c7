"""The Richardson-Lucy estimator."""

from typing import ClassVar

import numpy as np

from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.richardson_lucy import richardson_lucy
from ..operators import Operator
from .base import Deblurrer
from .declare import estimator, inherited, one_of, parameter

# The noisy wings of a measured PSF may dip this far below zero, relative to its peak.
_TOLERATED_DIP = 0.05


@estimator
class RichardsonLucy(Deblurrer):
    r"""Richardson-Lucy iteration that handles the border and knows when to stop.

    Repeats :math:`f \leftarrow f \, K^T(h / Kf) / K^T 1`, which raises the Poisson likelihood.
    Negative data is lifted by a constant background. For scikit-image's own numbers, see
    :func:`skdeblur.restoration.richardson_lucy`.

    {parameters}

    {attributes}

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

    nu: ClassVar[float] = 0.0  # type: ignore[misc]
    epsilon: float = inherited(
        1e-6, "Stop once a step changes the image by this share of its norm. 0 turns it off."
    )
    accelerate: bool = parameter(
        True, "bool", one_of(False, True), "Extrapolate along the last change, for fewer steps."
    )

    def _check_operator(self, operator: Operator) -> None:
        spike, response = np.zeros(operator.input_shape, np.float32), operator._typical_psf
        if response is None:
            spike.flat[spike.size // 2] = 1
            response = operator.forward(spike)
        if response.min() < -_TOLERATED_DIP * response.max():
            raise ValueError(
                f"RichardsonLucy needs a psf or operator without negative entries; got {operator} "
                f"with one of {response.min():.3g}. Any other method takes it, such as 'pbb'."
            )

    def _iterates(self, problem: Problem) -> Iterates:
        return richardson_lucy(problem, self.accelerate)
