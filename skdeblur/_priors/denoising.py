"""The denoisers of planes, and applying one to colour and to volumes."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._backend.arrays import DeviceArray, on_host
from .._backend.kernels.block_matching import GROUP, MARGIN, REACH, filter_groups, match_blocks
from .._backend.kernels.dct import BLOCK
from .._backend.kernels.sliding_dct import LANES, blend_neighbours, shrink_sliding
from .._backend.kernels.threads import copy_in_bands, in_bands, thread_map
from .._typing import Array

# Each piece of work redoes 7 rows of the next, so it must not be thin.
_BAND = 128
_PASSES = 8  # the work of one stage, in plain vector passes
# Shrinking cosines leaves ripples beside edges. An average of like neighbours has none, and makes
# other errors, so some of it is mixed in.
_NEIGHBOUR_SHARE = 0.25
# With no second stage to bring faint texture back, the threshold is lower by this factor.
_ONE_STAGE_FACTOR = 0.86
# A power under which the threshold passes nothing. Rows that hold no more are skipped.
_NEGLIGIBLE = 2.3**2
# Channels whose detail is less alike than this, such as two dyes, are denoised as they are.
_LEAST_CORRELATION = 0.5
_STRIDE = 3  # between reference blocks: less is slower, more leaves seams
# On a wholly smooth pilot a block's best matches would overlap it, and so share its noise.
_NOISE_IN_PILOT = 0.2
# Rows of reference blocks in a band. Two bands with one between them never touch the same pixel.
_BLOCK_ROWS = -(-(2 * REACH + BLOCK) // _STRIDE)
# The rim of a block is its least reliable part.
_WINDOW = np.outer(*[np.kaiser(BLOCK, 2.0)] * 2).astype(np.float32)

Denoiser = Callable[[Array, float], Array]


def _new_canvas(plane: Array) -> Array:
    """Room for a result, widened to a whole number of vectors."""
    return np.zeros((len(plane), -(-plane.shape[1] // LANES) * LANES), np.float32, like=plane)


def _blend(noisy: Array, pilot: Array, margin: int, share: float, unit: float, out: Array) -> None:
    args = noisy, pilot, margin, share, float(unit), out
    blend_neighbours(range(len(out)), _PASSES * out.size, *args)


def _shrink(noisy: Array, pilot: Array | None, negligible: float, out: Array) -> None:
    bands = max(len(out) // _BAND, 1)
    shrink_sliding(range(bands), _PASSES * out.size, bands, noisy, pilot, negligible, out)


def denoise_dct(
    plane: Array, sigma: float, wiener: bool = False, neighbour_share: float = _NEIGHBOUR_SHARE
) -> Array:
    """Remove white noise of standard deviation `sigma` from a 2-D image.

    With `wiener`, the threshold's result guides a Wiener filter on the same blocks.
    `neighbour_share` of the result is a non-local mean of the nearest pixels.
    """
    out, width, reach = _new_canvas(plane), plane.shape[1], BLOCK - 1
    margins = ((reach, reach), (reach, out.shape[1] + 2 * LANES - width - reach))
    unit = sigma if wiener else sigma * _ONE_STAGE_FACTOR
    noisy = np.pad(np.ascontiguousarray(plane, np.float32, like=plane), margins, "symmetric")
    in_bands(np.multiply, noisy, np.float32(1 / unit), out=noisy)
    _shrink(noisy, None, 0.0 if wiener else _NEGLIGIBLE, out)
    if not (wiener or neighbour_share):
        in_bands(np.multiply, out, np.float32(unit), out=out)
        return out[:, :width]
    pilot = np.pad(out[:, :width], margins, "symmetric")
    if wiener:
        _shrink(noisy, pilot, 0.0, out)
    _blend(noisy, pilot, reach, neighbour_share, unit, out)
    return out[:, :width]


def by_planes(denoise: Denoiser) -> Denoiser:
    """Extend a denoiser of 8×8 blocks: a volume gets the mean over all its families of planes."""

    def on_plane(plane: Array, sigma: float) -> Array:
        # Mirroring fills a block with copies of a thin image, noise and all.
        copies = math.prod(max(BLOCK / size, 1) for size in plane.shape)
        return denoise(plane, sigma * math.sqrt(copies))

    def extended(image: Array, sigma: float) -> Array:
        sizes = [n for n in image.shape if n > 1]
        squeezed = image.reshape([1] * (2 - len(sizes)) + sizes)
        if squeezed.ndim == 2:
            return on_plane(squeezed, sigma).reshape(image.shape)
        pairs = list(itertools.combinations(range(squeezed.ndim), 2))
        pairs = [p for p in pairs if min(squeezed.shape[a] for a in p) >= BLOCK] or pairs
        total = np.zeros_like(squeezed)
        for pair in pairs:
            source = np.moveaxis(squeezed, pair, (-2, -1))
            planes = [source[index] for index in np.ndindex(source.shape[:-2])]
            each: Any = thread_map if isinstance(image, np.ndarray) else map
            denoised = np.stack(list(each(partial(on_plane, sigma=sigma), planes)))
            total += np.moveaxis(denoised.reshape(source.shape), (-2, -1), pair)
        return (total / len(pairs)).reshape(image.shape)

    return extended


def decorrelating_basis(image: Array) -> Array | None:
    """Principal axes of the detail across channels, as rows; None if the channels share little."""
    if len(image) == 1:
        return None
    steps = (np.diff(image, axis=axis).reshape(len(image), -1) for axis in range(1, image.ndim))
    covariance = on_host(sum((step @ np.moveaxis(step, 0, 1)).astype(float) for step in steps))
    energy = np.diag(covariance)
    least = _LEAST_CORRELATION * np.sqrt(np.outer(energy, energy))
    if not (np.abs(covariance - np.diag(energy)) > least).any():
        return None
    basis = np.linalg.eigh(covariance)[1].T
    # Brightness stays positive, for denoisers that expect it.
    return (basis * np.where(basis.sum(axis=1, keepdims=True) < 0, -1, 1)).astype(image.dtype)


def denoise_channels(
    denoise: Denoiser, image: Array, sigma: float, basis: Array | None, chroma: float = 1.0
) -> None:
    """Denoise an array of (channels, *space) in place, channel by channel in `basis`.

    All but the last of that, the brightness, get `chroma` times the σ.
    """
    rotated = image if basis is None else np.tensordot(basis, image, axes=1)
    for index, channel in enumerate(rotated, 1):
        is_colour = basis is not None and index < len(image)
        copy_in_bands(channel, denoise(channel, sigma * (chroma if is_colour else 1)))
    if basis is not None:
        image[...] = np.tensordot(basis.T, rotated, axes=1)


def _corners(size: int) -> Array:
    last = size - BLOCK
    return MARGIN + np.append(np.arange(0, last, _STRIDE), last)


def _match(pilot: Array, columns: Array, rows: Array) -> Array:
    groups = np.empty((len(rows) * len(columns), GROUP), np.intp)
    groups[:, 0] = (rows[:, None] * pilot.shape[1] + columns).ravel()
    match_blocks(pilot.ravel(), pilot.shape[1], groups)
    return groups


def _collaborate(noisy: Array, pilot: Array | None, bands: list[Array]) -> Array:
    sums, totals = np.zeros((2, noisy.size), np.float32)
    guide = noisy if pilot is None else pilot
    images = noisy.ravel(), guide.ravel(), pilot is not None, noisy.shape[1]
    for apart in (bands[::2], bands[1::2]):
        thread_map(lambda groups: filter_groups(images, groups, _WINDOW, sums, totals), apart)
    np.divide(sums, totals, out=sums, where=totals > 0)
    return sums.reshape(noisy.shape)


def denoise_nonlocal(plane: Array, sigma: float) -> Array:
    """As `denoise_dct`, by block matching and collaborative filtering in groups of a fixed size.

    The idea is that of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D
    transform-domain collaborative filtering".
    """
    if isinstance(plane, DeviceArray):  # the array API cannot add blocks at scattered places
        return np.asarray(denoise_nonlocal(on_host(plane), sigma), like=plane)
    if min(plane.shape) < 2 * BLOCK:  # a block would only find its own mirror images
        return denoise_dct(plane, sigma, wiener=True)
    inside = tuple(slice(MARGIN, MARGIN + size) for size in plane.shape)

    def padded(image: Array) -> Array:
        return np.pad(np.ascontiguousarray(image, np.float32), MARGIN, "symmetric")

    def groups_in(image: Array) -> list[Array]:
        rows, columns = map(_corners, plane.shape)
        bands = np.split(rows, range(_BLOCK_ROWS, len(rows), _BLOCK_ROWS))
        return thread_map(partial(_match, image, columns), bands)

    noisy = padded(plane / sigma)
    pilot = padded(_collaborate(noisy, None, groups_in(noisy))[inside])
    canvas = _new_canvas(plane)
    result = canvas[:, : plane.shape[1]]
    groups = groups_in(pilot + _NOISE_IN_PILOT * (noisy - pilot))
    result[...] = _collaborate(noisy, pilot, groups)[inside]
    _blend(noisy, pilot, MARGIN, _NEIGHBOUR_SHARE, sigma, canvas)
    return result
