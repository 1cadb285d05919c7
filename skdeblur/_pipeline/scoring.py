"""The figures behind ``score``. Higher is better in all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._calibration.stages import Sample, measure
from .._inputs.batch import Batch
from .._model import Blur, Calibration, Observation, Settings
from .._optimize import Watch
from .._selection.choice import resolve
from .._selection.risk import Probe
from .._selection.sweeping import Outcome, sweep
from .._typing import Array
from .calibrating import correct
from .driver import callback_watch, runs_side_by_side
from .reading import Images

#: Takes a restored and a sharp image, both over the peak, and where the sharp one is good.
#: Elsewhere the two are equal.
Measure = Callable[[Array, Array, Array], float]

# 120 dB. Beyond it lies only the rounding of float32, which must not decide a search.
_LEAST_ERROR = 1e-12
_SAME_LEVEL = 0.1  # two estimates that differ by more have not measured the same thing
# Among stars and spots, fitted noise counts so many times in the error: once the result is blurred
# again, a star that was sharpened too far shows in nothing else.
_OVERFIT_WEIGHT = 2.5
_DARK_SHARE = 0.5  # of the pixels; with more, the scene is one of objects on a dark ground


def decibels(error: float) -> float:
    """The PSNR for a mean squared error that is relative to the peak."""
    return float(-10 * np.log10(max(error, _LEAST_ERROR)))


def squared_error(restored: Array, sharp: Array, good: Array) -> float:
    return float(np.sum((restored - sharp) ** 2) / max(np.count_nonzero(good), 1))


def psnr(restored: Array, sharp: Array, good: Array) -> float:
    return decibels(squared_error(restored, sharp, good))


def peak_of(original: Observation) -> float:
    """The largest magnitude."""
    known = original.where_good()
    if not known.any():
        raise ValueError("y holds an image with no good pixel: all are NaN or masked.")
    extremes = (end(original.pixels, where=known, initial=0) for end in (np.min, np.max))
    return max(abs(float(extreme)) for extreme in extremes) or 1.0


def compare(rate: Measure, restored: Array, sharp: Observation, peak: float) -> float:
    if restored.shape != sharp.pixels.shape:
        raise ValueError(
            f"Each image of y must have the restored shape, {len(restored)} channel(s) of "
            f"{restored.shape[1:]}; got {len(sharp.pixels)} of {sharp.pixels.shape[1:]}."
        )
    image, good = restored.astype(float), sharp.where_good()
    return rate(image / peak, np.where(good, sharp.pixels, image) / peak, good)


def check_paired(batch: Batch, sharp: Batch) -> None:
    if sharp.count != batch.count:
        raise ValueError(
            f"y must hold an original for each of the {batch.count} images of X; got {sharp.count}."
        )


def mean_quality(rate: Measure, restored: Batch, sharp: Batch) -> float:
    """Average a measure over images."""
    check_paired(restored, sharp)
    pairs = zip(restored.pictures, (Observation(*p) for p in sharp.pictures), strict=True)
    return float(np.mean([compare(rate, pixels, b, peak_of(b)) for (pixels, _), b in pairs]))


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
    settings = replace(settings, saturation=measured.saturation)
    level = measure(Sample(observations, blur, settings, is_blind=True)).noise.level
    if not math.isclose(level, measured.noise.level, rel_tol=_SAME_LEVEL):
        return measured
    return replace(measured, noise=replace(measured.noise, level=level))


def reference_calibration(
    observations: Sequence[Observation], blur: Blur, known: Calibration, settings: Settings
) -> Calibration:
    """What a `Probe` goes by. Only a trial of light has seen the noise of the brightest pixels."""
    is_of_light = known.emission is not None and (known.floors or known.darkness > _DARK_SHARE)
    if not (is_of_light and resolve(settings, known).method.follows_likelihood):
        return neutral_calibration(observations, blur, settings)
    if isinstance(settings.noise_level, str):
        return known
    return replace(known, noise=neutral_calibration(observations, blur, settings).noise)


def prediction_errors(
    probe: Probe, blur: Blur, known: Calibration, candidates: list[Settings], watch: Watch | None
) -> list[Outcome[float]]:
    """Restore a probe's image and its noisier copy, for settings that differ only in τ and ε."""
    sums, weight, unit = probe.summing(weighted=probe.is_of_light), 1.0, 1.0
    if probe.is_of_light:
        weight, unit = _OVERFIT_WEIGHT, float(np.mean((probe.deviation / probe.peak) ** 2))
    outcomes = probe.on_both(
        lambda one, own: sweep(one, blur, own, candidates, sums, reblur=True, watch=watch),
        known,
        runs_side_by_side(probe.noisier.space, blur, candidates[0]),
    )
    return [
        Outcome(unit * probe.error(own.value, noisier.value, weight), own.reasons, own.least_change)
        for own, noisier in zip(*outcomes, strict=True)
    ]


def score_without_original(images: Images, calibration: Calibration) -> float:
    """The mean PSNR with which the results, blurred again, would predict a second exposure."""
    blur, settings = images.blur, images.settings
    ready = [correct(one, blur, calibration) for one in images.observations]
    reference, scores = reference_calibration(ready, blur, calibration, settings), []
    for seed, (one, (stack, _)) in enumerate(zip(ready, images.batch.entries, strict=True)):
        probe, watch = Probe(one, reference, seed), callback_watch(settings, stack)
        (error,) = prediction_errors(probe, blur, calibration, [settings], watch)
        scores.append(decibels(error.value))
    return float(np.mean(scores))
