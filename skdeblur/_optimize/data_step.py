"""The step that total variation, plug-and-play and Wiener share.

It moves towards the minimiser of ``data term + ½ xᵀ(identity + laplacian · ∇ᵀ∇)x - rhsᵀx``, and
reaches it when repeated. The data term's *state* is its variable in Douglas-Rachford splitting.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._backend.arrays import as_bound
from .._backend.kernels import copy_in_bands, dot, update
from .._backend.kernels.grid import Grid
from .._backend.kernels.jit import is_plain
from .._backend.kernels.splitting import RELAXATION, relax_data, solve_columns
from .._priors.penalties import add_laplacian
from .._priors.smoothing import smooth
from .._typing import Array, Region, Shape
from ..noise._fit import colour
from ..operators._base import centred
from ..operators._convolution import Convolution, is_separable
from ..operators._fourier import (
    Transform,
    compiled_transform,
    fast_shape,
    frequencies,
    from_spectrum,
    laplacian_symbol,
    radial_frequency,
    to_spectrum,
    transfer_function,
)
from ..operators._space_variant import SpaceVariant, rms_psf
from .krylov import Preconditioner, scaling
from .problem import START_SMOOTHING, Problem, extend_from_frame

# Free pixels round the scene, which keep its opposite sides from seeing each other.
_MARGIN = 4
# The pixels' weights act on the white share of the noise, so some must remain.
_MOST_CORRELATED = 0.9
_CG_STEPS = 8  # more are wasted, as the next step has another right-hand side
_CG_REDUCTION = 0.1  # of the gradient, for the same reason
# A product with a grid of PSFs is dear, and neither a JPEG nor an estimate rewards an exact
# solve. ADMM then takes one step a solve, and one more after every so many solves, under a coupling
# that is so many times stiffer. A denoiser's round takes a few.
_HASTY_SOLVES, _STIFFER, _FEW_CG_STEPS = 20, 5.0, 2
_POWER_OFFSET = 0.005  # added to |H|², since a convolution models neither border nor holes


def circulant_inverse(
    psf: Array, grid: Shape, identity: float, laplacian: float, like: Array
) -> Preconditioner:
    """M is ``KᵀK + identity + laplacian · ∇ᵀ∇``, for a blur K that is periodic on `grid`."""
    power = np.abs(transfer_function(psf, grid, like.dtype, like=like)) ** 2
    roughness = laplacian * laplacian_symbol(frequencies(grid, like.dtype, like))
    inverse = 1 / (power + identity + roughness)

    def precondition(out: Array, gradient: Array) -> float:
        for channel, target in zip(gradient, out, strict=True):
            spectrum = to_spectrum(channel, grid)
            spectrum *= inverse
            from_spectrum(spectrum, grid, target.shape, target)
        return dot(out, gradient)

    return precondition


class CompiledSystem:
    """Like `SpectralSystem`, but in place, and it solves inside the first axis's transform."""

    def __init__(self, grid: Grid, psf: Array, is_correlated: bool, transform: Transform) -> None:
        space, dtype = grid.shape[1:], grid.dtype
        self.channels, self.transform = grid.shape[0], transform
        first, *others = frequencies(space, dtype)
        self.filters = (
            transform.arrange(transfer_function(psf, space, dtype)),
            laplacian_symbol((first.ravel(),)),
            transform.arrange(laplacian_symbol(tuple(others))),
            transform.arrange(colour(radial_frequency(space, dtype)))
            if is_correlated
            else np.empty(0, dtype),
        )

    def set_weights(self, *weights: float) -> None:
        self.weights = weights

    def solve(self, data: Array, rhs: Array, fit: Array) -> None:
        arrays = (array.reshape(self.channels, -1) for array in (data, rhs, fit))
        for source, scene, blurred in zip(*arrays, strict=True):
            given, out = (source, scene), (blurred, scene)
            self.transform.mix(solve_columns, given, out, self.filters, self.weights)

    def blur(self, x: Array, out: Array) -> None:
        for scene, blurred in zip(*(a.reshape(self.channels, -1) for a in (x, out)), strict=True):
            self.transform.filter(scene, self.filters[0], blurred, self.transform, blurred)


