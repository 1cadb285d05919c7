"""The plain twins of `sliding_dct`, `neighbours` and `block_matching`, which say what they do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array
from .dct import BLOCK, dct, inverse_dct, shrink

_PIXELS = 2**20  # of a band of rows; the work takes some 250 times as many values


def _bands(out: Array) -> Iterator[tuple[int, int]]:
    """The top and the height of each."""
    count = min(math.ceil(out.size / _PIXELS), len(out))
    for i in range(count):
        yield (top := len(out) * i // count), len(out) * (i + 1) // count - top


def _coefficients(image: Array, top: int, rows: int, columns: int) -> list[Any]:
    """For each horizontal frequency: (vertical frequency, the block's row, its column)."""
    vertical = np.stack(dct([image[top + i : top + i + rows] for i in range(BLOCK)]))
    return dct([vertical[..., i : i + columns] for i in range(BLOCK)])


def shrink_sliding(
    _: int, noisy: Array, pilot: Array | None, negligible: float, out: Array, __: Any
) -> None:
    last, width, parts = BLOCK - 1, out.shape[1], []
    has_mean = np.asarray(np.arange(BLOCK)[:, None, None] == 0, like=out)

    def across(values: list[Any]) -> Any:
        return sum(one[..., last - i : last - i + width] for i, one in enumerate(values))

    for top, rows in _bands(out):
        blocks = top, rows + last, width + last
        guide = None if pilot is None else _coefficients(pilot, *blocks)
        shrunk, kept = shrink(_coefficients(noisy, *blocks), guide, has_mean, negligible)
        weights = 1 / np.sum(kept, axis=0)  # type: ignore[call-overload]
        lines = inverse_dct(list(across([weights * one for one in inverse_dct(shrunk)])))
        sums, totals = (
            sum(one[last - i : last - i + rows] for i, one in enumerate(values))
            for values in (lines, [across([weights] * BLOCK)] * BLOCK)
        )
        parts.append(sums / totals)
    out[...] = np.concatenate(parts)


def blend_neighbours(
    reach: int, noisy: Array, pilot: Array, margin: int, share: float, unit: float, out: Array
) -> None:
    offsets, parts = (
        [(y - reach, x - reach) for y, x in np.ndindex(2 * reach + 1, 2 * reach + 1)],
        [],
    )

    def moved(image: Array, top: int, rows: int, rim: int) -> Array:
        corners = ((top + margin - rim + y, margin - rim + x) for y, x in offsets)
        high, wide = rows + 2 * rim, out.shape[1] + 2 * rim
        return np.stack([image[y : y + high, x : x + wide] for y, x in corners])

    for top, rows in _bands(out):
        around = moved(pilot, top, rows, 1)
        squares = np.square(around - around[len(offsets) // 2])
        squares = squares[:, :-2] + squares[:, 1:-1] + squares[:, 2:]
        weights = np.square(9 / (squares[..., :-2] + squares[..., 1:-1] + squares[..., 2:] + 9))
        total = np.sum(weights * moved(noisy, top, rows, 0), axis=0)
        parts.append(total / np.sum(weights, axis=0))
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
