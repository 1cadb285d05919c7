"""The real Fourier transform, compiled or by a library, and the back end for wide PSFs."""

import functools
import math
from collections import deque
from collections.abc import Sequence
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np
from array_api_compat import is_torch_namespace
from scipy import fft

from .._backend.arrays import DeviceArray
from .._backend.kernels.fourier import plan, transform_columns, transform_rows
from .._backend.kernels.grid import padded_pitch
from .._backend.kernels.jit import IS_COMPILED
from .._backend.kernels.simd import aligned, lane_order, lanes
from .._backend.kernels.threads import copy_in_bands, scratch_rows, thread_count
from .._typing import Array, Shape
from ._boundary import Extension

# Below this a transform is too quick to be worth compiling for.
_FEWEST_PIXELS = 2**14
# A row must fill a vector, and a block of the longest lines must fit the cache.
_NARROWEST, _LONGEST = 16, 2**14
# A transform along one axis, in plain vector passes.
_PASSES = 2
_SMALLEST_THREADED = 2**16  # pixels; below it, waking a thread costs more than it saves

# Spectra that no product is using, by size and type: fresh pages cost more than a pass over them.
# A blur and its adjoint share them, and they go with the last back end that could use them.
_idle_spectra: WeakValueDictionary[tuple, deque[Array]] = WeakValueDictionary()


def row_offsets(corner: Shape, shape: Shape, pitch: int) -> Array:
    """Where the rows in a `corner` of an array of rows begin."""
    return pitch * np.arange(math.prod(shape)).reshape(shape)[*map(slice, corner)].ravel()


