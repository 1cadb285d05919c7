"""The last check: look a result over, and then try again more gently, or warn."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._calibration.sample import Sample
from .._calibration.stages import describe_psf, find_noise
from .._messages import Message
from .._methods.registry import method_named
from .._methods.running import run
from .._model.blur import Blur
from .._model.calibration import Calibration
from .._model.observation import Observation, limits_of
from .._model.settings import Settings
from .._optimize import Result, Watch
from .._selection.choice import choose_method, resolve
from .._warn import RestorationWarning, warn
from .misfit import find_misfit
from .signs import measure_signs, stray_share, unexplained, weigh

# A second try regularises for this many times the noise, and must lower the log of the odds of
# failure this far below those that warn. Less would pass results that are still poor.
_GENTLER, _CLEARED = 3.0, -2.0
# Under an estimated PSF, a `stray_share` above this calls for a try with this `psf_error`. That
# is kept if it leaves less than this much of the share.
_ECHOING, _LARGE_ERROR, _CALMED = 0.015, 1.0, 0.6
# The signs were learnt on pictures, and a restored star has them all. But light cannot ring below
# its floor, so a failure shows in the residual: under this `residual_scale` there is none.
_WHITE = 0.2
# Nor is there any if the residual is under this many times what noise and PSF account for, and the
# PSF's error is under so many pixels or this share of its width. Measured PSFs reach 0.39 of it.
_EXPLAINED, _USUAL_ERROR, _USUAL_SHARE = 1.5, 0.25, 0.4
_TOO_WIDE = 0.75  # the `psf_power` of a PSF that is 15% too wide
# In `psf_significance`. A PSF 1.5 times too wide is mostly over the second. A rough scene may pass
# the first under its true PSF, so then a narrower one must also lower the noise to this share.
_MAYBE_WIDE, _CLEARLY_WIDE, _LESS_NOISE = 1.0, 1.4, 0.9
_NARROWINGS = 3
_BEYOND_BOUNDS = 5  # deviations of the noise; data further out cannot be fitted, and is no sign

_PSF = "Check the size and the orientation of psf"
_ADVICE = {
    "sharp": (
        "psf_too_wide",
        "it holds finer detail than the PSF lets through, so it may be less blurred",
        _PSF,
    ),
    "partly_sharp": (
        "unexplained_residual",
        "parts of it are sharper than the PSF allows",
        "Leave them out with mask, or restore the blurred part alone",
    ),
    "too_wide": (
        "psf_too_wide",
        "it rings, as under a PSF that is too wide",
        f"{_PSF}, or pass a higher noise_level",
    ),
    "other_blur": (
        "unexplained_residual",
        "the PSF does not explain it well",
        f"{_PSF}, or pass a higher noise_level",
    ),
    "pattern": (
        "amplified_pattern",
        "a pattern that repeats, such as interference or a mosaic of colour filters, was amplified",
        "Filter it out first, or pass its size as noise_level",
    ),
    "sharpened": (
        "psf_too_wide",
        "its edges overshoot, as if it had been sharpened already or its values were not linear",
        "Try a narrower psf, or set transfer",
    ),
    "defects": (
        "unexplained_pixels",
        "some pixels do not fit the PSF, as bad pixels and padding do not",
        "Leave them out with mask{}, or check psf",
    ),
}
_OF_THE_PSF = ("sharp", "too_wide", "other_blur")
_ADVICE_IF_ESTIMATED = (
    "estimate_misfit",
    "the estimated PSF does not explain all of it",
    "Restore a part with even blur and clear edges alone, give a psf, or pass a higher noise_level",
)
_NARROWED = "The image is less blurred than the PSF says, so {:.0%} of its width was undone."
_WARY = Message(
    "inexact_estimate",
    "The first result rang, so the strongest edges were trusted less: the PSF is not exact.",
)


def _is_automatic(observation: Observation, known: Calibration, settings: Settings) -> bool:
    """Whether the caller left open all that decides how far a restoration goes."""
    tuned = ("noise_level", "tau", "epsilon", "nu", "noise_model", "saturation", "boundary")
    values = {name: getattr(settings, name) for name in tuned} | dict(settings.own)
    parameters = settings.method.parameters
    if observation.noise_map is not None:  # it was measured, and not chosen
        del values["noise_level"]
    for name in values.keys() & parameters.keys() - {"denoiser", "accelerate", "preconditioner"}:
        if np.ndim(values[name]) or values[name] != parameters[name].default:
            return False
    if isinstance(settings.bounds, str):
        return True
    lower, upper = limits_of(observation, settings.bounds, known.signed)
    slack, good = _BEYOND_BOUNDS * known.noise.level, observation.good()
    outside = (observation.pixels < lower - slack) | (observation.pixels > upper + slack)
    return not (outside if good is None else outside & good).any()


def _is_near(known: Calibration) -> bool:
    """Whether the PSF was found to be off, but by no more than real ones are."""
    return 0 < known.psf_error <= max(_USUAL_ERROR, _USUAL_SHARE * known.width)


def is_checked(blur: Blur, known: Calibration, settings: Settings) -> bool:
    """The signs were not learnt for channels that mix, nor for the caller's own denoiser."""
    familiar = blur.channel_axis is None and not callable(settings.own.get("denoiser"))
    return known.checks_results and known.has_psf and familiar


