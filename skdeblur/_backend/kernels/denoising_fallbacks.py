"""The fallbacks of `sliding_dct` and `block_matching`, which say what they do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array
from ..fusion import one_kernel
from .dct import BLOCK, dct, inverse_dct, shrink

_PIXELS = 2**20  # of a band of rows; the work takes some 250 times as many values
_CUDA_BANDS = 5  # times as high, since a fused formula keeps no values in between
_dct, _inverse_dct = one_kernel(dct), one_kernel(inverse_dct)


def _bands(out: Array) -> Iterator[tuple[int, int]]:
    """The top and the height of each."""
    pixels = _PIXELS * (_CUDA_BANDS if getattr(out.device, "is_cuda", False) else 1)
    count = min(math.ceil(out.size / pixels), len(out))
    for i in range(count):
        yield (top := len(out) * i // count), len(out) * (i + 1) // count - top


def _window(x: Any, axis: int, first: int, count: int = BLOCK) -> Array:
    """Along the axis -1 or -2: entry `first` of every run of `count` pixels."""
    part = slice(first, first + x.shape[axis] - count + 1)
    return x[..., part] if axis == -1 else x[..., part, :]


def _shifts(x: Array, axis: int, count: int = BLOCK) -> list[Array]:
    return [_window(x, axis, i, count) for i in range(count)]


@one_kernel
def _total(values: list[Array]) -> list[Array]:
    return [sum(values[1:], values[0])]


@one_kernel
def _dot(values: list[Array], weights: list[Array]) -> list[Array]:
    return _total([one * weight for one, weight in zip(values, weights, strict=True)])


@one_kernel
def _shrunk_rows(own: list, pilot: list | None, has_mean: bool, negligible: float) -> list[Any]:
    """Rows of blocks after shrinkage, and then the sum of the squared gains."""
    shrunk, kept = shrink(dct(own), pilot and dct(pilot), has_mean, negligible)
    return [*inverse_dct(shrunk), kept]


def shrink_sliding(
    _: int, noisy: Array, pilot: Array | None, negligible: float, out: Array, __: Any
) -> None:
    margin, parts = 2 * (BLOCK - 1), []

    def columns(image: Array, band: tuple) -> list[list[Array]]:
        """Of all blocks, for the vertical frequency 0 and for the others."""
        mean, *others = _dct(_shifts(image[band], -2))
        return [_shifts(mean[None], -1), _shifts(np.stack(others), -1)]

    def overlapped(values: list[Array], axis: int) -> list[Array]:
        """Each block's entry i, moved to its pixel."""
        return [_window(one, axis, i) for i, one in enumerate(values[::-1])]

    for top, rows in _bands(out):
        band = slice(top, top + rows + margin), slice(out.shape[1] + margin)
        guides = [None, None] if pilot is None else columns(pilot, band)
        parts_of_band = zip(columns(noisy, band), guides, (True, False), strict=True)
        groups = [_shrunk_rows(*part, negligible) for part in parts_of_band]
        weights = _shifts(1 / _total([row for group in groups for row in group[-1]])[0], -1)
        lines: list[Array] = []
        for group in groups:  # in halves, as torch's kernels take eight arrays
            values = overlapped(group[:-1], -1)
            lines.extend(_dot(values[:4], weights[:4])[0] + _dot(values[4:], weights[4:])[0])
        (sums,) = _total(overlapped(_inverse_dct(lines), -2))
        parts.append(sums / _total(_shifts(_total(weights)[0], -2))[0])
    out[...] = np.concatenate(parts)


@one_kernel
def _squared_steps(around: list[Array], centre: list[Array]) -> list[Array]:
    steps = [a - b for a, b in zip(around, centre, strict=True)]
    return _dot(steps, steps)


@one_kernel
def _weighed(squares: list[Array], values: Array) -> list[Array]:
    likeness = 9 / (_total(squares)[0] + 9)
    return [weights := likeness * likeness, weights * values]


def blend_neighbours(
    reach: int, noisy: Array, pilot: Array, margin: int, share: float, unit: float, out: Array
) -> None:
    parts, side = [], 2 * reach + 1

    def moved(image: Array, top: int, rows: int, rim: int) -> Array:
        """A copy for each offset of a neighbour."""
        start, stop = margin - rim - reach, margin + rim + reach
        band = image[top + start : top + rows + stop, start : out.shape[1] + stop]
        copies = np.stack(_shifts(np.stack(_shifts(band, -1, side)), -2, side))
        return copies.reshape(side**2, *copies.shape[2:])

    for top, rows in _bands(out):
        around = moved(pilot, top, rows, 1)
        (squares,) = _squared_steps(_shifts(around, -2, 3), _shifts(around[side**2 // 2], -2, 3))
        weights, terms = _weighed(_shifts(squares, -1, 3), moved(noisy, top, rows, 0))
        parts.append(np.sum(terms, axis=0) / np.sum(weights, axis=0))
    out[...] = unit * (out + share * (np.concatenate(parts) - out))


def _pixels(corners: Array, pitch: int) -> Array:
    return corners[..., None, None] + pitch * np.arange(BLOCK)[:, None] + np.arange(BLOCK)


def match_blocks(reach: int, image: Array, pitch: int, groups: Array) -> None:
    blocks = sliding_window_view(image.reshape(-1, pitch), (BLOCK, BLOCK))
    steps = np.arange(-reach, reach + 1)
    for members in groups:
        y, x = divmod(members[0], pitch)
        near = blocks[y - reach : y + reach + 1, x - reach : x + reach + 1]
        distances = np.sum(np.square(near - blocks[y, x]), axis=(2, 3))
        distances[reach, reach] = -1
        nearest = np.argsort(distances, axis=None)[: len(members)]
        members[:] = members[0] + (pitch * steps[:, None] + steps).flat[nearest]


def filter_groups(
    images: tuple, groups: Array, window: Array, sums: Array, totals: Array, _: Array
) -> None:
    noisy, pilot, wiener, pitch = images
    places = _pixels(groups, pitch).reshape(len(groups), BLOCK, 2, BLOCK, BLOCK)
    # The cosine transform of two values is their sum and difference.
    own, guide = (
        list(np.moveaxis(fft.dctn(image[places], axes=(1, 2, 3, 4), norm="ortho"), 1, 0))
        for image in (noisy, pilot)
    )
    has_mean = np.arange(2 * BLOCK**2).reshape(2, BLOCK, BLOCK) == 0
    shrunk, kept = shrink(own, guide if wiener else None, has_mean)
    blocks = fft.idctn(np.stack(shrunk, 1), axes=(1, 2, 3, 4), norm="ortho")
    weights = window / np.sum(kept, axis=(1, 2, 3)).reshape(-1, 1, 1, 1, 1)  # type: ignore[call-overload]
    np.add.at(sums, places, weights * blocks)
    np.add.at(totals, places, weights)
