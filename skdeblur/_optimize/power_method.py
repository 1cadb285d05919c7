"""The size of a matrix that is known only by its products."""

from collections.abc import Callable

import numpy as np

from .._backend.kernels.vector import norm
from .._typing import Array

_STEPS = 4  # each costs two products, and callers need the size only roughly


def largest_eigenvalue(product: Callable[[Array, Array], None], x: Array) -> float:
    """A lower bound for a positive semi-definite ``product(x, out)``. It overwrites the start."""
    out, size = np.empty_like(x), norm(x)
    for _ in range(_STEPS):
        if size == 0:
            break
        x /= size
        product(x, out)
        x, out, size = out, x, norm(out)
    return size
