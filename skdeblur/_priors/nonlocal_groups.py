"""The non-local denoiser: block matching with collaborative filtering.

The idea is that of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D
transform-domain collaborative filtering". Here groups have a fixed size, and are matched once, on
the sliding-DCT result.
"""

from functools import partial

import numpy as np

from .._kernels.block_matching import (
    GROUP,
    GROUPS_SIZE,
    REACH,
    SEARCH_WIDTH,
    filter_groups,
    match_blocks,
)
from .._kernels.dct import BLOCK
from .._kernels.threads import thread_map
from .._typing import Array
from .dct import denoise_dct

MIX = 0.5
_STRIDE = 3
_MARGIN = SEARCH_WIDTH - REACH
# Rows of reference blocks in a band. Two bands with one between them never touch the same pixel.
_BAND = -(-(2 * REACH + BLOCK) // _STRIDE)
# The rim of a block is its least reliable part.
_WINDOW = np.outer(*[np.kaiser(BLOCK, 2.0)] * 2).astype(np.float32)


def _corners(size: int) -> Array:
    last = max(size - BLOCK, 0)
    return _MARGIN + np.append(np.arange(0, last, _STRIDE), last)


def _match(pilot: Array, columns: Array, rows: Array) -> Array:
    groups = np.empty((len(rows) * len(columns), GROUP), np.intp)
    groups[:, 0] = (rows[:, None] * pilot.shape[1] + columns).ravel()
    scratch = np.empty(SEARCH_WIDTH, np.float32), np.empty(GROUP, np.float32)
    match_blocks(pilot.ravel(), pilot.shape[1], groups, *scratch)
    return groups


def _collaborate(noisy: Array, pilot: Array | None, bands: list[Array]) -> Array:
    sums, totals = np.zeros((2, noisy.size), np.float32)
    images = (noisy.ravel(), (noisy if pilot is None else pilot).ravel(), pilot is not None)

    def add(groups: Array) -> None:
        scratch = np.zeros((2, GROUPS_SIZE), np.float32)
        filter_groups(*images, noisy.shape[1], groups, _WINDOW, sums, totals, scratch)

    thread_map(add, bands[::2])
    thread_map(add, bands[1::2])
    np.divide(sums, totals, out=sums, where=totals > 0)
    return sums.reshape(noisy.shape)


def denoise_nonlocal(plane: Array, sigma: float) -> Array:
    """Remove white noise of standard deviation `sigma` from a 2-D image."""
    inside = tuple(slice(_MARGIN, _MARGIN + size) for size in plane.shape)
    margins = [(_MARGIN, _MARGIN + max(BLOCK - size, 0)) for size in plane.shape]

    def padded(image: Array) -> Array:
        return np.pad(np.ascontiguousarray(image, np.float32), margins, "symmetric")

    rows, columns = map(_corners, plane.shape)
    match = partial(
        _match, padded((denoise_dct(plane, sigma) * (1 - MIX) + MIX * plane) / sigma), columns
    )
    bands = thread_map(match, np.split(rows, range(_BAND, len(rows), _BAND)))
    noisy = padded(plane / sigma)
    pilot = padded(_collaborate(noisy, None, bands)[inside])
    return _collaborate(noisy, pilot, bands)[inside] * np.float32(sigma)
