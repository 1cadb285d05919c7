"""Applying a denoiser of grey planes to colour, and to any number of dimensions."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._backend.arrays import on_host
from .._backend.kernels.dct import BLOCK
from .._backend.kernels.threads import copy_in_bands, thread_map
from .._typing import Array

Denoiser = Callable[[Array, float], Array]

# Channels whose detail is less alike than this, such as two dyes, are denoised as they are.
_LEAST_CORRELATION = 0.5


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
