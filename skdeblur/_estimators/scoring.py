"""The figures behind ``score``. Higher is better in all."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._input.batch import Batch, Stack
from .._input.picture import Picture
from .._kernels.threads import thread_map
from .._problem.calibration import Calibration, calibrate
from .._problem.risk import Probe
from .._typing import Array
from .arguments import check_paired
from .blur import Blur
from .method import Method

#: Takes a restored and a sharp picture, both over the peak, and where the sharp one is good.
#: Elsewhere the two are equal.
Measure = Callable[[Array, Array, Array], float]

# 120 dB. Beyond it lies only the rounding of float32, which must not decide a search.
_LEAST_ERROR = 1e-12
_SAME_LEVEL = 0.1


def decibels(error: float) -> float:
    """The PSNR for a mean squared error that is relative to the peak."""
    return float(-10 * np.log10(max(error, _LEAST_ERROR)))


def squared_error(restored: Array, sharp: Array, good: Array) -> float:
    return float(np.sum((restored - sharp) ** 2) / max(np.count_nonzero(good), 1))


def psnr(restored: Array, sharp: Array, good: Array) -> float:
    return decibels(squared_error(restored, sharp, good))


def _good(picture: Picture) -> Array:
    good = picture.good()
    return np.broadcast_to(True, picture.values.shape) if good is None else good


def compare(measure: Measure, restored: Array, sharp: Picture, whole: Picture) -> float:
    """Measure against `sharp`, a part of `whole`, whose largest magnitude is the peak."""
    if restored.shape != sharp.values.shape:
        raise ValueError(
            f"Each image of y must have the restored shape, {len(restored)} channel(s) of "
            f"{restored.shape[1:]}; got {len(sharp.values)} of {sharp.values.shape[1:]}."
        )
    known = _good(whole)
    if not known.any():
        raise ValueError("y holds an image with no good pixel: all are NaN or masked.")
    extremes = (end(whole.values, where=known, initial=0) for end in (np.min, np.max))
    peak = max(abs(float(extreme)) for extreme in extremes) or 1.0
    image, good = restored.astype(float), _good(sharp)
    return measure(image / peak, np.where(good, sharp.values, image) / peak, good)


def mean_quality(measure: Measure, restored: Batch, sharp: Batch) -> float:
    """Average a measure over images."""
    check_paired(restored, sharp)
    pairs = zip(restored.pictures, sharp.pictures, strict=True)
    return float(np.mean([compare(measure, a.values, b, b) for a, b in pairs]))


def neutral_calibration(method: Method, pictures: Sequence[Picture], blur: Blur) -> Calibration:
    """Measure the noise anew, so that no candidate is judged by its own idea of it."""
    referee = copy.copy(method)
    referee.noise_level = referee.noise_model = "auto"
    measured = referee._calibrate(pictures, blur)
    if measured.noise.correlated or blur.typical_psf is None:
        return measured
    # The level moves by some per cent with the PSF, which is more than two close PSFs differ by.
    # So wherever the image tells its noise with no help from a PSF, that figure holds for all.
    level = calibrate(pictures, None, saturation=measured.saturation).noise.level
    if not math.isclose(level, measured.noise.level, rel_tol=_SAME_LEVEL):
        return measured
    return replace(measured, noise=replace(measured.noise, level=level))


def holding(stack: Stack, picture: Picture) -> Stack:
    """A stack whose only picture is `picture`, and which reads bounds as `stack` does."""
    single = copy.copy(stack)
    single.pictures, single.space = [picture], picture.values.shape[1:]
    single.layout = replace(stack.layout, alpha=False)
    return single


def prediction_error(
    method: Method, stack: Stack, probe: Probe, blur: Blur, calibration: Calibration
) -> float:
    """Restore a probe's picture and its twin, which are in the layout of `stack`."""

    def reblur(job: tuple[Picture, Calibration]) -> Array:
        picture, measured = job
        fit = np.empty(picture.values.shape, picture.dtype)
        method._solve(holding(stack, picture), 0, blur, measured, reblurred=fit)
        return fit

    jobs = [(probe.picture, calibration), (probe.twin, probe.for_twin(calibration))]
    together = method._runs_side_by_side(stack, blur)
    return probe.error(*(thread_map(reblur, jobs) if together else map(reblur, jobs)))


def score_without_original(
    method: Method, batch: Batch, blur: Blur, calibration: Calibration
) -> float:
    """The mean PSNR with which the results, blurred again, would predict a second exposure."""
    referee = neutral_calibration(method, batch.pictures, blur)
    errors = [
        prediction_error(method, stack, Probe(stack.pictures[i], referee, seed), blur, calibration)
        for seed, (stack, i) in enumerate(batch.entries)
    ]
    return float(np.mean([decibels(error) for error in errors]))
