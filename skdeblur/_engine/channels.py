"""Restoring channels one by one, where they are too unlike to share a weight and a stop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._problem import Result
from .._typing import Array
from .calibration import Calibration

# Channels are restored together while their ratios of detail to noise lie within this factor.
_ALIKE = 3.0


def separate_calibrations(calibration: Calibration) -> list[Calibration]:
    """One for each channel, or none if the channels are better restored together."""
    noise = calibration.noise
    clarity = np.divide(noise.details, noise.channels)
    if clarity.max() <= _ALIKE * clarity.min():
        return []
    return [
        replace(
            calibration,
            noise=noise.of_channel(channel),
            contrast=calibration.contrast * detail / max(noise.details),
        )
        for channel, detail in enumerate(noise.details)
    ]


def merge_results(results: Sequence[Result], image: Array, noise_level: float, nu: float) -> Result:
    """One result for all channels."""
    slowest = max(results, key=lambda result: (not result.converged, result.n_iter))
    n_iter = max(result.n_iter for result in results)
    histories = [np.pad(r.residual_norms, (0, n_iter - r.n_iter), "edge") for r in results]
    return replace(
        slowest,
        image=image,
        n_iter=n_iter,
        n_matvec=sum(result.n_matvec for result in results),
        residual_norms=np.sqrt(np.mean(np.square(histories), axis=0)),
        noise_level=noise_level,
        nu=nu,
    )
