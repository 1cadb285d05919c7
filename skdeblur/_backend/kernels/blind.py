"""The passes of a blind estimate over 2-D grids that wrap round. All are float32."""

import numpy as np

from ..._typing import Array
from .dct import power_of
from .jit import traced, with_fallback
from .tracing import INDEX, Memory, Value, convert, intrinsic, maximum, minimum, select, span, when

#: A scene, the edges that it was inferred from, their share in its gradients, and the number of
#: classes in a unit of a gradient's size.
Gradients = tuple[Memory, Memory, Value, Value]


def _plain_extrinsic(gradients: tuple, count: int) -> tuple[Array, Array]:
    scene, edges, feedback, scale = gradients
    steps = np.stack([np.roll(scene, -1, axis) - scene for axis in (0, 1)])
    steps += feedback * (steps - edges)
    return steps, np.fmin(np.hypot(*steps) * scale, count - 1).astype(np.intp)


def _extrinsic(gradients: Gradients, i: Value, j: Value, count: Value) -> tuple[list[Value], Value]:
    """A pixel's gradient without the feedback, and which of `count` classes its size is in."""
    scene, edges, feedback, scale = gradients
    rows, columns = scene.shape
    below, right = select(i + 1 < rows, i + 1, 0), select(j + 1 < columns, j + 1, 0)
    steps = [ahead - scene.row(i)[j] for ahead in (scene.row(below)[j], scene.row(i)[right])]
    steps = [step + feedback * (step - edges.row(a).row(i)[j]) for a, step in enumerate(steps)]
    size = intrinsic("sqrt", power_of(steps)) * scale
    return steps, Value(convert(minimum(size, count - 1), INDEX))


def _plain_count(gradients: tuple, rows: int, columns: int, counts: Array) -> None:
    classes = _plain_extrinsic(gradients, len(counts))[1][:rows:2, :columns:2]
    counts += np.bincount(classes.ravel(), minlength=len(counts))


@with_fallback(_plain_count, skipped=0)
@traced
def count_edges(gradients: Gradients, rows: Value, columns: Value, counts: Memory) -> None:
    """Add up a histogram of the classes, from every fourth pixel of the first rows and columns."""
    for i in span(0, rows, 2):
        for j in span(0, columns, 2):
            counts[_extrinsic(gradients, i, j, counts.shape[0])[1]] += 1


def _plain_shrink(gradients: tuple, gains: Array, kept: float) -> None:
    edges, (steps, classes) = gradients[1], _plain_extrinsic(gradients, len(gains))
    edges[...] = kept * edges + gains[classes] * steps


@with_fallback(_plain_shrink, skipped=0)
@traced
def shrink_edges(gradients: Gradients, gains: Memory, kept: Value) -> None:
    """Renew the edges by a gain for each class of size."""
    scene, edges, *_ = gradients
    for i in span(0, scene.shape[0]):
        for j in span(0, scene.shape[1]):
            steps, size_class = _extrinsic(gradients, i, j, gains.shape[0])
            for axis, step in enumerate(steps):
                line = edges.row(axis).row(i)
                line[j] = kept * line[j] + gains[size_class] * step


def _plain_descend(taps: Array, descent: Array, places: Array, lags: Array, sweeps: int) -> None:
    middle = len(lags) // 2
    for sweep in range(sweeps):
        for i in range(len(taps))[:: 1 if sweep % 2 else -1]:
            if step := max(descent[i] / lags[middle], -taps[i]):
                taps[i] += step
                descent -= step * lags[middle - places[i] :][places]


@with_fallback(_plain_descend, skipped=0)
@traced
def descend_taps(
    taps: Memory, descent: Memory, places: Memory, lags: Memory, sweeps: Value
) -> None:
    """Minimise a quadratic over non-negative `taps`, one after the other.

    `descent` is its negative gradient, and is kept so. `lags` is its Hessian, by the difference
    of two taps' `places`, with zero in its middle.
    """
    count, middle = taps.shape[0], lags.shape[0] // 2
    for sweep in span(0, sweeps):
        for turn in span(0, count):
            i = select(sweep % 2 == 1, turn, count - 1 - turn)
            step, column = maximum(-taps[i], descent[i] / lags[middle]), lags[middle - places[i] :]
            with when(step != 0):
                taps[i] += step
                for j in span(0, count):
                    descent[j] -= step * column[places[j]]
