"""The trust-region subproblem for a tridiagonal matrix, by Newton's method on its multiplier."""

import numpy as np
import scipy

from .._typing import Array

_RADIUS_TOLERANCE = 1e-8  # Newton's method doubles its digits, so they are cheap
_MOST_STEPS = 100  # reached only where rounding stops the progress


def minimise_in_ball(
    diagonal: Array, off_diagonal: Array, gradient: Array, radius: float, multiplier: float = 0.0
) -> tuple[Array, float]:
    """Minimise ``gᵀu + ½ uᵀT u`` over ``‖u‖ ≤ radius``, for a positive semi-definite T.

    Returns u, and the λ of ``(T + λ) u = -g``. Given a `multiplier`, which must not be above λ,
    the search starts there. In least squares g lies in the range of T, so there is no hard case.
    """
    bands = np.array([diagonal, np.append(off_diagonal, 0.0)])
    # Below this shift, rounding may leave a singular T indefinite.
    least_shift = 1e-14 * max(diagonal.max(), float(np.linalg.norm(gradient)) / radius)
    u = np.zeros_like(gradient)
    for _ in range(_MOST_STEPS):
        bands[0] = diagonal + multiplier
        factor, failed = scipy.linalg.lapack.dpbtrf(bands, lower=1)
        if failed:
            multiplier = max(4 * multiplier, least_shift)
            continue
        u = scipy.linalg.lapack.dpbtrs(factor, -gradient, lower=1)[0]
        length = float(np.linalg.norm(u))
        if length <= (1 + _RADIUS_TOLERANCE) * radius:
            return u, multiplier
        unit = u / length
        multiplier += (length / radius - 1) / float(
            unit @ scipy.linalg.lapack.dpbtrs(factor, unit, lower=1)[0]
        )
    # Rounding has swallowed the change of the multiplier.
    return u * (radius / (float(np.linalg.norm(u)) or 1.0)), multiplier
