"""Arrays of (channels, *space) whose lines are padded, so that a kernel needs no remainder loop."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._typing import Array, Region, Shape
from .jit import is_plain
from .simd import CACHE_LINE, aligned, lane_numbers, lanes, load_where, splat
from .tracing import Memory, Value, select, span


def padded_pitch(width: int, dtype: np.dtype) -> int:
    """Room for a line or its spectrum: in an odd number of cells, which suits the cache."""
    cell = 2 * lanes(dtype)
    return (-(-2 * (width // 2 + 1) // cell) | 1) * cell


class Grid:
    """The layout. Arrays are flat, and a kernel may read one element beyond either end.

    If `like` is an array for the fallbacks, they are neither padded nor flat.
    """

    def __init__(self, shape: Shape, like: Array) -> None:
        self.shape, self.dtype, self.like = shape, like.dtype, like
        self.lines, self.pitch = math.prod(shape[1:-1]), padded_pitch(shape[-1], like.dtype)
        leading = shape[1:-1]
        axes = tuple((size, math.prod(leading[i + 1 :])) for i, size in enumerate(leading))
        self._layout = shape[0], self.lines, shape[-1], self.pitch, axes

    def zeros(self, copies: int = 1) -> Any:
        if is_plain(self.like):
            arrays = [np.zeros(self.shape, self.dtype, like=self.like) for _ in range(copies)]
            return arrays if copies > 1 else arrays[0]
        margin = CACHE_LINE // self.dtype.itemsize
        size = copies * self.shape[0] * self.lines * self.pitch
        return aligned((size + 2 * margin,), self.dtype, np.zeros)[margin:-margin]

    def view(self, array: Array) -> Array:
        return array.reshape(*self.shape[:-1], -1)[..., : self.shape[-1]]

    def window(self, region: Region) -> tuple:
        """What `Window` needs to know of a region, whose first slice takes all channels."""
        if is_plain(self.like):
            return region
        starts = np.full(self.shape[1:-1], -1, np.intp)
        lines: Any = (*region[1:-1], ...)
        inner, across = starts[lines], region[-1]
        width = across.stop - across.start
        inner[...] = width * np.arange(inner.size).reshape(inner.shape)
        return starts.ravel(), across.start, across.stop, inner.size * width

    def sweep(self, loop: Callable[..., Any], passes: float, *args: Any) -> Any:
        """Run a kernel over all lines, given its work in plain vector passes, and add its sums."""
        return loop(range(self.lines), passes * math.prod(self.shape), self._layout, *args)


class Lines:
    """A `Grid`, as a kernel sees it."""

    def __init__(self, layout: tuple) -> None:
        #: `axes` has the length and the stride, in lines, of each spatial axis but the last.
        self.channels, self.count, self.width, self.pitch, self.axes = layout

    def of(self, array: Memory, channel: Any, line: Value) -> Memory:
        return array[(channel * self.count + line) * self.pitch :]

    def columns(self, like: Memory) -> Iterator[Value]:
        return span(0, self.width, lanes(like))

    def neighbours(self, line: Value, wraps: Any) -> list[tuple[Value, Value]]:
        """The lines ahead and behind along each of `axes`. An open end is its own neighbour."""
        pairs = []
        for length, stride in self.axes:
            place, round_trip = line // stride % length, (length - 1) * stride * wraps
            ahead = select(place + 1 < length, line + stride, line - round_trip)
            pairs.append((ahead, select(place > 0, line - stride, line + round_trip)))
        return pairs


class Window:
    """Where a line of a grid crosses a region, whose own arrays are not padded."""

    def __init__(self, window: tuple, line: Value) -> None:
        starts, self.left, right, self.size = window
        self.start = starts[line]
        self.right = select(self.start >= 0, right, 0)

    def covers(self, like: Memory, column: Value) -> Value:
        numbers = lane_numbers(like, column)
        return (numbers >= self.left) & (numbers < self.right)

    def read(
        self, like: Memory, source: Any, channel: Value, column: Value, beyond: float
    ) -> Value:
        """A vector of an array over the region, or else of a number, which holds everywhere."""
        if not isinstance(source, Memory):
            return splat(like, source)
        at = channel * self.size + self.start - self.left + column
        return load_where(self.covers(like, column), source, at, beyond)
