"""Pixels that lie behind a 2 x 2 pattern of colour filters, and have not been demosaiced."""

import numpy as np

from .._typing import Array

_BLOCK, _SIDE = 16, 512  # pixels a side: over which a colour holds, and that are looked at
_FEWEST_BLOCKS = 9
_CLEAR = 3.0  # times what the frequencies next to the pattern's hold
_LIKELY, _AGREED = 1.8, 0.9  # less will do if the mean of its signs over the blocks is this high
_FAINTEST = 0.005  # of the contrast; a fainter pattern does no harm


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
    sizes = [min(n - 2, _SIDE) // _BLOCK * _BLOCK for n in plane.shape]
    if plane.ndim != 2 or min(sizes) <= 0 or sizes[0] * sizes[1] < _FEWEST_BLOCKS * _BLOCK**2:
        return False
    middle = tuple(
        slice((n - m - 2) // 2, (n + m + 2) // 2) for n, m in zip(plane.shape, sizes, strict=True)
    )
    values = plane[middle]
    if not (usable := np.isfinite(values) & (True if good is None else good[middle])).all():
        values = np.where(usable, values, np.nan)

    def faintest() -> float:
        spread = values[1::5, 1::5][usable[1::5, 1::5]].astype(float)
        return _FAINTEST * np.ptp(np.percentile(spread, [1, 99])) if spread.size else np.inf

    def is_clear(down: int, across: int) -> bool:
        means = _waves((alternating if down < 0 else _waves(values, 1)).T, across).T
        a, b, c, d = (means[i::2, j::2].ravel() for i in (0, 1) for j in (0, 1))
        # Against the same with its sign turned halfway, along the axes that alternate.
        steady, changing = (a + b + c + d) / 4, (a + across * b + down * (c + across * d)) / 4
        if (known := ~np.isnan(steady)).sum() < _FEWEST_BLOCKS:
            return False
        size, chance = (np.median(np.abs(one[known])) for one in (steady, changing))
        has_one_sign = abs(np.sign(steady[known]).mean()) > _AGREED
        return bool(size > (_LIKELY if has_one_sign else _CLEAR) * chance and size > faintest())

    with np.errstate(all="ignore"):
        alternating = _waves(values, -1)
        return is_clear(-1, -1) or (is_clear(-1, 1) and is_clear(1, -1))
