"""Restoring channels one by one, where they have PSFs of their own or are too unlike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._model.calibration import Calibration
from .._model.observation import Observation
from .._optimize import Result, State, Watch
from .._typing import Array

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
            emission=calibration.emission and calibration.emission.of_channel(channel),
        )
        for channel, detail in enumerate(noise.details)
    ]


def by_channel(
    observation: Observation,
    restore: Callable[[int, Observation, Watch | None], Result],
    watch: Watch | None,
) -> tuple[Result, list[Result]]:
    """One result for all channels, and each one's own. `watch` sees whole images."""
    image, results = observation.pixels.astype(observation.dtype), []

    def paint(part: slice, restored: Array) -> Array:
        image[part] = restored
        return image.copy()

    for channel in range(len(image)):
        part = slice(channel, channel + 1)
        seen = watch and showing(partial(paint, part), watch)
        results.append(restore(channel, observation.cut(part), seen))
        image[part] = results[-1].image
    return merged(results, image), results


def one_channel(array: Array | None, channel: int) -> Array | None:
    return None if array is None else array[channel : channel + 1]


def showing(convert: Callable[[Array], Array], watch: Watch) -> Watch:
    """`watch`, for states whose image goes through `convert`."""
    return lambda s: watch(State(s.n_iter, s.residual_norm, lambda: convert(s.image)))


def merged(results: Sequence[Result], image: Array) -> Result:
    """One result for the `image` whose parts gave these."""
    slowest = max(results, key=lambda result: (not result.converged, result.n_iter))
    n_iter = max(result.n_iter for result in results)
    histories = [np.pad(r.residual_norms, (0, n_iter - r.n_iter), "edge") for r in results]
    return replace(
        slowest,
        image=image,
        n_iter=n_iter,
        n_matvec=sum(result.n_matvec for result in results),
        residual_norms=np.sqrt(np.mean(np.square(histories), axis=0)),
        noise_level=float(np.sqrt(np.mean([result.noise_level**2 for result in results]))),
        nu=float(np.mean([result.nu for result in results])),
        least_change=min(result.least_change for result in results),
    )
