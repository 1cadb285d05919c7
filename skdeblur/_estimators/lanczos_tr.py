"""The Lanczos trust-region estimator."""

from typing import Any, ClassVar

from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.lanczos_tr import lanczos_trust_region
from .._solvers.preconditioners import PRECONDITIONERS
from ..operators import Operator
from .base import Deblurrer
from .declare import estimator, inherited, one_of, parameter


@estimator
class LanczosTrustRegion(Deblurrer):
    r"""A trust region with conjugate gradients inside it and Lanczos on its boundary.

    Minimises :math:`\frac12\|Kf - h\|^2 + \frac12\nu\|\nabla f\|^2` by steps of limited length,
    and stops early so as not to fit the noise. It has no bounds, so the result may be negative.

    {parameters}

    {attributes}

    References
    ----------
    Z. Wen and Y. Wang, "A new trust region algorithm for image restoration".

    Examples
    --------
    >>> from skdeblur import LanczosTrustRegion, datasets, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> model = LanczosTrustRegion(psf.box(3), noise_level=2, preconditioner="circulant")
    >>> model.fit(blurred).result_.stop_reason
    'discrepancy'
    """

    bounds: ClassVar[Any] = None  # type: ignore[misc]
    epsilon: float = inherited(
        1e-5, "Stop once the gradient is this share of the first one. 0 turns it off."
    )
    preconditioner: str | None = parameter(
        None,
        '{"diagonal", "circulant"} or None',
        one_of(None, *PRECONDITIONERS),
        """``"diagonal"`` evens out weights and badly scaled columns. ``"circulant"`` inverts the
        blur by FFT, short of the frequencies that hold only noise: it takes fewer steps, but needs
        an operator that is a blur.""",
    )
    subproblem: str = parameter(
        "lanczos",
        '{"lanczos", "steihaug"}',
        one_of("lanczos", "steihaug"),
        """What happens when conjugate gradients reach the edge of the region: ``"lanczos"`` goes
        on to find the best step along it, and ``"steihaug"`` stops there.""",
    )

    def _check_operator(self, operator: Operator) -> None:
        if self.preconditioner == "circulant" and operator._typical_psf is None:
            raise ValueError(
                f"LanczosTrustRegion with preconditioner='circulant' needs a PSF, or an operator "
                f"that blurs like one; got {operator!r}. Use preconditioner='diagonal' or None."
            )

    def _iterates(self, problem: Problem) -> Iterates:
        precondition = (
            PRECONDITIONERS[self.preconditioner](problem) if self.preconditioner else None
        )
        truncate = self.subproblem == "steihaug"
        return lanczos_trust_region(problem, self.epsilon, precondition, truncate)
