"""Noise under a PSF so narrow that the scene's texture comes through at every frequency.

Taking texture for noise wipes it out, while too low a level costs little here, as nothing is
amplified much. So this is the least noise that the quietest parts of the image call for.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._typing import Array
from ._sampling import Patch

_BLOCK, _SIGNAL_BLOCK = 8, 32  # larger blocks measure better, and are seldom free of edges
_QUIET_SHARE = 1 / 8  # of the blocks: fewer hold less texture, and give an unsteadier figure
_FEWEST_BLOCKS = 16
# Blocks are chosen by their lowest frequencies, so that the choice does not bias the others.
# These are the shares of the frequencies below each band's ends.
_COARSE, _MIDDLE, _FINE = (0.0, 0.17), (0.17, 0.4), (0.68, 1.0)
_TEXTURE_FALL = 4.0  # from the middle band to the fine one; a lower figure leaves less as noise
# Grain that belongs to the scene, as a share of a typical block's texture. Noise below it cannot
# be told from that grain, and is left in. A higher share is safer, and denoises less.
_GRAIN = 0.2
_LEAST_SHARE = 0.03  # of the fine band's power


def _blocks(plane: Array, sides: Sequence[int]) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(plane, sides)
    return windows[tuple(slice(None, None, side) for side in sides)].reshape(-1, *sides)


def variance_under_texture(patches: Sequence[Patch], psf: Array) -> tuple[float, float]:
    """The variance, and the signal where it was measured; infinite if there is too little to tell.

    The patches are of one channel, without its axis.
    """
    shortest = np.min([values.shape for values, _ in patches], axis=0)
    sides = np.minimum(shortest, _BLOCK if (shortest > 1).sum() > 1 else _SIGNAL_BLOCK).tolist()
    kept = [
        _blocks(values, sides)[_blocks(good, sides).reshape(-1, math.prod(sides)).all(axis=1)]
        for values, good in patches
        if good is not None
    ]
    blocks, axes = np.concatenate(kept), range(1, psf.ndim + 1)
    if len(blocks) < _FEWEST_BLOCKS or math.prod(sides) < _SIGNAL_BLOCK:
        return math.inf, 0.0
    waves = np.ix_(*(np.arange(side) / (2 * side) for side in sides))
    order = np.argsort(sum(wave**2 for wave in waves), axis=None, kind="stable")[1:]
    power = fft.dctn(blocks, axes=axes, norm="ortho").reshape(len(blocks), -1) ** 2
    transfer = psf.astype(complex)
    for wave, size in zip(waves, psf.shape, strict=True):
        transfer = np.tensordot(transfer, np.exp(2j * np.pi * np.outer(range(size), wave)), (0, 0))
    bands = [
        order[round(a * len(order)) : round(b * len(order))] for a, b in (_COARSE, _MIDDLE, _FINE)
    ]
    coarse, middle, fine = (power[:, band].mean(axis=1) for band in bands)
    _, middle_gain, fine_gain = (np.mean(np.abs(transfer.ravel()[band]) ** 2) for band in bands)

    quiet = np.argsort(coarse)[: max(round(_QUIET_SHARE * len(blocks)), _FEWEST_BLOCKS)]
    floor, leak = fine[quiet].mean(), min(fine_gain / middle_gain, 1) / _TEXTURE_FALL
    noise = max((floor - leak * middle[quiet].mean()) / (1 - leak), _LEAST_SHARE * floor)
    grain = _GRAIN * fine_gain * max(np.median(middle) - noise, 0)
    kept_share = (noise / (noise + grain)) ** 2 if noise > 0 else 0.0
    return float(kept_share * noise), float(blocks[quiet].mean())