class Transform:
    """Between the `corner` of a grid, with zeros elsewhere, and a flat spectrum of the grid.

    Arrays are C-contiguous. With `padded`, each row of the spectrum is a whole number of vectors.
    An image that is flat has rows as far apart as the spectrum's, and may be the same array.
    """

    def __init__(self, grid: Shape, corner: Shape, dtype: np.dtype, padded: bool) -> None:
        self.grid, self.corner, self.dtype = grid, corner, dtype
        self.cell = cell = 2 * lanes(dtype)
        self.pitch = padded_pitch(grid[-1], dtype) if padded else 2 * (grid[-1] // 2 + 1)
        self.size = math.prod(grid[:-1]) * self.pitch
        rows = math.prod(corner[:-1])
        blocks = np.minimum(np.arange(rows + -rows % cell), rows - 1)
        self.image_rows = blocks * corner[-1]
        self.spectrum_rows = row_offsets(corner[:-1], grid[:-1], self.pitch)[blocks]
        self.pitches = [math.prod(grid[axis:-1]) * self.pitch for axis in range(len(grid))]
        axes = enumerate(self.pitches[:-1])
        self.planes = [row_offsets(corner[:axis], grid[:axis], pitch) for axis, pitch in axes]

    def _run(self, loop: Any, axis: int, blocks: int, *args: Any, copies: int = 1) -> None:
        """`loop` transforms so many `copies` at once."""
        length = self.grid[axis]
        scratch = scratch_rows(max(4 * length, length + self.cell) * self.cell, self.dtype)
        work = _PASSES * blocks * self.cell * length * copies
        loop(range(blocks), work, scratch, plan(length, self.dtype), *args)

    def _rows(self, image: Array, spectrum: Array, scale: float) -> None:
        rows = self.spectrum_rows if image.ndim == 1 else self.image_rows
        sides = (image.ravel(), rows), (spectrum, self.spectrum_rows)
        self._run(transform_rows, -1, len(rows) // self.cell, sides, self.corner[-1], scale)

    def _columns(
        self, spectrum: Array, axis: int, filled: int, kept: int, inverse: int, gains: Array
    ) -> None:
        planes, pitch = self.planes[axis], self.pitches[axis + 1]
        args = spectrum, planes, pitch, filled, kept, inverse, gains
        self._run(transform_columns, axis, len(planes) * -(-pitch // self.cell), *args)

    def forward(self, image: Array, spectrum: Array, first_axis: int = 0) -> None:
        """Transform the axes from `first_axis` on."""
        self._rows(image, spectrum, 0.0)
        for axis in reversed(range(first_axis, len(self.grid) - 1)):
            self._columns(spectrum, axis, self.corner[axis], self.grid[axis], 0, spectrum[:0])

    def inverse(self, spectrum: Array, image: Array, first_axis: int = 0) -> None:
        """Undo `forward`. It overwrites `spectrum`."""
        for axis in range(first_axis, len(self.grid) - 1):
            self._columns(spectrum, axis, self.grid[axis], self.corner[axis], 1, spectrum[:0])
        self._rows(image, spectrum, 1 / math.prod(self.grid))

    def arrange(self, gains: Array) -> Array:
        """A spectrum by blocks of columns, as kernels read it; if real, in their lanes too."""
        count, rows = self.cell // 2, gains.reshape(len(gains), -1, gains.shape[-1])
        shape = (rows.shape[1], self.pitch // self.cell, len(rows), count)
        arranged = aligned(shape, gains.dtype, np.zeros)
        blocks, whole = np.moveaxis(arranged, 2, 0), rows.shape[-1] // count
        cut = rows[..., : whole * count].reshape(*rows.shape[:2], whole, count)
        copy_in_bands(blocks[:, :, :whole], cut)
        rest = rows[:, :, None, whole * count :]
        blocks[:, :, whole : whole + 1, : rest.shape[-1]] = rest
        if gains.dtype == self.dtype:
            blocks[...] = blocks[..., lane_order(count)]
        return arranged.ravel().view(self.dtype)

    def filter(
        self, image: Array, gains: Array, spectrum: Array, to: "Transform", out: Array
    ) -> None:
        """Multiply the image's spectrum by arranged `gains`, and write the corner of `to`."""
        self.forward(image, spectrum, 1)
        self._columns(spectrum, 0, self.corner[0], to.corner[0], 0, gains)
        to.inverse(spectrum, out, 1)

    def mix(self, loop: Any, images: Sequence[Array], outs: Sequence[Array], *args: Any) -> None:
        """Filter whole, flat images together: `loop` goes there and back on the first axis."""
        for image, out in zip(images, outs, strict=True):
            self.forward(image, out, 1)
        pitch = self.pitches[1]
        self._run(loop, 0, pitch // self.cell, tuple(outs), pitch, *args, copies=2 * len(outs))
        for out in outs:
            self.inverse(out, out, 1)


@functools.lru_cache(maxsize=16)
def compiled_transform(
    grid: Shape, corner: Shape, dtype: np.dtype, padded: bool = False
) -> Transform | None:
    """None for those that the compiled passes leave to SciPy."""
    is_compiled = (
        IS_COMPILED
        and len(corner) == len(grid) > 1
        and dtype in (np.float32, np.float64)
        and math.prod(grid) >= _FEWEST_PIXELS
        and corner[-1] >= _NARROWEST
        and all(1 <= n <= size for n, size in zip(corner, grid, strict=True))
        and all(1 < size <= _LONGEST for size in grid)
        and all(30 ** size.bit_length() % size == 0 for size in grid)  # no prime factor above 5
    )
    return Transform(grid, corner, dtype, padded) if is_compiled else None


def fast_shape(shape: Shape) -> Shape:
    """The smallest shape, at least `shape`, whose real transform is quick."""
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


def spectrum_shape(grid: Shape) -> Shape:
    return (*grid[:-1], grid[-1] // 2 + 1)


def by_library(name: str, x: Array, grid: Shape) -> Any:
    if isinstance(x, DeviceArray):
        return getattr(np.fft, name)(x, s=grid, axes=_axes(x, grid))
    workers = thread_count() if math.prod(grid) >= _SMALLEST_THREADED else 1
    return getattr(fft, name)(x, grid, workers=workers)


def _axes(x: Array, grid: Shape) -> Shape:
    return tuple(range(x.ndim - len(grid), x.ndim))


def to_spectrum(x: Array, grid: Shape) -> Array:
    """Real transform over the last axes, padded with zeros to `grid`."""
    grid = tuple(map(int, grid))
    if isinstance(x, DeviceArray) or not (transform := compiled_transform(grid, x.shape, x.dtype)):
        return by_library("rfftn", x, grid)
    spectrum = aligned(spectrum_shape(grid), np.result_type(x, 1j))
    transform.forward(np.require(x, None, ["C", "A", "W"]), spectrum.ravel().view(x.dtype))
    return spectrum


def from_spectrum(
    spectrum: Array, grid: Shape, keep: Shape | None = None, out: Array | None = None
) -> Array:
    """Invert `to_spectrum`, for the corner of shape `keep` only. It overwrites `spectrum`."""
    grid = tuple(map(int, grid))
    keep, dtype = tuple(keep or grid), spectrum.real.dtype
    is_one = isinstance(spectrum, np.ndarray) and spectrum.shape == spectrum_shape(grid)
    if is_one and (transform := compiled_transform(grid, keep, dtype)):
        spectrum = np.require(spectrum, np.result_type(dtype, 1j), ["C", "A", "W"])
        transform.inverse(spectrum.ravel().view(dtype), x := aligned(keep, dtype))
    else:
        x = by_library("irfftn", spectrum, grid)[..., *map(slice, keep)]
    if out is not None:
        out[...] = x
    return x if out is None else out


def transfer_function(
    psf: Array, grid: Shape, dtype: np.dtype, centre: Shape | None = None, like: Any = None
) -> Array:
    """`to_spectrum` of a PSF wrapped round `grid`, with its centre moved to the origin.

    It lies where the array `like` does.
    """
    if centre is None:
        centre = tuple(size // 2 for size in psf.shape)
    grid, dtype = tuple(map(int, grid)), np.dtype(dtype)
    if isinstance(like, DeviceArray) and np.less_equal(psf.shape, grid).all():  # sends no zeros
        margins = [(0, n - k) for n, k in zip(grid, psf.shape, strict=True)]
        padded = np.pad(np.asarray(psf, dtype, like=like), margins)
        return to_spectrum(np.roll(padded, tuple(-c for c in centre), axis=_axes(psf, grid)), grid)
    places = np.ix_(*(np.arange(k) - c for k, c in zip(psf.shape, centre, strict=True)))
    wrapped = np.zeros(grid, dtype)
    # Taps that land on one pixel add up. With flat arrays of one type that is quick.
    flat = np.ravel_multi_index(places, grid, mode="wrap").ravel()
    np.add.at(wrapped.ravel(), flat, psf.astype(dtype).ravel())
    return to_spectrum(np.asarray(wrapped, like=like), grid)


def frequencies(grid: Shape, dtype: np.dtype, like: Any = None) -> tuple[Array, ...]:
    """Cycles a pixel along each axis of a spectrum from `to_spectrum`, shaped to broadcast."""
    axes = [*map(fft.fftfreq, grid[:-1]), fft.rfftfreq(grid[-1])]
    return tuple(np.asarray(axis, dtype, like=like) for axis in np.ix_(*axes))


def radial_frequency(grid: Shape, dtype: np.dtype, like: Any = None) -> Array:
    return np.sqrt(sum(axis**2 for axis in frequencies(grid, dtype, like)))


def laplacian_symbol(axes: tuple[Array, ...]) -> Array:
    """What ∇ᵀ∇ multiplies a wave by, given its frequency along each axis."""
    return sum(4 * np.sin(np.pi * axis) ** 2 for axis in axes)  # type: ignore[return-value]


def _is_written_out(extension: Extension) -> bool:
    """Whether the transform needs the extended array. It wraps and adds zeros by itself."""
    if extension.rule == "periodic":
        return fast_shape(extension.shape) != extension.shape
    return extension.rule == "reflect"


def fourier_grid(extension: Extension) -> Shape:
    """The smallest quick grid on which a circular correlation equals the extended one."""
    if _is_written_out(extension):
        return fast_shape(extension.extended_shape)
    if extension.rule == "periodic":
        return extension.shape
    # The zeros before and after the array can be the same ones.
    sizes = zip(extension.shape, extension.margins, strict=True)
    return fast_shape(tuple(n + max(margin) for n, margin in sizes))


class Fourier:
    """Correlation by the FFT, with the spectrum of the taps kept. On a small `grid` it wraps."""

    def __init__(
        self,
        taps: Array,
        extension: Extension,
        dtype: np.dtype,
        grid: Shape | None = None,
        like: Any = None,
    ) -> None:
        self.extension, self.grid = extension, grid or fourier_grid(extension)
        shape, centre = extension.shape, tuple(before for before, _ in extension.margins)
        self.is_written_out = _is_written_out(extension)
        if self.is_written_out:
            shape, centre = extension.extended_shape, (0,) * taps.ndim
        turned = tuple(size - 1 - place for size, place in zip(taps.shape, centre, strict=True))
        self.gains = transfer_function(np.flip(taps), self.grid, dtype, turned, like)
        if isinstance(like, DeviceArray):  # spares each product the pass that divides by the size
            self.gains /= math.prod(self.grid)
            return
        source = compiled_transform(self.grid, shape, dtype, padded=True)
        target = compiled_transform(self.grid, extension.out_shape(taps), dtype, padded=True)
        self.transforms = (source, target) if source and target else None
        if source and target:
            self.gains = source.arrange(self.gains)
            self.spectra = _idle_spectra.setdefault((source.size, dtype), deque())

    def __call__(self, x: Array, out: Array) -> None:
        x = self.extension.extended(x) if self.is_written_out else x
        if isinstance(x, DeviceArray) and isinstance(out, DeviceArray):
            # Straight in the library: on a picture, a GPU is done before Python has asked for more.
            native, xp = x.native, x.device.xp
            # torch takes a fifth longer if an axis comes first that it does not transform.
            is_single = x.ndim > len(self.grid) and len(x) == 1 and is_torch_namespace(xp)
            native = native[0, ...] if is_single else native
            how = {"s": self.grid, "axes": _axes(native, self.grid)}
            spectrum = xp.fft.rfftn(native, **how) * cast(Any, self.gains).native
            result = xp.fft.irfftn(spectrum, norm="forward", **how)
            out.replace((result[None, ...] if is_single else result)[*map(slice, out.shape)])
        elif self.transforms is None:
            spectrum = to_spectrum(x, self.grid)
            spectrum *= self.gains
            from_spectrum(spectrum, self.grid, out.shape, out)
        else:
            source, target = self.transforms
            try:
                spectrum = self.spectra.pop()  # atomic, so there is no lock for a fork to inherit
            except IndexError:
                spectrum = aligned((source.size,), x.dtype, np.zeros)
            source.filter(x, self.gains, spectrum, target, out)
            self.spectra.append(spectrum)
