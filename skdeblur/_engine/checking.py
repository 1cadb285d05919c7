"""The last check: look a result over, and then try again more gently, or warn."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._problem import Result, Watch
from .._typing import Array
from .._warn import RestorationWarning, warn
from .blur import Blur
from .bounds import limits_over_background
from .calibration import Calibration
from .choice import resolve
from .misfit import LOOKS_SHARP, SUSPECT, find_misfit, fit_width
from .observation import Observation
from .points import is_of_points
from .running import run
from .sample import Sample
from .settings import Settings
from .signs import Signs, measure_signs, stray_share, unexplained
from .stages.noise import find_noise
from .stages.psf import describe_psf

# A second try regularises for so many times the noise. If that leaves less than this share of
# the change, most of it was amplified flaws: detail of the scene keeps more.
_GENTLER, _CLEARED = (3.0, 9.0), 0.7
# Under an estimated PSF, a `stray_share` above this calls for a try with this `psf_error`. That
# is kept if it leaves less than this much of the share.
_ECHOING, _LARGE_ERROR, _CALMED = 0.015, 1.0, 0.6
# Among glowing objects, nothing has failed if the residual is under this many times what noise and
# PSF account for, and the PSF's error is under so many pixels or this share of its width. Measured
# PSFs reach 0.39 of it.
_EXPLAINED, _USUAL_ERROR, _USUAL_SHARE = 1.5, 0.25, 0.4
# A narrower PSF is taken if its lead times the first result's `change` is above this, as the more
# is at stake then. Fitted on 1,500 seeded signals, images and volumes under true and wide PSFs.
_TOO_WIDE, _USUAL_CHANGE = 4.0, 4.5
_PLAIN = 1.2  # the `severity` of noise that is about white
_OF_SPOTS = 0.8  # of the width that the spectrum bears out, as that includes the spots' own
_OF_WRONG = 0.4  # of the width of a PSF that has the wrong form
_SHARP = 4.0  # a sharp image is undone by a σ of one pixel over this, which all but leaves it
_BEYOND_BOUNDS = 5  # deviations of the noise; data further out cannot be fitted, and is no sign
_STRAYING = 0.05  # of the pixels may lie that far under a bound that was found

_PSF = "Check the size and the orientation of psf"
_ADVICE = {
    "width": f"its spectrum suits a narrower PSF better. {_PSF}",
    "wave": "a pattern that repeats, such as interference or a mosaic of colour filters, was "
    "amplified. Filter it out first, or pass its size as noise_level",
    "specks": "a few pixels were amplified that the PSF does not explain. Leave bad pixels out "
    "with mask{}, or check psf",
    "residual": f"the result, blurred again, differs from it by more than noise. {_PSF}, leave "
    "sharp parts and padding out with mask{}, or set transfer",
}
_ADVICE_IF_ESTIMATED = (
    "the estimated PSF does not explain all of it. Restore a part with even blur and clear edges "
    "alone, give a psf, or pass a higher noise_level"
)
_NARROWED = "The PSF could not be trusted in full, so {} of its width was undone."
_AGAIN = "The first result amplified flaws, so it was restored again, for {:g} times the noise."
_WARY = "The first result rang, so the strongest edges were trusted less: the PSF is not exact."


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
    lower, upper = limits_over_background(observation, settings.bounds, known.signed, 0.0)
    slack, good = _BEYOND_BOUNDS * known.noise.level, observation.good()
    outside = (observation.pixels < lower - slack) | (observation.pixels > upper + slack)
    tolerated = _STRAYING * isinstance(settings.bounds, str)
    return bool((outside if good is None else outside & good).mean() <= tolerated)


def _is_near(known: Calibration) -> bool:
    """Whether the PSF was found to be off, but by no more than real ones are."""
    return 0 < known.psf_error <= max(_USUAL_ERROR, _USUAL_SHARE * known.width)


def is_checked(blur: Blur, known: Calibration, settings: Settings) -> bool:
    """The signs do not hold for channels that mix, nor for the caller's own denoiser."""
    familiar = blur.channel_axis is None and not callable(settings.own.get("denoiser"))
    return known.checks_results and known.has_psf and familiar


@dataclass(frozen=True)
class _Attempt:
    result: Result
    calibration: Calibration
    signs: Signs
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
    start: Array | None = None,
    watch: Watch | None = None,
) -> tuple[Result, Calibration]:
    """As `run`. With the result comes the calibration that gave it."""
    result, used = _checked_run(observation, blur, known, settings, start, watch)
    if result.stop_reason == "noise_floor":
        said = _below_floor(used, settings)
        result = replace(result, findings=(*result.findings, said))
        if known.checks_results:
            warn(said, RestorationWarning)
    return result, used


def _below_floor(known: Calibration, settings: Settings) -> str:
    asked = f"tau={settings.tau:g}"
    advice = "Raise tau"
    if not isinstance(settings.noise_level, str):
        asked += f" with noise_level={settings.noise_level:g}"
        advice += " or noise_level, or leave noise_level to be estimated"
    return (
        f"{asked} asks for a residual under the noise floor, which lies at tau="
        f"{known.noise.floor:.2f} in this image. {settings.method.title} stopped there, as it "
        f"would go on to fit the noise. {advice}; tau=None turns this stop off."
    )


