"""The back end for wide PSFs, and the transforms that solvers share."""

import math

import numpy as np
from scipy import fft

from .._kernels.threads import thread_count
from .._typing import Array, Shape
from ._boundary import Extension

_SMALLEST_THREADED = 2**16


def fast_shape(shape: Shape) -> Shape:
    """The smallest shape, at least `shape`, whose real transform is quick."""
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


def _workers(grid: Shape) -> int:
    return thread_count() if math.prod(grid) >= _SMALLEST_THREADED else 1


def to_spectrum(x: Array, grid: Shape) -> Array:
    """Real transform over the last axes, padded with zeros to `grid`; rows of zeros are free."""
    spectrum = fft.rfft(x, grid[-1], workers=_workers(grid))
    for axis in range(-2, -len(grid) - 1, -1):
        spectrum = fft.fft(spectrum, grid[axis], axis, overwrite_x=True, workers=_workers(grid))
    return spectrum


def from_spectrum(spectrum: Array, grid: Shape, keep: Shape | None = None) -> Array:
    """Invert `to_spectrum`, for the corner of shape `keep` only. It overwrites `spectrum`."""
    keep = keep or grid
    for axis in range(-len(grid), -1):
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=_workers(grid))
        spectrum = spectrum[(..., slice(keep[axis])) + (slice(None),) * (-axis - 1)]
    return fft.irfft(spectrum, grid[-1], workers=_workers(grid))[..., : keep[-1]]


def transfer_function(
    psf: Array, grid: Shape, dtype: np.dtype, centre: Shape | None = None
) -> Array:
    """`to_spectrum` of a PSF wrapped round `grid`, with its centre moved to the origin."""
    if centre is None:
        centre = tuple(size // 2 for size in psf.shape)
    spectrum = psf.astype(dtype)
    for axis in range(psf.ndim - 1, -1, -1):
        lines = spectrum.swapaxes(0, axis)
        wrapped = np.zeros(
            (*spectrum.shape[:axis], grid[axis], *spectrum.shape[axis + 1 :]), lines.dtype
        )
        for first in range(0, len(lines), grid[axis]):
            part = lines[first : first + grid[axis]]
            wrapped.swapaxes(0, axis)[(np.arange(len(part)) - centre[axis]) % grid[axis]] += part
        transform = fft.rfft if axis == psf.ndim - 1 else fft.fft
        spectrum = transform(wrapped, axis=axis, overwrite_x=True, workers=_workers(grid))
    return spectrum


def frequencies(grid: Shape, dtype: np.dtype) -> tuple[Array, ...]:
    """Cycles a pixel along each axis of a spectrum from `to_spectrum`, shaped to broadcast."""
    axes = [*map(fft.fftfreq, grid[:-1]), fft.rfftfreq(grid[-1])]
    return np.ix_(*(axis.astype(dtype) for axis in axes))


def radial_frequency(grid: Shape, dtype: np.dtype) -> Array:
    return np.sqrt(sum(axis**2 for axis in frequencies(grid, dtype)))


def fourier_grid(extension: Extension) -> Shape:
    """The smallest quick grid on which a circular correlation equals the extended one."""
    if extension.rule == "reflect":
        return fast_shape(extension.extended_shape)
    if extension.rule == "periodic":
        return extension.shape
    # The zeros before and after the array can be the same ones.
    sizes = zip(extension.shape, extension.margins, strict=True)
    return fast_shape(tuple(n + max(margin) for n, margin in sizes))


class Fourier:
    """Correlation by ``scipy.fft``, with the spectrum of the taps kept."""

    def __init__(self, taps: Array, extension: Extension, dtype: np.dtype) -> None:
        self.extension = extension
        self.grid = fourier_grid(extension)
        centre = tuple(0 if extension.rule == "reflect" else a for a, _ in extension.margins)
        self.spectrum = transfer_function(taps, self.grid, dtype, centre)
        np.conjugate(self.spectrum, out=self.spectrum)

    def __call__(self, x: Array, out: Array) -> None:
        if self.extension.rule == "reflect":
            extended = np.empty(self.extension.extended_shape, x.dtype)
            self.extension.extend(x, extended)
            x = extended
        spectrum = to_spectrum(x, self.grid)
        spectrum *= self.spectrum
        out[...] = from_spectrum(spectrum, self.grid, out.shape)