class SpectralSystem:
    """The linear system of a `FourierStep`, for the grids that go to SciPy and for devices.

    With the transfer function h and the precision ``t = 1 / (white + share * colour)``,
    ``x = (t conj(h) data + rhs) / (t |h|² + identity + laplacian ∇ᵀ∇)``. The *fit* is h x, plus
    the correlated noise's share of what that leaves of the data.
    """

    def __init__(self, grid: Grid, psf: Array, like: Array) -> None:
        self.grid, self.space = grid, grid.shape[1:]
        self.transfer = transfer_function(psf, self.space, grid.dtype, like=like)

    def set_weights(self, identity: float, laplacian: float, white: float, share: float) -> None:
        h, dtype, self.is_correlated = self.transfer, self.grid.dtype, share > 0
        correlated = share * colour(radial_frequency(self.space, dtype, h)) if share else 0.0
        precision = 1 / (white + correlated)
        roughness = laplacian * laplacian_symbol(frequencies(self.space, dtype, h))
        self.inverse = 1 / (precision * (h.real**2 + h.imag**2) + identity + roughness)
        self.gain = precision * self.inverse * h.conj()
        self.correlated_share = precision * correlated

    def solve(self, data: Array, rhs: Array, fit: Array) -> None:
        """All are arrays of the grid. `rhs` becomes x."""
        for source, scene, blurred in zip(*map(self.grid.view, (data, rhs, fit)), strict=True):
            given, x = to_spectrum(source, self.space), to_spectrum(scene, self.space)
            x *= self.inverse
            x += self.gain * given
            expected = self.transfer * x
            if self.is_correlated:
                expected += self.correlated_share * (given - expected)
            from_spectrum(x, self.space, out=scene)
            from_spectrum(expected, self.space, out=blurred)

    def blur(self, x: Array, out: Array) -> None:
        """``out = h x``; the two may be one array."""
        for scene, blurred in zip(self.grid.view(x), self.grid.view(out), strict=True):
            from_spectrum(self.transfer * to_spectrum(scene, self.space), self.space, out=blurred)


class DataStep(ABC):
    """Works on a grid of (channels, *space) that holds the scene, and maybe more."""

    #: Whether differences go round the grid's ends.
    wraps: bool
    #: A factor on ADMM's parameter for the gradients.
    stiffness = 1.0
    #: Whether the `misfit` of `x` may leave out the correlated noise, which spares a product.
    is_rough = False

    def __init__(self, problem: Problem, shape: Shape) -> None:
        self.problem, self.grid = problem, Grid(shape, problem.data)
        #: Where the scene and its frame lie in the grid.
        self.scene = centred(problem.operator.input_shape, shape)
        self.frame: Region = tuple(
            slice(scene.start + part.start, scene.start + part.stop)
            for scene, part in zip(self.scene, problem.operator.frame, strict=True)
        )
        #: Arrays of the grid. The caller fills `rhs`; `solve` leaves the previous solution there.
        #: `spare` is free between solves, but `set_penalty` needs the last fit in it.
        self.solution, self.rhs, self.spare = (self.grid.zeros() for _ in range(3))

    @property
    def x(self) -> Array:
        return self.grid.view(self.solution)

    @abstractmethod
    def solve(self, rate: float = RELAXATION) -> None:
        """Update `x`, and the data term's state, if there is one, with the relaxation `rate`."""

    @abstractmethod
    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        """`coupling`, at most 1, is ADMM's parameter for the data term.

        A lower value fills in what was not observed sooner, and fits the rest later.
        """

    @abstractmethod
    def misfit(self, scene: Array | None = None) -> float:
        """`Problem.rms` of the residual of a scene, or else of `x`. It may overwrite `rhs`."""


class FourierStep(DataStep):
    """For a convolution: weights and the boundary are split off, and the FFT does the rest."""

    wraps = True
    rho = 1.0

    def __init__(self, problem: Problem, blur: Convolution) -> None:
        space = blur.shape
        if blur.boundary == "unknown":
            space = fast_shape(tuple(size + 2 * _MARGIN for size in blur.input_shape))
        super().__init__(problem, shape := (len(problem.data), *space))
        self.system: SpectralSystem | CompiledSystem
        is_compiled, dtype = not is_plain(problem.data), self.grid.dtype
        if is_compiled and (transform := compiled_transform(space, space, dtype, padded=True)):
            self.system = CompiledSystem(self.grid, blur.psf, problem.correlated > 0, transform)
        else:
            self.system = SpectralSystem(self.grid, blur.psf, problem.data)
        self.is_separable = is_compiled and is_separable(blur, dtype)
        self.window = self.grid.window(self.frame)
        terms = problem.data, problem.root_weights, problem.residual_cap
        self.terms = tuple(map(as_bound, terms))
        self.state = self.grid.zeros()
        #: The weighted squared residual of the last solve's fit.
        self.squared_residual: float | None = None
        data = extend_from_frame(problem.data, self.frame, shape)
        copy_in_bands(self.grid.view(self.state), data)
        copy_in_bands(self.x, smooth(data, START_SMOOTHING))

    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        problem, share = self.problem, min(self.problem.correlated, _MOST_CORRELATED)
        # The weights go with the white noise only, and the rest is solved for along with the scene.
        rho = float((1 - share) / (1 / coupling - share))
        if self.squared_residual is not None and rho != self.rho:
            self.state, self.spare = self.spare, self.state
            fit = self.grid.view(self.state)[self.frame]  # a new rho has another state for it
            residual = fit - problem.data
            np.minimum(residual, problem.residual_cap, out=residual)
            fit -= np.multiply(residual, problem.root_weights**2 / rho, out=residual)
        self.rho = rho
        self.system.set_weights(*map(float, (identity, laplacian, 1 / coupling - share, share)))

    def solve(self, rate: float = RELAXATION) -> None:
        self.solution, self.rhs = self.rhs, self.solution
        # `spare` receives the blurred scene plus the correlated noise.
        self.system.solve(self.state, self.solution, self.spare)
        self.problem.tally.products += 2
        self.squared_residual = self._relax(self.spare, rate)

    def _relax(self, fit: Array, rate: float) -> float:
        args = self.window, self.state, fit, self.terms, self.rho, rate
        return self.grid.sweep(relax_data, 2, *args)[0]

    def misfit(self, scene: Array | None = None) -> float:
        problem = self.problem
        fit_will_do = scene is None and (self.is_rough or not problem.correlated)
        if fit_will_do and self.squared_residual is not None:
            return problem.rms(self.squared_residual)
        if self.is_separable and scene is not None:
            return problem.rms(problem.residual(scene, problem.new_image()))
        if scene is not None:
            copy_in_bands(self.grid.view(self.rhs)[self.scene], scene)
        # The operator would keep spectra of its own, and want an array without padding.
        self.system.blur(self.solution if scene is None else self.rhs, self.rhs)
        problem.tally.products += 1
        return problem.rms(self._relax(self.rhs, 0.0))


