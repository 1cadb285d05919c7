"""Pixels that lie behind a 2 x 2 pattern of colour filters, and have not been demosaiced."""

import numpy as np

from .._typing import Array

_BLOCK, _SIDE = 16, 512  # pixels a side: over which a colour holds, and that are looked at
_FEWEST_BLOCKS = 9
_CLEAR = 3.0  # times what the frequencies next to the pattern's hold
_LIKELY, _AGREED = 1.8, 0.9  # less will do if the mean of its signs over the blocks is this high
_FAINTEST = 0.005  # of the contrast; a fainter pattern does no harm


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
    values = np.asarray(plane[middle], float)
    values = np.where(
        np.isfinite(values) & (True if good is None else good[middle]), values, np.nan
    )
    spread = values[1::5, 1::5][~np.isnan(values[1::5, 1::5])]
    faintest = _FAINTEST * np.ptp(np.percentile(spread, [1, 99])) if spread.size else np.inf

    def is_clear(down: int, across: int) -> bool:
        # The taps 1, -2, 1 pass what alternates along an axis, and 1, 2, 1 what does not.
        rows = values[:-2] + 2 * down * values[1:-1] + values[2:]
        passed = (rows[:, :-2] + 2 * across * rows[:, 1:-1] + rows[:, 2:]) / 16
        halves = passed.reshape(-1, _BLOCK // 2, sizes[1] // (_BLOCK // 2), _BLOCK // 2)
        signs = [
            np.float64(sign) ** np.arange(_BLOCK // 2) / (_BLOCK // 2) for sign in (down, across)
        ]
        means = np.einsum("aybx,y,x->ab", halves, *signs)
        a, b, c, d = (means[i::2, j::2].ravel() for i in (0, 1) for j in (0, 1))
        # Against the same with its sign turned halfway, along the axes that alternate.
        steady, changing = (a + b + c + d) / 4, (a + across * b + down * (c + across * d)) / 4
        if (known := ~np.isnan(steady)).sum() < _FEWEST_BLOCKS:
            return False
        size, chance = (np.median(np.abs(one[known])) for one in (steady, changing))
        has_one_sign = abs(np.sign(steady[known]).mean()) > _AGREED
        return bool(size > max((_LIKELY if has_one_sign else _CLEAR) * chance, faintest))

    with np.errstate(all="ignore"):
        return is_clear(-1, -1) or (is_clear(-1, 1) and is_clear(1, -1))
