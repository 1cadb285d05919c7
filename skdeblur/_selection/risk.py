"""How well a restoration would predict a second exposure of its scene.

The residual alone favours a method that fits the noise. Stein's lemma says by how much: twice the
covariance of the noise with the fit. That is measured by adding a little more noise of the same
kind, and seeing how much of it the fit follows. See Ramani, Blu and Unser, "Monte-Carlo SURE: a
black-box optimization of regularization parameters for general denoising algorithms".
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._backend.kernels import dot, thread_map
from .._model import Calibration, Observation
from .._model.variance import SMOOTHING, counted_in, total_deviation
from .._priors.smoothing import fill_holes, smooth
from .._typing import Array
from ..noise._fit import colour
from ..operators._fourier import fast_shape, from_spectrum, radial_frequency, to_spectrum

Value = TypeVar("Value")

# The added noise, as a share of the image's own. Much less would drown in the jumps of a method
# that stops one step sooner or later, and much more would change where it stops.
_PERTURBATION = 0.1
# Correlated noise is mostly the error of the PSF, of which the spectrum shows only the part near
# the PSF's zeros. The rest passes for scene, and is as costly to fit.
_CORRELATED_WEIGHT = 2.0
# In standard deviations. A residual beyond it is a hot pixel, whose size says nothing of the fit.
_OUTLIER = 10.0


def _draw(correlated: float, like: Array, seed: int) -> Array:
    """Noise of about unit variance, with the share `correlated` of it coloured."""
    space = like.shape[1:]
    grid = fast_shape(space)
    signs = np.random.default_rng(seed).integers(0, 2, (len(like), *grid), np.int8) * 2 - 1
    draw = signs.astype(like.dtype)
    if correlated:
        coloured = _CORRELATED_WEIGHT * colour(radial_frequency(grid, like.dtype))
        power = 1 + correlated * (coloured - 1)
        draw = from_spectrum(to_spectrum(draw, grid) * np.sqrt(power), grid)
    return draw[:, *map(slice, space)]


class Sums(NamedTuple):
    """All that counts of a fit: its squared residual, and its product with the added noise."""

    squares: float
    overlap: float


class Probe:
    """An observation, a noisier copy of it, and the error that the fits to both reveal.

    `reference` is a calibration that owes nothing to the settings being judged. Each pixel's
    `deviation` is read from that, unless it is given.
    """

    def __init__(
        self, image: Observation, reference: Calibration, seed: int, deviation: Array | None = None
    ) -> None:
        values, good = image.pixels.astype(image.dtype, order="C"), image.good()
        signal = values if good is None else fill_holes(values, good)
        self.counted = counted_in(image, reference)
        draw = _draw(reference.noise.correlated, signal, seed)
        if deviation is None:
            deviation = total_deviation(image, reference, smooth(signal, SMOOTHING))
        elif not reference.noise.correlated:
            # Dealt out by brightness, it is the same for an image that is flipped or transposed.
            upright = signal.reshape(len(signal), *sorted(signal.shape[1:]))
            draw.flat[np.argsort(signal, axis=None, kind="stable")] = _draw(0, upright, seed)
        noisier = values + _PERTURBATION * deviation * draw
        if reference.saturation is not None:
            # Clipped pixels stay clipped, and no others join them.
            noisier = np.where(self.counted & (noisier < reference.saturation), noisier, values)
        self.peak, self.is_of_light = reference.peak, reference.emission is not None
        self.observation, self.noisier = image, replace(image, pixels=noisier)
        self.signal, self.deviation = signal, deviation
        self.count = int(np.count_nonzero(self.counted))

    def on_both(
        self, work: Callable[[Observation, Calibration], Value], known: Calibration, together: bool
    ) -> list[Value]:
        """Restore the observation and its noisier copy, perhaps in two threads."""
        # Allow for the added noise, or a stop at the noise level would come later on the copy.
        noise = replace(known.noise, level=known.noise.level * math.hypot(1, _PERTURBATION))
        jobs = [(self.observation, known), (self.noisier, replace(known, noise=noise))]
        return list((thread_map if together else map)(lambda job: work(*job), jobs))

    def summing(self, weighted: bool = False) -> Callable[[Array], Sums]:
        """For the blur of a result: relative to the peak, or if `weighted` to each deviation."""
        unit = self.deviation if weighted else self.peak

        def scaled(difference: Array) -> Array:
            out = np.zeros(self.signal.shape, self.signal.dtype)
            return np.divide(difference, unit, out=out, where=self.counted)

        added, reach = scaled(self.noisier.pixels - self.signal), scaled(_OUTLIER * self.deviation)

        def sums(fit: Array) -> Sums:
            residual = scaled(fit - self.signal)
            overlap = dot(residual, added)
            np.minimum(np.abs(residual, out=residual), reach, out=residual)
            return Sums(dot(residual, residual), overlap)

        return sums

    def error(self, own: Sums, noisier: Sums, weight: float = 1.0) -> float:
        """The expected squared error per pixel. Following the noise counts `weight` times."""
        followed = max(noisier.overlap - own.overlap, 0.0) / _PERTURBATION**2
        return (own.squares + 2 * weight * followed) / max(self.count, 1)
