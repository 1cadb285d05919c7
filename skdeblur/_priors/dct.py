"""The sliding-DCT denoiser: a threshold, mixed with an average of like neighbours."""

import numpy as np

from .._backend.kernels import neighbours, sliding_dct
from .._backend.kernels.dct import BLOCK
from .._backend.kernels.sliding_dct import LANES
from .._backend.kernels.threads import in_bands, thread_count
from .._typing import Array
from ..operators._boundary import Extension

# Each piece of work redoes 7 rows of the next, so it must not be thin.
_BAND = 128
_PASSES = 8  # the work of one stage, in plain vector passes
# Shrinking cosines leaves ripples beside edges. An average of like neighbours has none, and makes
# other errors, so some of it is mixed in.
NEIGHBOUR_SHARE = 0.25
# With no second stage to bring faint texture back, the threshold is lower by this factor.
_LENIENCE = 0.86
# A power under which the threshold passes nothing. Rows that hold no more are skipped.
_NEGLIGIBLE = 2.3**2


def new_canvas(plane: Array) -> Array:
    """Room for a result, widened to a whole number of vectors."""
    return np.zeros((len(plane), -(-plane.shape[1] // LANES) * LANES), np.float32, like=plane)


def calm_ripples(
    noisy: Array, pilot: Array, margin: int, share: float, sigma: float, canvas: Array
) -> None:
    """Mix an average of like neighbours into `canvas`, and take that from units of `sigma`."""
    args = margin, share, float(sigma), canvas, neighbours.new_scratch(thread_count())
    neighbours.blend_neighbours(range(len(canvas)), _PASSES * canvas.size, noisy, pilot, *args)


def _shrink(noisy: Array, pilot: Array | None, negligible: float, out: Array) -> None:
    bands, scratch = max(len(out) // _BAND, 1), sliding_dct.new_scratch(thread_count())
    args = bands, noisy, pilot, negligible, out, scratch
    sliding_dct.shrink_sliding(range(bands), _PASSES * out.size, *args)


def denoise_dct(
    plane: Array, sigma: float, wiener: bool = False, calming: float = NEIGHBOUR_SHARE
) -> Array:
    """Remove white noise of standard deviation `sigma` from a 2-D image.

    With `wiener`, the threshold's result guides a Wiener filter on the same blocks. `calming` is
    the share of the neighbours' average.
    """
    out, width, reach = new_canvas(plane), plane.shape[1], BLOCK - 1
    margins = ((reach, reach), (reach, out.shape[1] + 2 * LANES - width - reach))
    extension, unit = Extension(plane.shape, margins, "reflect"), sigma * (wiener or _LENIENCE)
    noisy = np.empty(extension.extended_shape, np.float32, like=plane)
    extension.extend(plane, noisy)
    in_bands(np.multiply, noisy, np.float32(1 / unit), out=noisy)
    _shrink(noisy, None, 0.0 if wiener else _NEGLIGIBLE, out)
    if not (wiener or calming):
        in_bands(np.multiply, out, np.float32(unit), out=out)
        return out[:, :width]
    extension.extend(out[:, :width], pilot := np.empty_like(noisy))
    if wiener:
        _shrink(noisy, pilot, 0.0, out)
    calm_ripples(noisy, pilot, reach, calming, unit, out)
    return out[:, :width]
