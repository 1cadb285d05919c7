"""The non-local denoiser: block matching with collaborative filtering.

The idea is that of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D
transform-domain collaborative filtering". Here groups have a fixed size.
"""

from functools import partial

import numpy as np

from .._backend.arrays import DeviceArray, on_host
from .._backend.kernels.block_matching import (
    GROUP,
    GROUPS_SIZE,
    REACH,
    SEARCH_WIDTH,
    filter_groups,
    match_blocks,
)
from .._backend.kernels.dct import BLOCK
from .._backend.kernels.threads import thread_map
from .._typing import Array
from .denoising import NEIGHBOUR_SHARE, blend_with_neighbours, denoise_dct, new_canvas

_STRIDE = 3  # between reference blocks: less is slower, more leaves seams
# On a wholly smooth pilot a block's best matches would overlap it, and so share its noise.
_GRAIN = 0.2
_MARGIN = SEARCH_WIDTH - REACH + 2
# Rows of reference blocks in a band. Two bands with one between them never touch the same pixel.
_BAND = -(-(2 * REACH + BLOCK) // _STRIDE)
# The rim of a block is its least reliable part.
_WINDOW = np.outer(*[np.kaiser(BLOCK, 2.0)] * 2).astype(np.float32)


def _corners(size: int) -> Array:
    last = size - BLOCK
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
        filter_groups((*images, noisy.shape[1]), groups, _WINDOW, sums, totals, scratch)

    thread_map(add, bands[::2])
    thread_map(add, bands[1::2])
    np.divide(sums, totals, out=sums, where=totals > 0)
    return sums.reshape(noisy.shape)


def denoise_nonlocal(plane: Array, sigma: float) -> Array:
    """Remove white noise of standard deviation `sigma` from a 2-D image."""
    if isinstance(plane, DeviceArray):  # the array API cannot add blocks at scattered places
        return np.asarray(denoise_nonlocal(on_host(plane), sigma), like=plane)
    if min(plane.shape) < 2 * BLOCK:  # a block would only find its own mirror images
        return denoise_dct(plane, sigma, wiener=True)
    inside = tuple(slice(_MARGIN, _MARGIN + size) for size in plane.shape)

    def padded(image: Array) -> Array:
        return np.pad(np.ascontiguousarray(image, np.float32), _MARGIN, "symmetric")

    def groups_in(image: Array) -> list[Array]:
        rows, columns = map(_corners, plane.shape)
        bands = np.split(rows, range(_BAND, len(rows), _BAND))
        return thread_map(partial(_match, image, columns), bands)

    noisy = padded(plane / sigma)
    pilot = padded(_collaborate(noisy, None, groups_in(noisy))[inside])
    canvas = new_canvas(plane)
    result = canvas[:, : plane.shape[1]]
    result[...] = _collaborate(noisy, pilot, groups_in(pilot + _GRAIN * (noisy - pilot)))[inside]
    blend_with_neighbours(noisy, pilot, _MARGIN, NEIGHBOUR_SHARE, sigma, canvas)
    return result
