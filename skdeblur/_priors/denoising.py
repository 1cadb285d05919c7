"""The sliding-DCT denoiser, and applying a denoiser of planes to colour and to volumes."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._backend.arrays import on_host
from .._backend.kernels import sliding_dct
from .._backend.kernels.dct import BLOCK
from .._backend.kernels.sliding_dct import LANES
from .._backend.kernels.threads import copy_in_bands, in_bands, thread_count, thread_map
from .._typing import Array
from ..operators._boundary import Extension

# Each piece of work redoes 7 rows of the next, so it must not be thin.
_BAND = 128
_PASSES = 8  # the work of one stage, in plain vector passes
# Shrinking cosines leaves ripples beside edges. An average of like neighbours has none, and makes
# other errors, so some of it is mixed in.
NEIGHBOUR_SHARE = 0.25
# With no second stage to bring faint texture back, the threshold is lower by this factor.
_ONE_STAGE_FACTOR = 0.86
# A power under which the threshold passes nothing. Rows that hold no more are skipped.
_NEGLIGIBLE = 2.3**2
Denoiser = Callable[[Array, float], Array]

# Channels whose detail is less alike than this, such as two dyes, are denoised as they are.
_LEAST_CORRELATION = 0.5


def new_canvas(plane: Array) -> Array:
    """Room for a result, widened to a whole number of vectors."""
    return np.zeros((len(plane), -(-plane.shape[1] // LANES) * LANES), np.float32, like=plane)


def blend_with_neighbours(
    noisy: Array, pilot: Array, margin: int, share: float, sigma: float, canvas: Array
) -> None:
    """Mix an average of like neighbours into `canvas`, and take that from units of `sigma`."""
    args = margin, share, float(sigma), canvas, sliding_dct.blend_scratch(thread_count())
    sliding_dct.blend_neighbours(range(len(canvas)), _PASSES * canvas.size, noisy, pilot, *args)


def _shrink(noisy: Array, pilot: Array | None, negligible: float, out: Array) -> None:
    bands, scratch = max(len(out) // _BAND, 1), sliding_dct.shrink_scratch(thread_count())
    args = bands, noisy, pilot, negligible, out, scratch
    sliding_dct.shrink_sliding(range(bands), _PASSES * out.size, *args)


def denoise_dct(
    plane: Array, sigma: float, wiener: bool = False, neighbour_share: float = NEIGHBOUR_SHARE
) -> Array:
    """Remove white noise of standard deviation `sigma` from a 2-D image.

    With `wiener`, the threshold's result guides a Wiener filter on the same blocks. So much of an
    average of like neighbours is mixed in as `neighbour_share` says.
    """
    out, width, reach = new_canvas(plane), plane.shape[1], BLOCK - 1
    margins = ((reach, reach), (reach, out.shape[1] + 2 * LANES - width - reach))
    extension, unit = (
        Extension(plane.shape, margins, "reflect"),
        sigma * (wiener or _ONE_STAGE_FACTOR),
    )
    noisy = np.empty(extension.extended_shape, np.float32, like=plane)
    extension.extend(plane, noisy)
    in_bands(np.multiply, noisy, np.float32(1 / unit), out=noisy)
    _shrink(noisy, None, 0.0 if wiener else _NEGLIGIBLE, out)
    if not (wiener or neighbour_share):
        in_bands(np.multiply, out, np.float32(unit), out=out)
        return out[:, :width]
    extension.extend(out[:, :width], pilot := np.empty_like(noisy))
    if wiener:
        _shrink(noisy, pilot, 0.0, out)
    blend_with_neighbours(noisy, pilot, reach, neighbour_share, unit, out)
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
    shared = np.abs(covariance - np.diag(energy)) > _LEAST_CORRELATION * np.sqrt(
        np.outer(energy, energy)
    )
    if not shared.any():
        return None
    basis = np.linalg.eigh(covariance)[1].T
    # Brightness stays positive, for denoisers that expect it.
    return (basis * np.where(basis.sum(axis=1, keepdims=True) < 0, -1, 1)).astype(image.dtype)


def denoise_channels(denoise: Denoiser, image: Array, sigma: float, basis: Array | None) -> None:
    """Denoise an array of (channels, *space) in place, channel by channel in `basis`."""
    rotated = image if basis is None else np.tensordot(basis, image, axes=1)
    for channel in rotated:
        copy_in_bands(channel, denoise(channel, sigma))
    if basis is not None:
        image[...] = np.tensordot(basis.T, rotated, axes=1)
