"""The fallbacks of the kernels in `blind`, whose docstrings say what they do."""

import numpy as np

from ..._typing import Array


def infer_scene(
    data: Array, blur: Array, prior: Array, spread: Array, noise: float, scene: Array, fit: Array
) -> float:
    data, blur, prior, scene, fit = (a.view(np.complex64) for a in (data, blur, prior, scene, fit))
    weights = 1 / (np.square(np.abs(blur)) * spread + noise)
    left = (data - blur * prior) * weights
    scene[:], fit[:] = prior + spread * blur.conj() * left, data - noise * left
    return float(noise * weights.mean())


def _extrinsic(
    scene: Array, edges: Array, feedback: float, scale: float, count: int
) -> tuple[Array, Array]:
    """The gradients, and the class of each."""
    steps = np.stack([np.roll(scene, -1, axis) - scene for axis in (0, 1)])
    steps += feedback * (steps - edges)
    return steps, np.fmin(np.hypot(*steps) * scale, count - 1).astype(np.intp)


def count_edges(
    scene: Array,
    edges: Array,
    feedback: float,
    scale: float,
    rows: int,
    columns: int,
    counts: Array,
) -> None:
    classes = _extrinsic(scene, edges, feedback, scale, len(counts))[1][:rows:2, :columns:2]
    counts += np.bincount(classes.ravel(), minlength=len(counts))


def shrink_edges(
    scene: Array,
    edges: Array,
    feedback: float,
    scale: float,
    gains: Array,
    kept: float,
    descent: Array,
) -> None:
    steps, classes = _extrinsic(scene, edges, feedback, scale, len(gains))
    edges[...] = kept * edges + gains[classes] * steps
    descent[...] = sum(np.roll(one, 1, axis) - one for axis, one in enumerate(edges))


def descend_taps(taps: Array, descent: Array, lags: Array, sweeps: int) -> None:
    (rows, columns), places = taps.shape, list(np.ndindex(taps.shape))
    for sweep in range(sweeps):
        for i, j in places if sweep % 2 else places[::-1]:
            if step := max(descent[i, j] / lags[rows - 1, columns - 1], -taps[i, j]):
                taps[i, j] += step
                descent -= step * lags[rows - 1 - i :, columns - 1 - j :][:rows, :columns]
