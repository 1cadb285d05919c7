"""Rows and columns that are dead, hot or dim, as seen in the profile across them."""

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ...noise._local import robust_deviation
from .optics import MOST_LEAK, Optics, spread_along

_WIDEST, _REACH = 3, 2  # lines side by side, and the lines beyond them that they are judged by
# A bad line's sharpness lies this far from a real one's towards 1. Less takes thin real lines
# under a PSF that is too wide.
_MARGIN = 0.45
_STEEPER = 1.5  # than a blurred edge of the contrast nearby, a bad line's sides are
_DEVIATIONS = 6.0  # of the profile, so that stripes are left to be taken out, and not masked
_SHORTEST, _MOST_PIXELS = 16, 63  # along a line; the median of more is no surer


def _medians(lines: Array) -> Array:
    """Along the last axis, without NaN; NaN for a line that holds nothing else."""
    ordered, count = np.sort(lines), np.count_nonzero(~np.isnan(lines), axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], -1), -1)
    return middle.mean(axis=-1, dtype=float)


def profile_of(lines: Array) -> Array:
    """For (..., lines, pixels): the sums of the median steps, which little of a scene gets into."""
    steps = np.nan_to_num(_medians(np.diff(lines, axis=-2)))
    return np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)


def _ridges(profile: Array, width: int) -> tuple[Array, Array]:
    """For the run of `width` from each place: its height over both neighbours, and the range."""
    padded = np.pad(profile, (_REACH, _REACH + width - 1), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width + 2 * _REACH)
    run, sides = windows[:, _REACH:-_REACH], windows[:, [_REACH - 1, -_REACH]]
    height = np.maximum(run.min(axis=1) - sides.max(axis=1), sides.min(axis=1) - run.max(axis=1))
    return height, np.ptp(windows, axis=1)


def _sharpness_of_a_real_line(optics: Optics, axis: int) -> float:
    """The most that a blurred bar of any width stands out, over the range around it."""
    most = 0.0
    for psf in optics.psfs:
        spread = spread_along(psf, axis)
        for bar in range(1, optics.width(axis) + _WIDEST):
            image = np.pad(np.convolve(spread, np.ones(bar)), _WIDEST + _REACH)
            for width in range(1, _WIDEST + 1):
                height, span = _ridges(image, width)
                most = max(most, height.max() / (span[height.argmax()] or 1))
    return most


def find_lines(image: Array, good: Array | None, optics: Optics, axis: int, least: float) -> Array:
    """The indices along `axis` of the lines that stand out by at `least` so much."""
    size = image.shape[axis]
    if image.size < _SHORTEST * size or len(optics.axes) < 2:
        return np.empty(0, np.intp)

    def thinned(array: Array) -> Array:
        lines = np.moveaxis(array, axis, 0)
        picks = np.linspace(0, lines[0].size - 1, min(lines[0].size, _MOST_PIXELS)).astype(int)
        return lines[:, *np.unravel_index(picks, lines.shape[1:])]  # type: ignore[arg-type]

    lines = thinned(image) if good is None else np.where(thinned(good), thinned(image), np.nan)
    profile = profile_of(lines)
    bends = np.diff(profile, 2)
    least = max(least, _DEVIATIONS * robust_deviation(bends) / np.sqrt(6))
    if np.abs(bends).max() < least / 2:  # the usual case, and quick to see
        return np.empty(0, np.intp)
    bad, real = np.zeros(size + _WIDEST, bool), _sharpness_of_a_real_line(optics, axis)
    # A pattern that the blur all but cancels leaves sharp ridges, but low ones for its contrast.
    size_near = 4 * optics.width(axis) + 1
    contrast = ndimage.maximum_filter(profile, size_near) - ndimage.minimum_filter(
        profile, size_near
    )
    steps = min(_STEEPER * optics.steepest(axis), _MARGIN) * contrast
    for width in range(1, _WIDEST + 1):
        height, span = _ridges(profile, width)
        height[height < steps] = 0
        if (height > least).any():
            starts = np.flatnonzero(
                height > np.maximum((real + _MARGIN * (1 - real)) * span, least)
            )
            bad[starts[:, None] + np.arange(width if real < MOST_LEAK else 0)] = True
    return np.flatnonzero(bad[:size])