def _checked_run(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    start: Array | None,
    watch: Watch | None,
) -> tuple[Result, Calibration]:
    if known.checks_results and known.estimate is not None and known.estimate.is_doubtful:
        warn(known.estimate.finding, RestorationWarning)
    if known.leaves_alone or not is_checked(blur, known, settings):
        return run(observation, blur, known, settings, start=start, watch=watch), known
    fit = np.empty(observation.pixels.shape, observation.dtype)
    is_of_light = resolve(settings, known).method.follows_likelihood

    def attempt(calibration: Calibration) -> _Attempt:
        result = run(
            observation, blur, calibration, settings, start=start, watch=watch, reblurred=fit
        )
        if not (result.converged or result.stop_reason == "noise_floor"):
            return _Attempt(result, calibration, Signs(), 0.0)
        signs = measure_signs(observation, result.image, fit, blur, known)
        if is_of_light:  # a restored star is a speck
            signs = signs._replace(evenness=1.0, roughness=1.0)
            if _is_near(known) and unexplained(observation, result.image, fit, known) < _EXPLAINED:
                signs = signs._replace(coarseness=1.0)
        stray = stray_share(result.image, fit, blur.psf) if known.estimate else 0.0
        return _Attempt(result, calibration, signs, stray)

    kept, misfit, zooms, lead = attempt(known), None, np.ones(1), 0.0
    image, signs = kept.result.image, kept.signs
    if known.estimate is None and blur.operator is None and kept.result.converged:
        if not (signs.is_calm and known.ndim == 2):
            zooms, lead = fit_width(observation, image, fit, blur.psf, known)
        if signs.coarseness or lead > SUSPECT:  # else there was too little to judge
            misfit = find_misfit(observation, image, blur.psf, signs, lead, known, settings)
    advice = [f"psf {misfit}"] if misfit else []
    if _is_automatic(observation, known, settings):
        may_retry = settings.callback is None  # which expects one run
        is_unfit = signs.failure == "residual"
        is_wide = lead > (SUSPECT if misfit else _TOO_WIDE / max(signs.change, _USUAL_CHANGE))
        is_sharp = LOOKS_SHARP in (misfit or "")
        if is_wide or is_sharp or (misfit and is_unfit):
            advice = advice or [_advice("residual" if is_unfit else "width", known, settings)]
            if may_retry:
                zooms = _trusted(zooms, lead, image) if is_wide else np.full(known.ndim, _OF_WRONG)
                zooms = np.minimum(zooms, 1 / max(_SHARP * known.width, 1)) if is_sharp else zooms
                own = _for_narrower(observation, blur, known, settings, zooms)
                shares = " by ".join(f"{zoom:.0%}" for zoom in np.ravel(own.psf_zoom))
                if (second := attempt(own)).result.converged:
                    kept = second.saying(_NARROWED.format(shares))
        else:
            kept = _gentler(_calmer(kept, attempt), attempt) if may_retry else kept
            if kept.signs.failure:
                advice.append(_advice(kept.signs.failure, known, settings))
    said = [f"The result may be worse than the image: {words}." for words in advice]
    for sentence in said:
        warn(sentence, RestorationWarning)
    return kept.saying(*said).result, kept.calibration


def _trusted(zooms: Array, lead: float, restored: Array) -> Array:
    """The zooms to take. The weaker their lead, the more the PSF that was given counts."""
    margin = _OF_SPOTS if is_of_points(restored - np.median(restored)) else 1.0
    return margin * zooms ** (1 / (1 + (SUSPECT / lead) ** 2))


def _for_narrower(
    observation: Observation, blur: Blur, known: Calibration, settings: Settings, zooms: Array
) -> Calibration:
    own = replace(known, psf_zoom=tuple(zooms.tolist()))
    if known.emission is not None:  # its line of variance refers to the noise as first measured
        return own
    sample = Sample([observation], blur.narrowed(own.psf_zoom), settings)
    own = replace(find_noise(sample, describe_psf(sample, own)), psf_error=_USUAL_ERROR)
    # If that leaves the noise smoothed, it may have been a restoration that cut the spectrum off.
    return own if own.noise.severity < _PLAIN else replace(own, psf_zoom=tuple(_OF_WRONG * zooms))


def _calmer(first: _Attempt, attempt: Callable[[Calibration], _Attempt]) -> _Attempt:
    """Allow for a large error in an estimated PSF, if the result rings and that helps."""
    failure = first.signs.failure
    if first.calibration.estimate is None or not (first.stray > _ECHOING or failure):
        return first
    second = attempt(replace(first.calibration, psf_error=_LARGE_ERROR))
    helps = second.stray < _CALMED * first.stray or (failure and not second.signs.failure)
    return second.saying(_WARY) if helps and second.result.converged else first


def _gentler(first: _Attempt, attempt: Callable[[Calibration], _Attempt]) -> _Attempt:
    """Regularise more, if the result has failed by amplifying flaws and that leaves them out."""
    noise, failure = first.calibration.noise, first.signs.failure
    # A wave can be far stronger than the noise, and stands clear of the scene.
    for factor in _GENTLER[: 1 + (failure == "wave")] if failure else ():
        louder = replace(noise, level=factor * noise.level)
        second = attempt(replace(first.calibration, noise=louder))
        if second.result.converged and second.signs.change < _CLEARED * first.signs.change:
            return second.saying(_AGAIN.format(factor))
    return first


def _advice(cause: str, known: Calibration, settings: Settings) -> str:
    advice = _ADVICE[cause].format("" if settings.defects else " or defects='auto'")
    return _ADVICE_IF_ESTIMATED if known.estimate is not None and "psf" in advice else advice
