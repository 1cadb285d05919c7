"""The noise of a set of images."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from .._priors.smoothing import fill_holes
from .._typing import Array
from ..operators._fourier import to_spectrum, transfer_function
from ._sampling import Patch


@dataclass(frozen=True)
class NoiseProfile:
    """Noise in the images' units."""

    level: float
    channels: tuple[float, ...]
    grows: bool = False

    def relative_variance(self, signal: Array) -> Array:
        return np.ones_like(signal)


def measure_noise(
    patches: Sequence[Patch],
    psf: Array | None,
    *,
    level: float | None,
    model: str,
    saturation: float | None,
    least: float,
) -> NoiseProfile:
    """Measure the noise where the blur lets least signal through."""
    channels = (1.0,) * len(patches[0][0])
    if level is None:
        powers = []
        for values, good in patches:
            values = (values if good is None else fill_holes(values, good)).astype(float)
            shape = values.shape[1:]
            window = np.prod(
                np.meshgrid(
                    *(signal.get_window("hann", n + 1)[1:] if n > 1 else [1.0] for n in shape),
                    indexing="ij",
                ),
                axis=0,
            )
            power = np.abs(to_spectrum((values - values.mean()) * window, shape)) ** 2
            grid = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
            passed = 1 / (sum(f**2 for f in grid) + 1e-9)
            if psf is not None:
                passed = passed * np.abs(transfer_function(psf, shape, values.dtype)) ** 2
            quiet = passed <= np.quantile(passed, max(0.05, min(0.5, 32 / passed.size)))
            powers.append(power[:, quiet].mean() / np.sum(window**2))
        level = float(np.sqrt(np.mean(powers)))
    return NoiseProfile(max(level, least), channels)
