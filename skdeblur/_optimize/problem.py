"""The problem that every solver is handed."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._backend.arrays import AnyArray
from .._backend.kernels import in_bands, maximum
from .._backend.kernels.descent import weigh
from .._backend.kernels.vector import Bound, Bounds, dot, subtract_data
from .._priors.penalties import Roughness
from .._priors.smoothing import smooth
from .._typing import Array, Region, Shape
from ..operators._base import ChannelOperator

# The start must hold next to no noise, or it would meet the discrepancy as it stands.
START_SMOOTHING = 2.0
_CHANCE_FIT = 0.05  # a flat scene that explains a smaller share of the data does so by chance


@dataclass
class Tally:
    """Products with the operator or its adjoint so far."""

    products: int = 0


def extend_from_frame(image: Array, frame: Region, shape: Shape, mode: Any = "edge") -> Array:
    """Continue an image from `frame` to a scene of `shape`, by a mode of ``numpy.pad``."""
    margins = [(part.start, n - part.stop) for part, n in zip(frame, shape, strict=True)]
    return np.pad(image, margins, mode)


@dataclass(frozen=True)
class Problem:
    """Find a scene x within the bounds for which ``root_weights * (K x - data)`` is only noise.

    Every array is C-contiguous, of one dtype, and has channels along a first axis, even if there
    is one. The data is divided by its peak. With the unknown boundary the scene is larger than the
    data. Solvers that go through `residual`, `forward` and `adjoint` need not know of any of that,
    nor of masks, photon noise or clipped pixels.
    """

    operator: ChannelOperator
    #: Finite everywhere: bad pixels hold a guess.
    data: Array
    #: Standard deviation of the weighted residual of the true scene.
    noise: float
    #: Zero on bad pixels, else `noise` over that pixel's own standard deviation.
    root_weights: Bound = 1.0
    #: Cap on the residual: zero where the data means "at least this bright", else infinite.
    residual_cap: Bound = math.inf
    lower: Bound = -math.inf
    upper: Bound = math.inf
    nu: float = 0.0
    #: What `nu` weighs. Like `tally`, it is shared with the problems that derive from this one.
    roughness: Roughness = field(default_factory=Roughness)
    #: From the darkest to the brightest, roughly, in the scene.
    contrast: float = 1.0
    #: The share of the noise's variance that is not white.
    correlated: float = 0.0
    #: The RMS residual to stop at, τ times `noise`; None when τ is turned off.
    target: float | None = None
    #: For a solver that follows the likelihood: where the model is m, the variance is further
    #: multiplied by ``least + gain * max(m + shift, 0)``, with these three.
    variance: tuple[Bound, Bound, Bound] = (1.0, 0.0, 0.0)
    #: Shared by the problems that ``dataclasses.replace`` derives from this one.
    tally: Tally = field(default_factory=Tally)

    @cached_property
    def n_good(self) -> int:
        """How many pixels measure the noise: those that are neither bad nor clipped."""
        counted = np.greater(self.root_weights, 0) & np.greater(self.residual_cap, 0)
        return max(int(np.count_nonzero(counted)) * (self.data.size // counted.size), 1)

    @property
    def bounds(self) -> Bounds:
        return self.lower, self.upper

    @property
    def is_clipped(self) -> bool:
        return isinstance(self.residual_cap, AnyArray)

    @property
    def rounding_level(self) -> float:
        """The share of the first gradient below which a gradient has no digit to guide a step."""
        return 2 * float(np.finfo(self.data.dtype).eps)

    def rms(self, squared_norm: float) -> float:
        """The figure that is compared with `target`, from a residual's squared norm."""
        return (maximum(0.0, squared_norm) / self.n_good) ** 0.5

    def new_scene(self) -> Array:
        return np.empty(self.operator.input_shape, self.data.dtype, like=self.data)

    def new_image(self) -> Array:
        return np.empty_like(self.data)

    def blur(self, x: Array, out: Array) -> None:
        """``out = K x``, with no weights."""
        self.tally.products += 1
        self.operator.forward(x, out)

    def blur_adjoint(self, y: Array, out: Array) -> None:
        """``out = Kᵀ y``, with no weights."""
        self.tally.products += 1
        self.operator.adjoint(y, out)

    def forward(self, x: Array, out: Array) -> None:
        """``out = A x``, for the weighted operator ``A = root_weights * K``."""
        self.blur(x, out)
        if isinstance(self.root_weights, AnyArray):
            weigh(out, 1.0, self.root_weights, out)

    def adjoint(self, y: Array, out: Array) -> None:
        """``out = Aᵀ y``."""
        is_weighted = isinstance(self.root_weights, AnyArray)
        self.blur_adjoint(y * self.root_weights if is_weighted else y, out)

    def residual(self, x: Array, out: Array) -> float:
        """Write the weighted residual of `x` to `out`, and return its squared norm.

        Without clipped pixels it moves by ``A s`` when `x` moves by s. With them, the norm after
        such an update is an upper bound of the true one, so a step that lowers it still descends.
        """
        self.blur(x, out)
        return subtract_data(out, self.data, self.root_weights, self.residual_cap)

    def project(self, x: Array) -> Array:
        """Move `x` into the bounds, in place."""
        in_bands(np.clip, x, self.lower, self.upper, out=x)
        return x

    def start(self) -> Array:
        """A feasible first scene: the smoothed data, or else the best flat one."""
        if (operator := self.operator).typical_psf is not None:
            smoothed = smooth(self.data, START_SMOOTHING)
            return self.project(extend_from_frame(smoothed, operator.frame, operator.input_shape))
        x, response = np.full_like(self.new_scene(), 1), self.new_image()
        self.forward(x, response)
        data = self.data * self.root_weights
        power, along = dot(response, response), dot(response, data)
        # A wavelet is all but blind to a flat scene, which would have to be huge to fit by chance.
        by_chance = data.min() < 0 and along**2 < _CHANCE_FIT * power * dot(data, data)
        x *= along / power if power > 0 and not by_chance else 0
        return self.project(x)
