"""The step that total variation, plug-and-play and Wiener share.

It moves towards the minimiser of ``data term + ½ xᵀ(identity + laplacian · ∇ᵀ∇)x - pullᵀx``, and
reaches it when repeated.
"""

from abc import ABC, abstractmethod
from itertools import islice

import numpy as np
from scipy import fft

from .._kernels.splitting import relax_data, solve_spectra
from .._kernels.vector import Bound, dot, update
from .._priors.roughness import add_laplacian
from .._priors.smoothing import smooth
from .._problem.problem import START_SMOOTHING, Problem, extend_from_frame
from .._typing import Array, Region, Shape
from ..noise._fit import colour
from ..operators._convolution import Convolution
from ..operators._fourier import (
    fast_shape,
    frequencies,
    from_spectrum,
    radial_frequency,
    to_spectrum,
    transfer_function,
)
from .cg import ConjugateGradients

# Free pixels round the scene, which keep its opposite sides from seeing each other.
_GUARD = 4
# Some white noise must remain, for the weights to act on.
_MOST_CORRELATED = 0.9
_CG_STEPS = 8  # more solve one step better, but the next moves the goal anyway
_CG_REDUCTION = 0.1  # of the gradient, for the same reason
_DISTRUST = 0.01  # added to the PSF's power, since the border and the holes are not as it says


def laplacian_symbol(axes: tuple[Array, ...]) -> Array:
    """What ∇ᵀ∇ multiplies a wave by, given its frequency along each axis."""
    return sum(4 * np.sin(np.pi * axis) ** 2 for axis in axes)  # type: ignore[return-value]


class DataStep(ABC):
    """Works on a grid of (channels, *space) that holds the scene, and maybe more."""

    #: The current solution.
    x: Array
    #: Where the scene lies in the grid.
    scene: Region
    #: Whether differences go round the grid's ends.
    wraps: bool
    #: `Problem.rms` of the residual of `x`.
    misfit: float

    def on_grid(self, value: Bound, outside: float) -> Bound:
        """Extend an array over the scene to the grid."""
        if not isinstance(value, np.ndarray):
            return value
        extended = np.full(self.x.shape, outside, self.x.dtype)
        extended[self.scene] = value
        return extended

    @abstractmethod
    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        """`coupling`, at most 1, is how firmly the data is held in any one step.

        A lower value fills in what was not observed sooner, and fits the rest later.
        """

    @abstractmethod
    def solve(self, pull: Array) -> None:
        """Update `x` and `misfit`. It may overwrite `pull`."""