class ConjugateStep(DataStep):
    """For any operator: a few conjugate gradient steps from the last solution.

    Each minimises over the preconditioned gradient and the step before. Where a solve takes few,
    that keeps the directions conjugate from one right-hand side to the next.
    """

    wraps = False

    def __init__(self, problem: Problem, is_hasty: bool) -> None:
        super().__init__(problem, problem.operator.input_shape)
        self.unpadded, self.residual = problem.start(), problem.new_image()
        self.x[...] = self.unpadded
        self.squared_residual = problem.residual(self.unpadded, self.residual)
        #: The last step, and its image under the weighted operator.
        self.last = np.zeros_like(self.unpadded), np.zeros_like(self.residual)
        self.psf, self.is_hasty, self.solves = problem.operator.typical_psf, False, 0
        if isinstance(blur := problem.operator.single, SpaceVariant):
            self.psf, self.is_hasty, self.stiffness = rms_psf(blur), is_hasty, _STIFFER**is_hasty

    def set_penalty(self, identity: float, laplacian: float, coupling: float) -> None:
        #: `curvature` is that along the last step; 0 forgets it.
        self.identity, self.laplacian, self.curvature = identity, laplacian, 0.0
        self.precondition = scaling(1.0)
        if self.psf is not None:
            grid = fast_shape(tuple(n + 2 * _MARGIN for n in self.x.shape[1:]))
            weights = identity + _POWER_OFFSET, laplacian
            self.precondition = circulant_inverse(self.psf, grid, *weights, like=self.x)

    def _penalty(self, x: Array) -> Array:
        out = self.identity * x
        if self.laplacian:
            add_laplacian(out, self.laplacian, x)
        return out

    def solve(self, rate: float = RELAXATION) -> None:
        self.solution, self.rhs = self.rhs, self.solution
        problem, x, rhs, (step, moved) = self.problem, self.unpadded, self.x.copy(), self.last
        gradient, ahead, response = problem.new_scene(), problem.new_scene(), problem.new_image()
        most, enough, self.solves = _CG_STEPS, 0.0, self.solves + 1
        if self.is_hasty:
            most = min(1 + self.solves // _HASTY_SOLVES, most) if self.laplacian else _FEW_CG_STEPS
        if not self.is_hasty or self.solves > _HASTY_SOLVES:  # an old direction keeps ADMM swinging
            self.curvature = 0.0
        for _ in range(most):
            problem.adjoint(self.residual, gradient)
            update(gradient, 1, 1, self._penalty(x))
            update(gradient, 1, -1, rhs)
            if (size := self.precondition(ahead, gradient)) <= enough:
                break
            enough = enough or _CG_REDUCTION**2 * size
            ahead *= size**-0.5  # or a badly scaled operator would leave float32
            problem.forward(ahead, response)
            bent = self._penalty(ahead)
            mixed = dot(response, moved) + dot(bent, step)
            own = dot(response, response) + dot(bent, ahead)
            # With no step before, or one that lies along this, it is plain steepest descent.
            along = mixed / self.curvature if mixed**2 < 0.999 * own * self.curvature else 0.0
            if not (own := own - along * mixed) > 0:
                break
            slope = dot(gradient, step) if along else 0.0
            a, back = (along * slope - size**0.5) / own, slope and -slope / self.curvature
            b, self.curvature = back - a * along, a * a * own + back * back * self.curvature
            update(step, b, a, ahead)
            update(moved, b, a, response)
            update(x, 1, 1, step)
            self.squared_residual = update(self.residual, 1, 1, moved)
        self.x[...] = x
        if problem.is_clipped:  # the steps took clipped pixels for exact
            self.squared_residual = problem.residual(x, self.residual)

    def misfit(self, scene: Array | None = None) -> float:
        if scene is None:
            return self.problem.rms(self.squared_residual)
        return self.problem.rms(self.problem.residual(scene, self.problem.new_image()))


def data_step(problem: Problem, is_hasty: bool = False) -> DataStep:
    """The quickest step that suits the problem's operator."""
    blur = problem.operator.single
    if isinstance(blur, Convolution) and blur.boundary in ("unknown", "periodic"):
        return FourierStep(problem, blur)
    return ConjugateStep(problem, is_hasty)