@dataclass(frozen=True)
class _Attempt:
    result: Result
    calibration: Calibration
    #: As from `weigh`.
    doubt: float
    cause: str
    #: As from `stray_share`; 0 under a PSF that was given.
    stray: float

    def saying(self, *sentences: str) -> "_Attempt":
        findings = (*self.result.findings, *sentences)
        return replace(self, result=replace(self.result, findings=findings))


def run_and_check(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    watch: Watch | None = None,
) -> tuple[Result, Calibration]:
    """As `run`. With the result comes the calibration that gave it."""
    result, used = _checked_run(observation, blur, known, settings, watch)
    if result.stop_reason == "noise_floor":
        said = _below_floor(used, settings)
        result = replace(result, findings=(*result.findings, said))
        if known.checks_results:
            warn(said, RestorationWarning)
    return result, used


def _below_floor(known: Calibration, settings: Settings) -> Message:
    asked = f"tau={settings.tau:g}"
    advice = "Raise tau"
    if not isinstance(settings.noise_level, str):
        asked += f" with noise_level={settings.noise_level:g}"
        advice += " or noise_level, or leave noise_level to be estimated"
    return Message(
        "below_noise_floor",
        f"{asked} asks for a residual under the noise floor, which lies at tau="
        f"{known.noise.floor:.2f} in this image. {settings.method.title} stopped there, as it "
        f"would go on to fit the noise.",
        f"{advice}; tau=None turns this stop off.",
        tau=settings.tau,
        floor=known.noise.floor,
    )


def _checked_run(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    watch: Watch | None,
) -> tuple[Result, Calibration]:
    if known.checks_results and known.estimate is not None and known.estimate.is_doubtful:
        warn(known.estimate.finding, RestorationWarning)
    if known.leaves_alone or not is_checked(blur, known, settings):
        return run(observation, blur, known, settings, watch=watch), known
    fit = np.empty(observation.pixels.shape, observation.dtype)
    is_of_light = resolve(settings, known).method.follows_likelihood

    def attempt(calibration: Calibration) -> _Attempt:
        result = run(observation, blur, calibration, settings, watch=watch, reblurred=fit)
        signs = measure_signs(observation, result.image, fit, blur.typical_psf, known)
        if not (signs and (result.converged or result.stop_reason == "noise_floor")):
            return _Attempt(result, calibration, -np.inf, "", 0.0)
        stray = stray_share(result.image, fit, blur.psf) if known.estimate else 0.0
        doubt, cause = weigh(signs)
        if is_of_light and signs["residual_scale"] < _WHITE:
            # Clipped stars would mislead the check of the PSF too.
            doubt = min(doubt, _CLEARED if known.saturation is None else -np.inf)
        if is_of_light and _is_near(known):
            left = unexplained(observation, result.image, fit, known)
            doubt = -np.inf if left < _EXPLAINED else doubt
        return _Attempt(result, calibration, doubt, cause, stray)

    kept, advice, misfit = attempt(known), [], None
    if known.estimate is None and blur.operator is None and kept.cause:
        misfit = find_misfit(observation, kept.result.image, blur.psf, kept.doubt, known, settings)
        advice += [misfit] if misfit else []
    if _is_automatic(observation, known, settings):
        is_given = known.estimate is None and blur.operator is None
        # Who names another method may be comparing PSFs, and gets each as it is.
        is_usual = resolve(settings, known).method is method_named(choose_method(known))
        may_be_wide = (
            is_given and is_usual and _seems_too_wide(known, kept.doubt > 0 or bool(misfit))
        )
        if may_be_wide and (own := _for_narrower(observation, blur, known, settings)):
            advice = advice or [_advice("sharp", known, settings)]
            if settings.callback is None:  # which expects one run
                words = Message("psf_narrowed", _NARROWED.format(own.psf_zoom), zoom=own.psf_zoom)
                kept = replace(attempt(own), doubt=0.0).saying(words)
        elif settings.callback is None:
            kept = _gentler(_calmer(kept, attempt), attempt)
        if kept.doubt > 0 and not (misfit and kept.cause in _OF_THE_PSF):
            advice.append(_advice(kept.cause, known, settings))
    said = [words.prefixed("The result may be worse than the image: ") for words in advice]
    for sentence in said:
        warn(sentence, RestorationWarning)
    return kept.saying(*said).result, kept.calibration


