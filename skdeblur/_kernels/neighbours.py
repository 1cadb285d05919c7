"""Averaging each pixel with the near ones whose surroundings look the same."""

from .._typing import Array
from .jit import kernel
from .simd import fma, lanes, load, splat, store

REACH = 2  # farther neighbours calm more ripples, at the square of the cost


@kernel
def blend_neighbours(
    start: int, stop: int, noisy: Array, pilot: Array, margin: int, share: float, out: Array
) -> None:
    """Move a range of rows of `out` by `share` towards that average of `noisy`.

    The noise has unit variance, and likeness is judged on 3×3 pixels of `pilot`. In both the image
    starts at (`margin`, `margin`); `out` is a whole number of vectors wide.
    """
    pitch, width = noisy.shape[1], out.shape[1]
    one, ninth = splat(out, 1.0), splat(out, 1 / 9)
    for row in range(start, stop):
        for column in range(0, width, lanes(out)):
            here = (row + margin) * pitch + column + margin
            total = weights = splat(out, 0.0)
            for dy in range(-REACH, REACH + 1):
                for dx in range(-REACH, REACH + 1):
                    there, distance = here + dy * pitch + dx, splat(out, 0.0)
                    for y in range(-1, 2):
                        for x in range(-1, 2):
                            at = y * pitch + x
                            step = load(pilot, here + at) - load(pilot, there + at)
                            distance = fma(step, step, distance)
                    root = one / fma(distance, ninth, one)
                    total = fma(root * root, load(noisy, there), total)
                    weights = fma(root, root, weights)
            value = load(out, row * width + column)
            store(out, row * width + column, fma(splat(out, share), total / weights - value, value))
