"""Total variation as a split-off term.

A pixel's gradient is the RMS of its forward and backward differences, over all axes and channels.
One-sided differences alone would change the result when the image is flipped.
"""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.splitting import RELAXATION, kept_share, pull_gradients, relax_gradients
from .._kernels.threads import run_spread
from .._typing import Array, Region


class GradientState:
    """The Douglas-Rachford state of the gradients on a grid of (channels, *space).

    Within `scene` they are soft-thresholded, or halved if `threshold` is None, which is the step of
    a quadratic penalty. Beyond it they are free.
    """

    def __init__(self, x: Array, scene: Region, threshold: float | None, wrap: bool) -> None:
        shape = x.shape[1:]
        self.axes = [(size, math.prod(shape[i + 1 :]), wrap) for i, size in enumerate(shape)]
        self.states = np.zeros((len(x), len(shape), 2, *shape), x.dtype)
        self.kept, self.squares = np.zeros((2, *shape), x.dtype)
        self.started, self.threshold = False, threshold
        self.inside = np.zeros(shape, np.uint8)
        self.inside[scene] = 1

    def _sweep(self, loop: Callable[..., None], image: Array, last: object) -> None:
        for channel, states in zip(image, self.states, strict=True):
            for axis, (ahead, behind) in zip(self.axes, states, strict=True):
                pieces = channel.size // (axis[1] if axis[1] > 1 else axis[0])
                arrays = (array.ravel() for array in (channel, ahead, behind, self.kept))
                run_spread(loop, pieces, channel.size, axis, *arrays, last)

    def relax(self, x: Array) -> None:
        """Move the state towards the gradients of `x`."""
        # From zero, the first move lands on the gradients themselves.
        self._sweep(relax_gradients, x if self.started else x / RELAXATION, self.squares.ravel())
        self.started = True
        if self.threshold is None:
            self.kept[...], self.squares[...] = 1 - np.float32(0.5) * self.inside, 0
        else:
            # Both differences are summed, not averaged, so magnitudes come out larger by √2.
            kept_share(self.kept, self.squares, self.inside, self.threshold * math.sqrt(2))

    def pull(self, out: Array, weight: float) -> None:
        """Add the right-hand side that goes with ``weight`` times the Laplacian."""
        self._sweep(pull_gradients, out, out.dtype.type(weight / 2))
