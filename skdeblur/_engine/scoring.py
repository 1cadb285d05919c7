"""The figures behind ``score``. Higher is better in all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._input.batch import Batch, Stack
from .._kernels.threads import thread_map
from .._typing import Array
from .blur import Blur
from .calibrating import correct
from .calibration import Calibration
from .images import Images, callback_watch, runs_side_by_side
from .measuring import measure
from .observation import Observation
from .risk import Probe
from .running import run
from .sample import Sample
from .settings import Settings

#: Takes a restored and a sharp image, both over the peak, and where the sharp one is good.
#: Elsewhere the two are equal.
Measure = Callable[[Array, Array, Array], float]

# 120 dB. Beyond it lies only the rounding of float32, which must not decide a search.
_LEAST_ERROR = 1e-12
_SAME_LEVEL = 0.1  # two estimates that differ by more have not measured the same thing


def decibels(error: float) -> float:
    """The PSNR for a mean squared error that is relative to the peak."""
    return float(-10 * np.log10(max(error, _LEAST_ERROR)))


def squared_error(restored: Array, sharp: Array, good: Array) -> float:
    return float(np.sum((restored - sharp) ** 2) / max(np.count_nonzero(good), 1))


def psnr(restored: Array, sharp: Array, good: Array) -> float:
    return decibels(squared_error(restored, sharp, good))


def _good(image: Observation) -> Array:
    return np.broadcast_to(True, image.pixels.shape) if (good := image.good()) is None else good


def compare(rate: Measure, restored: Array, sharp: Observation, whole: Observation) -> float:
    """Measure against `sharp`, a part of `whole`, whose largest magnitude is the peak."""
    if restored.shape != sharp.pixels.shape:
        raise ValueError(
            f"Each image of y must have the restored shape, {len(restored)} channel(s) of "
            f"{restored.shape[1:]}; got {len(sharp.pixels)} of {sharp.pixels.shape[1:]}."
        )
    known = _good(whole)
    if not known.any():
        raise ValueError("y holds an image with no good pixel: all are NaN or masked.")
    extremes = (end(whole.pixels, where=known, initial=0) for end in (np.min, np.max))
    peak = max(abs(float(extreme)) for extreme in extremes) or 1.0
    image, good = restored.astype(float), _good(sharp)
    return rate(image / peak, np.where(good, sharp.pixels, image) / peak, good)


def check_paired(batch: Batch, sharp: Batch) -> None:
    if len(sharp.entries) != len(batch.entries):
        raise ValueError(
            f"y must hold an original for each of the {len(batch.entries)} images of X; "
            f"got {len(sharp.entries)}."
        )


def mean_quality(rate: Measure, restored: Batch, sharp: Batch) -> float:
    """Average a measure over images."""
    check_paired(restored, sharp)
    pairs = zip(restored.pictures, (Observation(*p) for p in sharp.pictures), strict=True)
    return float(np.mean([compare(rate, pixels, b, b) for (pixels, _), b in pairs]))


def neutral_calibration(
    observations: Sequence[Observation], blur: Blur, settings: Settings
) -> Calibration:
    """Measure the noise anew, so that no candidate is judged by its own idea of it."""
    settings = replace(settings, noise_level="auto", noise_model="auto")
    measured = measure(Sample(observations, blur, settings))
    if measured.noise.correlated or blur.typical_psf is None:
        return measured
    # The level moves by some per cent with the PSF, which is more than two close PSFs differ by.
    # So wherever the image tells its noise with no help from a PSF, that figure holds for all.
    blind = Sample(observations, None, replace(settings, saturation=measured.saturation))
    level = measure(blind).noise.level
    if not math.isclose(level, measured.noise.level, rel_tol=_SAME_LEVEL):
        return measured
    return replace(measured, noise=replace(measured.noise, level=level))


def prediction_error(
    probe: Probe, blur: Blur, calibration: Calibration, settings: Settings, stack: Stack
) -> float:
    """Restore a probe's observation and its twin, which come from `stack`."""

    def reblur(job: tuple[Observation, Calibration]) -> Array:
        observation, measured = job
        fit = np.empty(observation.pixels.shape, observation.dtype)
        run(
            observation,
            blur,
            measured,
            settings,
            watch=callback_watch(settings, stack),
            reblurred=fit,
        )
        return fit

    jobs = [(probe.observation, calibration), (probe.twin, probe.for_twin(calibration))]
    together = runs_side_by_side(probe.twin.space, blur, settings)
    return probe.error(*(thread_map(reblur, jobs) if together else map(reblur, jobs)))


def score_without_original(images: Images, calibration: Calibration) -> float:
    """The mean PSNR with which the results, blurred again, would predict a second exposure."""
    ready = [correct(one, images.blur, calibration) for one in images.observations]
    referee = neutral_calibration(ready, images.blur, images.settings)
    probes = (Probe(one, referee, seed) for seed, one in enumerate(ready))
    errors = [
        prediction_error(probe, images.blur, calibration, images.settings, stack)
        for probe, (stack, _) in zip(probes, images.entries, strict=True)
    ]
    return float(np.mean([decibels(error) for error in errors]))
