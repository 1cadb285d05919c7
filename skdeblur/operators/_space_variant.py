"""Blur that changes across the image."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, ndimage

from .._checks import check_choice, check_shape
from .._typing import Array, Region, Shape
from ._base import Operator, psf_table
from ._convolution import Convolution


def _places(length: int, count: int, interpolation: str) -> Array:
    """Where each pixel along an axis lies among `count` PSFs, as an index with a fraction."""
    place = np.clip((np.arange(length) + 0.5) * count / length - 0.5, 0, count - 1)
    return np.floor(place + 0.5) if interpolation == "nearest" else place


def _shares(place: Array) -> Iterator[tuple[slice, Array]]:
    """For each PSF along an axis, the pixels that it reaches and its share in them."""
    for index in range(math.ceil(place[-1]) + 1):
        share = 1 - np.abs(place - index)
        reached = np.flatnonzero(share > 0)
        yield slice(int(reached[0]), int(reached[-1]) + 1), share[reached]


class SpaceVariant(Operator):
    """Blur by a grid of PSFs, in any number of dimensions.

    The image is cut into equal cells, and each PSF holds at the centre of its cell. Every observed
    pixel is the convolution of the scene with the PSF at that pixel, so a flat scene stays flat.

    Parameters
    ----------
    psfs : array_like of shape ``(*grid, *psf_shape)``, or nested lists of arrays
        In 2-D, ``psfs[i][j]`` is the PSF in row i and column j of the grid. Their sizes may
        differ. Each has its centre at ``size // 2``, and is scaled to sum to 1.
    shape : tuple of int
        Shape of the observed image.
    interpolation : {"linear", "nearest"}, default="linear"
        Blend the PSFs between the centres of the cells, or keep each one throughout its cell.
    boundary, dtype
        As in :class:`Convolution`.

    Attributes
    ----------
    psfs : ndarray
        The normalised PSFs, padded to one size; read-only.
    interpolation, boundary : str
        As given.

    Examples
    --------
    >>> from skdeblur.operators import SpaceVariant
    >>> blur = SpaceVariant([[1], [1, 2, 1]], (6,), interpolation="nearest", boundary="zero")
    >>> blur.forward([0, 4, 0, 0, 4, 0])
    array([0., 4., 0., 1., 2., 1.], dtype=float32)
    """

    #: The `_places` of each axis, if it is a part of a larger one.
    _cut: tuple[Array, ...] = ()

    def __init__(
        self,
        psfs: Any,
        shape: Shape,
        *,
        interpolation: str = "linear",
        boundary: str = "unknown",
        dtype: DTypeLike = np.float32,
    ) -> None:
        shape = check_shape("shape", shape)
        self.interpolation = check_choice("interpolation", interpolation, ("linear", "nearest"))
        self.psfs = psf_table(psfs, len(shape))
        grid = self.psfs.shape[: -len(shape)]
        if len(grid) != len(shape) or any(g > n for g, n in zip(grid, shape, strict=True)):
            raise ValueError(
                f"psfs must be a grid with {len(shape)} axes and at most {shape} PSFs; got a grid "
                f"of shape {grid}. In 2-D, a left and a right PSF are [[left, right]]."
            )
        self._mean = Convolution(
            self.psfs.mean(axis=tuple(range(len(grid)))), shape, boundary=boundary
        )
        self.boundary = boundary
        super().__init__(self._mean.input_shape, shape, dtype)

    def _axes(self) -> tuple[Array, ...]:
        pairs = zip(self.shape, self.psfs.shape, strict=False)
        return self._cut or tuple(_places(n, count, self.interpolation) for n, count in pairs)

    def _tiles(self, dtype: np.dtype) -> Iterator[tuple[Convolution, Region, Region, list[Array]]]:
        """Each PSF's blur, its parts of the image and of the scene, and its shares by axis."""
        grid, size = self.psfs.shape[: len(self.shape)], self._mean.psf.shape
        axes = map(_shares, self._axes())
        for index, cell in zip(np.ndindex(grid), itertools.product(*axes), strict=True):
            image, shares = zip(*cell, strict=True)
            (box,) = ndimage.find_objects(np.int8(self.psfs[index] != 0))  # zeros cost time too
            spans = zip(image, size, box, strict=True)
            yield (
                Convolution(self.psfs[index][box], tuple(map(len, shares))),
                image,
                tuple(slice(s.start + k - b.stop, s.stop + k - 1 - b.start) for s, k, b in spans),
                [share.astype(dtype) for share in np.ix_(*shares) if (share != 1).any()],
            )

    def _forward(self, x: Array, out: Array) -> None:
        scene = self._mean._extension(False).extended(x)
        out.fill(0)
        for blur, reached, seen, shares in self._cached(x.dtype, lambda: [*self._tiles(x.dtype)]):
            part = np.empty(blur.output_shape, x.dtype, like=x)
            blur._forward(np.ascontiguousarray(scene[seen], like=x), part)
            for share in shares:
                part *= share
            out[reached] += part

    def _adjoint(self, y: Array, out: Array) -> None:
        extension = self._mean._extension(False)
        is_grown = self.boundary != "unknown"
        scene = np.empty(extension.extended_shape, y.dtype, like=y) if is_grown else out
        scene.fill(0)
        for blur, reached, seen, shares in self._cached(y.dtype, lambda: [*self._tiles(y.dtype)]):
            part = np.empty(blur.input_shape, y.dtype, like=y)
            blur._adjoint(np.ascontiguousarray(math.prod(shares, start=y[reached]), like=y), part)
            scene[seen] += part
        out[...] = extension.folded(scene)

    @property
    def _frame(self) -> Region:
        return self._mean._frame

    @property
    def _typical_psf(self) -> Array | None:
        return self._mean._typical_psf


def rms_psf(blur: SpaceVariant) -> Array:
    """Taps that pass each frequency as the PSFs do on average. Their mean passes far less."""
    size = blur.psfs.shape[len(blur.shape) :]
    grid, psfs = [2 * k - 1 for k in size], blur.psfs.reshape(-1, *size)
    power = sum(np.abs(fft.rfftn(psf, grid)) ** 2 for psf in psfs) / len(psfs)
    return fft.fftshift(fft.irfftn(np.sqrt(power), grid))


def part_of(blur: SpaceVariant, region: Region, boundary: str = "unknown") -> SpaceVariant:
    """The blur of a `region`, which may reach beyond the image."""
    pairs = zip(blur._axes(), region, strict=True)
    places = [place.take(range(at.start, at.stop), mode="clip") for place, at in pairs]
    psfs = blur.psfs[*(slice(int(place[0]), math.ceil(place[-1]) + 1) for place in places)]
    shape = tuple(map(len, places))
    part = SpaceVariant(psfs, shape, interpolation=blur.interpolation, boundary=boundary)
    part._cut = tuple(place - int(place[0]) for place in places)
    return part