class FourierStep(DataStep):
    """For a convolution: weights and the boundary are split off, and the FFT does the rest."""

    wraps = True

    def __init__(self, problem: Problem, blur: Convolution) -> None:
        self.problem, dtype = problem, problem.data.dtype
        self.grid: Shape = blur.shape
        if blur.boundary == "unknown":
            self.grid = fast_shape(tuple(size + 2 * _GUARD for size in blur.input_shape))
        shape = (len(problem.data), *self.grid)
        sizes = problem.operator.input_shape
        self.scene = tuple(
            slice((g - n) // 2, (g + n) // 2) for g, n in zip(shape, sizes, strict=True)
        )
        frame = tuple(
            slice(scene.start + part.start, scene.start + part.stop)
            for scene, part in zip(self.scene, problem.operator.frame, strict=True)
        )
        self.data = extend_from_frame(problem.data, frame, shape)
        self.weights = np.zeros(shape, dtype)
        self.weights[frame] = np.square(problem.root_weights)
        self.ceiling = problem.ceiling
        if isinstance(self.ceiling, np.ndarray):
            self.ceiling = extend_from_frame(self.ceiling, frame, shape)
        self.transfer = transfer_function(blur.psf, self.grid, dtype)
        self.x = smooth(self.data, START_SMOOTHING)
        if problem.initial is not None:
            self.x = extend_from_frame(problem.initial, frame, shape)
        self.state = self.data.copy()
        #: The blurred scene plus the correlated noise.
        self.expected: Array | None = None
        self._measure_misfit()

    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        dtype, share = self.x.dtype, min(self.problem.correlated, _MOST_CORRELATED)
        # The weights go with the white noise only, and the rest is solved for along with the scene.
        firmness = (1 - share) / (1 / coupling - share)
        if self.expected is not None and firmness != self.firmness:
            residual = np.minimum(self.expected - self.data, self.ceiling)
            self.state = self.expected - self.weights * residual / dtype.type(firmness)
        self.firmness: float = firmness
        correlated = share * colour(radial_frequency(self.grid, dtype)) if share else 0.0
        trust = 1 / (1 / coupling - share + correlated)
        symbol = trust * (self.transfer.real**2 + self.transfer.imag**2) + identity
        if laplacian:
            symbol += laplacian * laplacian_symbol(frequencies(self.grid, dtype))
        self.filters = (self.transfer, trust / symbol, 1 / symbol, trust * correlated)

    def solve(self, pull: Array) -> None:
        problem = self.problem
        if self.expected is None:
            self.expected = np.empty_like(self.x)
        for channel in range(len(pull)):
            data = to_spectrum(self.state[channel], self.grid)
            scene = to_spectrum(pull[channel], self.grid)
            solve_spectra(data, scene, *self.filters)
            from_spectrum(scene, self.grid, out=self.x[channel])
            from_spectrum(data, self.grid, out=self.expected[channel])
        problem.tally.products += 2
        terms = (self.data, self.weights, self.ceiling, self.firmness)
        self.misfit = problem.rms(relax_data(self.state, self.expected, *terms))
        if problem.correlated:
            self._measure_misfit()

    def _measure_misfit(self) -> None:
        problem = self.problem
        self.misfit = problem.rms(problem.residual(self.x[self.scene].copy(), problem.new_image()))


class ConjugateStep(DataStep):
    """For any operator: a few conjugate gradient steps from the last solution.

    The preconditioner is the same system for the typical PSF, under the cosine transform.
    """

    wraps = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x, self.residual = problem.start(), problem.new_image()
        self.scene = tuple(slice(0, size) for size in self.x.shape)
        self.misfit = problem.rms(problem.residual(self.x, self.residual))
        self.power = None
        if (psf := problem.operator.typical_psf) is not None:
            shape = self.x.shape[1:]
            power = np.abs(transfer_function(psf, tuple(2 * n for n in shape), self.x.dtype)) ** 2
            for axis, size in enumerate(shape[:-1]):  # cosines hold both signs of a frequency
                power = (power.take(range(size), axis) + power.take(range(0, -size, -1), axis)) / 2
            self.power = power[..., : shape[-1]]

    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        self.identity, self.laplacian = identity, laplacian
        if self.power is not None:
            axes = np.ix_(*(np.arange(n, dtype=self.x.dtype) / (2 * n) for n in self.power.shape))
            self.inverse = 1 / (
                self.power + identity + laplacian * laplacian_symbol(axes) + _DISTRUST
            )

    def _precondition(self, out: Array, gradient: Array) -> float:
        axes = range(1, gradient.ndim)
        spectrum = fft.dctn(gradient, axes=axes, norm="ortho") * self.inverse
        out[...] = fft.idctn(spectrum, axes=axes, norm="ortho", overwrite_x=True)
        return dot(out, gradient)

    def _hessian(self, direction: Array, response: Array, out: Array) -> None:
        self.problem.forward(direction, response)
        self._normal(direction, response, out)

    def _normal(self, x: Array, response: Array, out: Array) -> None:
        self.problem.adjoint(response, out)
        update(out, 1, self.identity, x)
        if self.laplacian:
            add_laplacian(out, self.laplacian, x)

    def solve(self, pull: Array) -> None:
        problem, precondition = self.problem, None if self.power is None else self._precondition
        cg = ConjugateGradients(problem, self._hessian, precondition)
        self._normal(self.x, self.residual, cg.direction.x)
        update(pull, -1, 1, cg.direction.x)  # now the gradient
        for length in islice(cg.lengths(pull, _CG_REDUCTION), _CG_STEPS):
            update(self.x, 1, length, cg.direction.x)
        self.misfit = problem.rms(problem.residual(self.x, self.residual))


def data_step(problem: Problem) -> DataStep:
    """The quickest step that suits the problem's operator."""
    blur = problem.operator.single
    if isinstance(blur, Convolution) and blur.boundary in ("unknown", "periodic"):
        return FourierStep(problem, blur)
    return ConjugateStep(problem)
