"""The hybrid multilevel and active set estimator."""

from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.multilevel import multilevel_active_set
from .base import Deblurrer
from .declare import estimator, inherited, number, parameter


@estimator
class MultilevelActiveSet(Deblurrer):
    r"""LSQR from coarse grids to fine ones, then an active set method for the bounds.

    Fits :math:`\|Kf - h\|` down to the noise level on each grid, with an edge-preserving
    diffusion after each. A second phase then meets the noise level again within the bounds, and
    frees or fixes many pixels at a time. See :doc:`/methods/multilevel`.

    {parameters}

    {attributes}

    References
    ----------
    "A hybrid multilevel-active set method for large box-constrained discrete ill-posed inverse
    problems".

    Examples
    --------
    >>> from skdeblur import MultilevelActiveSet, datasets, psf
    >>> sharp, kernel = datasets.geometric(128), psf.gaussian(2.0)
    >>> blurred = datasets.blur(sharp, kernel, noise_level=2.0, rng=0)
    >>> restored = MultilevelActiveSet(bounds=(0, 255)).restore(blurred, kernel)
    >>> bool((restored - sharp).std() < 0.7 * (blurred - sharp).std())
    True
    """

    tau: float | None = inherited(
        1.0,
        """Stop once the RMS residual is at most ``tau * noise_level``, or stalls. None turns both
        off on the finest level only. With ``nu="auto"`` it also scales the noise that `nu` is
        derived from.""",
    )
    levels: int = parameter(
        3,
        "int",
        number(at_least=1, whole=True),
        """How many grids, the image's own included. Each halves the axes of 8 pixels or more, so a
        small image may get fewer.""",
    )

    def _iterates(self, problem: Problem) -> Iterates:
        return multilevel_active_set(problem, int(self.levels), self.epsilon)
