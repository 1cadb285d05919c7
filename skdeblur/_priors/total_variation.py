"""Total variation and the bounds, as split-off terms.

A pixel's gradient is the RMS of its forward and backward differences, over all axes and channels.
One-sided differences alone would change the result when the image is flipped.
"""

import math

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels.grid import Grid
from .._backend.kernels.splitting import gather_pull, relax_gradients
from .._backend.kernels.threads import in_bands
from .._backend.kernels.vector import Bound, as_bound
from .._typing import Array, Region

_PASSES = 3  # the work of each kernel, in plain vector passes


class SplitTerms:
    """Their Douglas-Rachford states, on a grid that holds the `scene` and its `bounds`.

    Within the scene, gradients are soft-thresholded, or halved if `threshold` is None, which is the
    step of a quadratic penalty. Beyond it they are free.
    """

    def __init__(
        self,
        grid: Grid,
        x: Array,
        scene: Region,
        bounds: tuple[Bound, Bound],
        threshold: float | None,
        wraps: bool,
    ) -> None:
        self.grid, self.scene, self.wraps = grid, grid.window(scene), int(wraps)
        self.bounds = tuple(map(as_bound, bounds))
        self.gradients, self.bounded = grid.zeros(2 * len(grid.shape) - 2), grid.zeros()
        everywhere = (-math.inf, math.inf)
        limits = [
            e if isinstance(b, AnyArray) else b
            for b, e in zip(self.bounds, everywhere, strict=True)
        ]
        in_bands(np.clip, x, *limits, out=self.bounded)
        if any(isinstance(bound, AnyArray) for bound in bounds):
            np.clip(start := grid.view(self.bounded)[scene], *bounds, out=start)
        # Both differences are summed, not averaged, so magnitudes come out larger by √2.
        self.shrinkage = (0.0, 0.5) if threshold is None else (float(threshold) * math.sqrt(2), 0.0)

    def pull(
        self, x: Array, rate: float, identity: float, laplacian: float, out: Array, spare: Array
    ) -> None:
        """Move the states by `rate` towards `x`, and write the right-hand side for the weights."""
        grid, numbers = self.grid, (rate, *self.shrinkage)
        grid.sweep(
            relax_gradients, _PASSES, self.scene, self.wraps, x, self.gradients, spare, numbers
        )
        terms = (self.gradients, spare, laplacian / 2), (self.bounded, *self.bounds, identity)
        grid.sweep(gather_pull, _PASSES, self.scene, out, x, *terms, rate)
