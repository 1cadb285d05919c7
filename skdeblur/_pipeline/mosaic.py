"""A raw 2 x 2 mosaic of colour filters: seeing it, and making four channels of half the size."""

from typing import Any

import numpy as np
from scipy import ndimage

from .._model import Blur
from .._typing import Array, Shape
from ..noise._sampling import spread_regions

_BLOCK, _SIDE = 16, 512  # pixels a side: over which a colour holds, and that are looked at
_FEWEST_BLOCKS = 9
_CLEAR = 3.0  # times what the frequencies next to the pattern's hold
_LIKELY, _AGREED = 1.8, 0.9  # less will do if the mean of its signs over the blocks is this high
_FAINTEST = 0.005  # of the contrast; a fainter pattern does no harm
# Cubic interpolation. Unlike a mean of neighbours, it does not widen the PSF.
_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16


def _waves(values: Array, sign: int) -> Array:
    """For each half block of rows, the size of what alternates, or with a `sign` of 1 does not."""
    half = _BLOCK // 2
    taps = np.convolve([1, 2 * sign, 1], float(sign) ** np.arange(half)) / (4 * half)
    first, *rest = (tap * values[i : i + len(values) - 2 : half] for i, tap in enumerate(taps))
    return sum(rest, first)


def shows_mosaic(plane: Array, good: Array | None = None) -> bool:
    """Whether pixels alternate as in a chequerboard, or along both axes, as no blurred light does.

    Rows or columns that alternate by themselves are stripes.
    """
    chunk = np.prod(getattr(plane, "chunksize", np.inf))  # of a Dask array, only a few are read
    side = int(min(max(np.sqrt(chunk), 4 * _BLOCK), _SIDE))
    sizes = [min(n - 2, side) // _BLOCK * _BLOCK for n in plane.shape]
    if plane.ndim != 2 or min(sizes) <= 0 or sizes[0] * sizes[1] < _FEWEST_BLOCKS * _BLOCK**2:
        return False
    (middle,) = spread_regions(plane.shape, tuple(size + 2 for size in sizes), 1)
    values = np.asarray(plane[middle])
    usable = np.isfinite(values) & (True if good is None else np.asarray(good[middle]))
    if not usable.all():
        values = np.where(usable, values, np.nan)

    def faintest(factor: float) -> float:
        # A few blocks may show too little by chance, so the noise is also measured in one colour.
        rough = np.diff(np.diff(values[::2, ::2].astype(float), 3, 0), 3, 1) / 20
        noise = 0.6745 * np.sqrt(np.nanmean(rough**2)) / _BLOCK  # the median size of a block's mean
        spread = values[1::5, 1::5][usable[1::5, 1::5]].astype(float)
        contrast = np.ptp(np.percentile(spread, [1, 99])) if spread.size else np.inf
        return max(_FAINTEST * contrast, factor * noise)

    def is_clear(down: int, across: int) -> bool:
        means = _waves((alternating if down < 0 else _waves(values, 1)).T, across).T
        a, b, c, d = (means[i::2, j::2].ravel() for i in (0, 1) for j in (0, 1))
        # Against the same with its sign turned halfway, along the axes that alternate.
        steady, changing = (a + b + c + d) / 4, (a + across * b + down * (c + across * d)) / 4
        if (known := ~np.isnan(steady)).sum() < _FEWEST_BLOCKS:
            return False
        size, chance = (np.median(np.abs(one[known])) for one in (steady, changing))
        has_one_sign = abs(np.sign(steady[known]).mean()) > _AGREED
        factor = _LIKELY if has_one_sign else _CLEAR
        return bool(size > factor * chance and size > faintest(factor))

    with np.errstate(all="ignore"):
        alternating = _waves(values, -1)
        return is_clear(-1, -1) or (is_clear(-1, 1) and is_clear(1, -1))


def split(layer: Any, ndim: int) -> Any:
    """A NumPy or Dask array of (*images, 1, *space), with the four colours as its channels."""
    for axis in (-2, -1):
        if layer.shape[axis] % 2:  # the last line but one has the colours that are missing
            layer = np.concatenate([layer, np.take(layer, [-2], axis)], axis)
    return np.concatenate([layer[..., i::2, j::2] for i in (0, 1) for j in (0, 1)], -ndim - 1)


def interleaved(colours: Any, space: Shape) -> Any:
    """The reverse of `split`."""
    colours = np.moveaxis(colours, -len(space) - 1, -1)
    *lead, rows, columns, _ = colours.shape
    cells = colours.reshape(*lead, rows, columns, 2, 2).swapaxes(-3, -2)
    whole = cells.reshape(*lead, 2 * rows, 2 * columns)[..., : space[-2], : space[-1]]
    return whole[..., None, *[slice(None)] * len(space)]


def halved(psf: Array, taps: Array = _HALVING) -> Array:
    """A PSF on the full grid, as it acts on the samples of one colour."""
    for axis in range(psf.ndim)[-2:]:
        before, widths = 2 + psf.shape[axis] // 2 % 2, [(0, 0)] * psf.ndim
        widths[axis] = before, before + 1 - psf.shape[axis] % 2  # the centre gets an even index
        smooth = ndimage.convolve1d(np.pad(psf, widths), taps, axis, mode="constant")
        psf = smooth.take(range(0, smooth.shape[axis], 2), axis)
    return (psf := np.maximum(psf, 0)) / psf.sum()


def doubled(psf: Array) -> Array:
    """The reverse of `halved`."""
    for axis in range(psf.ndim)[-2:]:
        spread = np.insert(psf, range(psf.shape[axis] + 1), 0, axis)
        spread = spread if psf.shape[axis] % 2 else np.delete(spread, 0, axis)  # to stay centred
        psf = ndimage.convolve1d(spread, _HALVING, axis, mode="constant")
    return (psf := np.maximum(psf, 0)) / psf.sum()


def on_samples(blur: Blur) -> Blur:
    """A blur on the full grid, for the four colours that are solved."""
    plain = blur.psf if blur.operator else blur
    # An estimate was doubled, so every other pixel of it is as it was found.
    psf = halved(plain.psf, np.ones(1) if blur.estimate else _HALVING)
    return Blur(psf, plain.boundary, blur.estimate, blur.note)
