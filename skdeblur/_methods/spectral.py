"""The linear system of a data step, where it is diagonal in the Fourier basis."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._backend.kernels.grid import Grid
from .._backend.kernels.jit import is_plain
from .._backend.kernels.splitting import solve_columns
from .._typing import Array
from ..noise._fit import colour
from ..operators._fourier import (
    frequencies,
    from_spectrum,
    radial_frequency,
    to_spectrum,
    transfer_function,
)
from ..operators._transform import Transform, compiled_transform


def laplacian_symbol(axes: tuple[Array, ...]) -> Array:
    """What ∇ᵀ∇ multiplies a wave by, given its frequency along each axis."""
    return sum(4 * np.sin(np.pi * axis) ** 2 for axis in axes)  # type: ignore[return-value]


class Weights(NamedTuple):
    identity: float
    laplacian: float
    #: The variances that go with the data: white, and in the `colour` of correlated noise.
    white: float
    correlated: float


class SpectralSystem(ABC):
    """For the transfer function h, and the trust ``t = 1 / (white + correlated * colour)``:

    ``x = (t conj(h) data + pull) / (t |h|² + identity + laplacian ∇ᵀ∇)``. The *fit* is h x, plus
    the correlated noise's share of what that leaves of the data.
    """

    @abstractmethod
    def solve(self, weights: Weights, data: Array, pull: Array, fit: Array) -> None:
        """All are arrays of the grid. `pull` becomes x."""

    @abstractmethod
    def blur(self, x: Array, out: Array) -> None:
        """``out = h x``; the two may be one array."""


class _Compiled(SpectralSystem):
    """In place, and with the solve inside the transform along the first axis."""

    def __init__(self, grid: Grid, psf: Array, is_coloured: bool, transform: Transform) -> None:
        space, dtype = grid.shape[1:], grid.dtype
        self.channels, self.transform = grid.shape[0], transform
        first, *others = frequencies(space, dtype)
        self.filters = (
            transform.arrange(transfer_function(psf, space, dtype)),
            laplacian_symbol((first.ravel(),)),
            transform.arrange(laplacian_symbol(tuple(others))),
            transform.arrange(colour(radial_frequency(space, dtype)))
            if is_coloured
            else np.empty(0, dtype),
        )

    def solve(self, weights: Weights, data: Array, pull: Array, fit: Array) -> None:
        arrays = (array.reshape(self.channels, -1) for array in (data, pull, fit))
        for source, scene, blurred in zip(*arrays, strict=True):
            self.transform.mix(
                solve_columns, (source, scene), (blurred, scene), self.filters, tuple(weights)
            )

    def blur(self, x: Array, out: Array) -> None:
        for pair in zip(x.reshape(self.channels, -1), out.reshape(self.channels, -1), strict=True):
            self.transform.filter_padded(*pair, self.filters[0])


class _Plain(SpectralSystem):
    """For the grids that go to SciPy, and for devices."""

    def __init__(self, grid: Grid, psf: Array, like: Array) -> None:
        self.grid, self.space = grid, grid.shape[1:]
        self.transfer = transfer_function(psf, self.space, grid.dtype, like=like)
        self.weights: Weights | None = None

    def _prepare(self, weights: Weights) -> None:
        h, dtype, self.weights = self.transfer, self.grid.dtype, weights
        share = weights.correlated
        correlated = share * colour(radial_frequency(self.space, dtype, h)) if share else 0.0
        trust = 1 / (weights.white + correlated)
        bending = weights.laplacian * laplacian_symbol(frequencies(self.space, dtype, h))
        self.inverse = 1 / (trust * (h.real**2 + h.imag**2) + weights.identity + bending)
        self.gain, self.absorbed = trust * self.inverse * h.conj(), trust * correlated

    def solve(self, weights: Weights, data: Array, pull: Array, fit: Array) -> None:
        if weights != self.weights:
            self._prepare(weights)
        for source, scene, blurred in zip(*map(self.grid.view, (data, pull, fit)), strict=True):
            given, x = to_spectrum(source, self.space), to_spectrum(scene, self.space)
            x *= self.inverse
            x += self.gain * given
            expected = self.transfer * x
            if weights.correlated:
                expected += self.absorbed * (given - expected)
            from_spectrum(x, self.space, out=scene)
            from_spectrum(expected, self.space, out=blurred)

    def blur(self, x: Array, out: Array) -> None:
        for scene, blurred in zip(self.grid.view(x), self.grid.view(out), strict=True):
            from_spectrum(self.transfer * to_spectrum(scene, self.space), self.space, out=blurred)


def spectral_system(grid: Grid, psf: Array, is_coloured: bool, like: Array) -> SpectralSystem:
    if is_plain(like):
        return _Plain(grid, psf, like)
    transform = compiled_transform(grid.shape[1:], grid.shape[1:], grid.dtype, padded=True)
    return _Compiled(grid, psf, is_coloured, transform) if transform else _Plain(grid, psf, like)