def _seems_too_wide(known: Calibration, has_failed: bool) -> bool:
    """Whether the spectrum holds more than the PSF passes, beyond what a scene would explain."""
    # Correlated noise misleads the spectrum, so planes must also show signs of failure. Those were
    # learnt on planes, and miss most failures in signals and volumes.
    is_clear = known.noise.psf_power < _TOO_WIDE and known.noise.psf_significance > _MAYBE_WIDE
    # The flat spectrum of sharp lines misleads it too, but then a fit with this PSF left no error.
    is_borne_out = known.emission is not None and known.emission.is_better and not known.psf_error
    return is_clear and (has_failed or (known.ndim != 2 and not is_borne_out))


def _for_narrower(
    observation: Observation, blur: Blur, known: Calibration, settings: Settings
) -> Calibration | None:
    """For the share of the PSF that the spectrum bears out; None if that explains no more."""
    own = known
    for _ in range(_NARROWINGS):  # the estimate errs towards the PSF that it starts from
        zoom = own.psf_zoom * math.sqrt(own.noise.psf_power)  # a power scales the variance
        sample = Sample([observation], blur.narrowed(zoom), settings)
        own = find_noise(sample, describe_psf(sample, replace(known, psf_zoom=zoom)))
        if own.noise.psf_power >= 1:
            break
    if (
        known.noise.psf_significance < _CLEARLY_WIDE
        and own.noise.level > _LESS_NOISE * known.noise.level
    ):
        return None
    # A line of variance refers to the noise as it was first measured.
    return own if known.emission is None else replace(known, psf_zoom=own.psf_zoom)


def _calmer(first: _Attempt, attempt: Callable[[Calibration], _Attempt]) -> _Attempt:
    """Allow for a large error in an estimated PSF, if the result rings and that helps."""
    if first.calibration.estimate is None or (first.stray <= _ECHOING and first.doubt <= 0):
        return first
    second = attempt(replace(first.calibration, psf_error=_LARGE_ERROR))
    helps = second.stray < _CALMED * first.stray or (first.doubt > max(second.doubt, 0))
    return second.saying(_WARY) if helps and second.result.converged else first


def _gentler(first: _Attempt, attempt: Callable[[Calibration], _Attempt]) -> _Attempt:
    """Regularise more, if the result has failed and that clears the signs."""
    if first.doubt <= 0:
        return first
    noise = first.calibration.noise
    second = attempt(replace(first.calibration, noise=replace(noise, level=_GENTLER * noise.level)))
    said = Message(
        "restored_again",
        "The first result showed signs of failure, so the image was restored again, for "
        f"{_GENTLER:g} times the noise.",
        factor=_GENTLER,
    )
    return second.saying(said) if second.doubt < _CLEARED and second.result.converged else first


def _advice(cause: str, known: Calibration, settings: Settings) -> Message:
    is_estimated = known.estimate is not None and "psf" in _ADVICE[cause][2]
    code, fact, advice = _ADVICE_IF_ESTIMATED if is_estimated else _ADVICE[cause]
    advice = advice.format("" if settings.defects else " or defects='auto'")
    return Message(code, f"{fact}.", f"{advice}.")
