"""Stand-ins for the Hessian that are cheap to invert."""

import math

import numpy as np

from .._backend.kernels.vector import dot
from .._typing import Array
from ..operators import Convolution
from ..operators._base import over_channels
from ..operators._fourier import (
    fast_shape,
    frequencies,
    from_spectrum,
    to_spectrum,
    transfer_function,
)
from . import Problem
from .data_step import laplacian_symbol
from .krylov import Preconditioner, scaling

# A matrix with more rows than this has its diagonal estimated, from as many random probes.
_MOST_PROBES = 256
# Share of the mean. The data barely sees a pixel below it, so its gradient is mostly noise.
_LEAST_DIAGONAL = 0.1
# The circulant must not invert what holds only noise. So it has the penalty that suits a picture
# with this RMS difference between neighbours, whether or not Ψ has one.
_SMOOTH_GRADIENT = 0.04
# The border and masks are not circulant, and ring if a power below this is inverted.
_LEAST_POWER = 0.05


def _diagonal_of_blur(problem: Problem, psf: Array) -> Array:
    operator = problem.operator
    guess = "zero" if operator.input_shape == operator.output_shape else "unknown"
    boundary = getattr(operator.single, "boundary", guess)
    squares = Convolution(psf**2, operator.output_shape[1:], boundary=boundary)
    weights = np.full_like(problem.data, np.sum(psf**2))
    weights *= np.square(problem.root_weights)
    diagonal = problem.new_scene()
    over_channels(squares, len(weights)).adjoint(weights, diagonal)
    return np.maximum(diagonal, _LEAST_DIAGONAL * float(diagonal.mean()), out=diagonal)


def _diagonal_by_probes(problem: Problem) -> Array:
    probe, row = problem.new_image(), problem.new_scene()
    diagonal, rng = np.zeros_like(row), np.random.default_rng(0)
    size = probe[0].size
    for index in range(min(size, _MOST_PROBES)):
        if size <= _MOST_PROBES:
            probe.fill(0)
            probe.reshape(-1, size)[:, index] = 1
        else:
            probe[:] = rng.choice([-1, 1], probe.shape[1:]) / math.sqrt(_MOST_PROBES)
        problem.adjoint(probe, row)
        diagonal += np.square(row, out=row)
    return diagonal


def hessian_diagonal(problem: Problem) -> Array:
    """The diagonal of ``AᵀA + ν∇ᵀ∇``, as well as a few products can tell it."""
    psf = problem.operator.typical_psf
    diagonal = _diagonal_by_probes(problem) if psf is None else _diagonal_of_blur(problem, psf)
    diagonal += 2 * (diagonal.ndim - 1) * problem.nu * problem.roughness.typical_weight
    return diagonal


def diagonal(problem: Problem) -> Preconditioner:
    """M is the Hessian's diagonal."""
    factors = hessian_diagonal(problem)
    seen = factors >= np.finfo(factors.dtype).tiny
    return scaling(np.where(seen, 1 / np.where(seen, factors, 1), factors))


def circulant(problem: Problem) -> Preconditioner:
    """M is the Hessian of a periodic blur by the operator's typical PSF, which it must have."""
    psf, dtype = problem.operator.typical_psf, problem.data.dtype
    assert psf is not None
    # The margin keeps one side of the image from reaching round to the other.
    grid = fast_shape(tuple(np.add(problem.data.shape[1:], psf.shape) - 1))
    power = np.abs(transfer_function(psf, grid, dtype, like=problem.data)) ** 2
    weight = problem.nu * problem.roughness.typical_weight + (problem.noise / _SMOOTH_GRADIENT) ** 2
    power += weight * laplacian_symbol(frequencies(grid, np.dtype(float), power))
    inverse = 1 / (power + _LEAST_POWER)

    def precondition(out: Array, gradient: Array) -> float:
        for channel, target in zip(gradient, out, strict=True):
            spectrum = to_spectrum(channel, grid)
            spectrum *= inverse
            target[...] = from_spectrum(spectrum, grid, target.shape)
        return dot(out, gradient)

    return precondition


PRECONDITIONERS = {"diagonal": diagonal, "circulant": circulant}
