"""Solving an image, looking the result over, and then trying again more gently, or warning."""

from dataclasses import dataclass, replace

import numpy as np

from .._diagnostics import signs as diagnostics
from .._diagnostics.misfit import describe_failure, find_misfit
from .._messages import Message, RestorationWarning, warn
from .._methods.posing import limits_over_background
from .._methods.running import run
from .._model import Blur, Calibration, Observation, Settings
from .._optimize import Result, Watch
from .._selection.emission import LEAST_PSF_ERROR
from .narrowing import STEP, WidthTrial, narrowed

# A second try allows for a `psf_error` of so many pixels, the more where a given PSF fails. The
# strongest detail then counts least. These were fitted on the flaws of ``awkward_cases.py``.
_LARGE_ERROR, _GROSS_ERROR = 1.0, 3.0
_WAVE = 15.0  # times the noise is assumed under ripples; more flattens those of the scene itself
# Under an estimated PSF, an `echo_share` above this calls for it. It is kept if it leaves less than
# this much of that share, or of the `change`: detail of the scene keeps more.
_ECHOING, _FEWER_ECHOES, _CLEARED = 0.015, 0.6, 0.8
# Among stars and spots nothing has failed if the `normalised_residual` is under this, and the
# PSF's error is under this share of its width. Measured PSFs reach 0.39 of it.
_EXPLAINED, _USUAL_ERROR = 1.5, 0.4
_BEYOND_BOUNDS = 5  # deviations of the noise; data further out cannot be fitted, and is no sign
_STRAYING = 0.05  # of the pixels may lie that far under a bound that the caller did not set
_MOST_COUNTED = 2**22  # of more pixels, a sample gives that share


def is_checked(blur: Blur, known: Calibration, settings: Settings) -> bool:
    """The signs do not hold for channels that mix, nor for the caller's own denoiser."""
    familiar = blur.channel_axis is None and not callable(settings.own.get("denoiser"))
    return known.checks_results and known.has_psf and familiar


def run_and_check(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    watch: Watch | None = None,
) -> tuple[Result, Calibration]:
    """As `run`. With the result comes the calibration that gave it."""
    if known.checks_results and known.estimate is not None and known.estimate.is_inconclusive:
        warn(known.estimate.finding, RestorationWarning)
    faults: list[Message] = []
    if known.leaves_alone or not is_checked(blur, known, settings):
        result = run(observation, blur, known, settings, watch=watch)
    else:
        kept, faults = _Attempts(observation, blur, settings, watch).best(known)
        result, known = kept.result, kept.calibration
    remedy = "" if known.psf_zoom else " under this PSF, so the image was left as it is"
    faults = [one.prefixed(f"The result may be worse than the image{remedy}: ") for one in faults]
    if result.stop_reason == "noise_floor":
        faults.append(_below_floor(known, settings))
    for fault in faults if known.checks_results else ():
        warn(fault, RestorationWarning)
    return replace(result, findings=(*result.findings, *faults)), known


@dataclass(frozen=True)
class _Attempt:
    result: Result
    calibration: Calibration
    signs: diagnostics.Signs
    failure: str = ""
    #: Whether noise and a usual error of the PSF account for the residual.
    is_explained: bool = False
    #: As from `echo_share`; 0 under a PSF that was given.
    echoes: float = 0.0

    def saying(self, finding: Message) -> "_Attempt":
        return replace(self, result=replace(self.result, findings=(*self.result.findings, finding)))


@dataclass(frozen=True)
class _Attempts:
    """The runs of one method on one image."""

    observation: Observation
    blur: Blur
    settings: Settings
    watch: Watch | None

    def best(self, known: Calibration) -> tuple[_Attempt, list[Message]]:
        """The attempt to keep, and what is wrong with it or with the PSF."""
        first = kept = self._attempt(known)
        is_doubtful = first.failure or first.signs.is_suspect or first.echoes > _ECHOING
        if not (is_doubtful and _is_automatic(self.observation, known, self.settings)):
            is_coarse = first.signs.is_suspect and not (first.signs.is_white or first.is_explained)
            return first, self._misfits(first, bool(first.failure) or is_coarse)
        may_retry = self.settings.callback is None  # a callback expects one run
        # An amplified wave is fainter under any narrower PSF, and says nothing of this one.
        is_tried = self._is_given(first) and first.failure != "amplified_pattern"
        is_too_wide = is_tried and self._trial(first).is_too_wide(first.signs, first.failure)
        zoom = STEP if is_too_wide else 1.0
        if may_retry and zoom == 1 and (first.failure or first.echoes > _ECHOING):
            kept = self._gentler(first)
        failure = "psf_too_wide" if zoom < 1 else kept.failure
        faults = self._misfits(kept, bool(failure))
        for misfit in faults:  # a PSF of another form may be as bad when it is a little narrower
            if (proposed := misfit.values.get("zoom", 1)) < STEP * zoom:
                zoom = proposed
        if failure and not faults:
            faults = [describe_failure(failure, known, self.settings)]
        return self._narrowed(first, zoom) if may_retry and zoom < 1 else kept, faults

    def _is_given(self, one: _Attempt) -> bool:
        """Whether the PSF is an array of the caller's, and the result has anything to judge."""
        return one.calibration.estimate is None and not self.blur.operator and one.signs.change > 0

    def _misfits(self, one: _Attempt, failed: bool) -> list[Message]:
        if not self._is_given(one):
            return []
        signs = diagnostics.Signs() if one.is_explained else one.signs
        seen = self.observation, one.result.image, self.blur.psf, signs, failed
        misfit = find_misfit(*seen, one.calibration, self.settings)
        return [misfit] if misfit else []

    def _attempt(self, known: Calibration) -> _Attempt:
        observation, blur = self.observation, self.blur
        fit = np.empty(observation.pixels.shape, observation.dtype)
        result = run(observation, blur, known, self.settings, watch=self.watch, reblurred=fit)
        if known.leaves_alone or not (result.converged or result.stop_reason == "noise_floor"):
            return _Attempt(result, known, diagnostics.Signs())
        image, region = result.image, diagnostics.most_changed(fit, result.image)
        part = observation.cut(region)
        signs = diagnostics.measure_signs(part, image[region], fit[region], blur, known)
        failure = signs.failure(may_have_stars=bool(known.emission or known.floors))
        is_explained = False
        if self.settings.method.follows_likelihood and (failure or signs.is_suspect):
            is_usual = 0 < known.psf_error <= max(LEAST_PSF_ERROR, _USUAL_ERROR * known.width)
            is_explained = (
                is_usual
                and diagnostics.normalised_residual(observation, image, fit, known) < _EXPLAINED
            )
        echoes = diagnostics.echo_share(image, fit, blur.typical_psf) if known.estimate else 0.0
        return _Attempt(result, known, signs, "" if is_explained else failure, is_explained, echoes)

    def _trial(self, first: _Attempt) -> WidthTrial:
        image, known = first.result.image, first.calibration
        return WidthTrial(self.observation, image, self.blur, known, self.settings)

    def _narrowed(self, first: _Attempt, most: float) -> _Attempt:
        """Restore under the widest PSF that the image bears out, up to this share of the given."""
        zoom, known = self._trial(first).trusted_zoom(most), first.calibration
        kept = self._attempt(narrowed(known, zoom, self.observation, self.blur, self.settings))
        fact = f"The PSF could not be trusted in full, so {zoom:.0%} of its width was undone."
        return kept.saying(Message("psf_narrowed", fact, zoom=zoom))

    def _gentler(self, first: _Attempt) -> _Attempt:
        """Trust the strongest detail less, if that was mostly echoes or flaws."""
        if first.calibration.psf_error >= _LARGE_ERROR and not first.failure:
            return first
        known = replace(first.calibration, psf_error=max(_LARGE_ERROR, first.calibration.psf_error))
        if first.failure == "amplified_pattern":
            known = replace(known, noise=replace(known.noise, level=_WAVE * known.noise.level))
        elif known.estimate is None:
            known = replace(known, psf_error=_GROSS_ERROR)
        second = self._attempt(known)
        is_cleared = second.signs.change < _CLEARED * first.signs.change or not second.failure
        if first.failure and is_cleared:
            code, fact = "restored_again", "failed a test, so the image was restored again"
        elif second.echoes < _FEWER_ECHOES * first.echoes:
            code, fact = "inexact_estimate", "rang, as the PSF is not exact"
        else:
            return first
        fact = f"The first result {fact}: the strongest edges were trusted less."
        return second.saying(Message(code, fact)) if second.result.converged else first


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
    if isinstance(settings.bounds, str) and observation.pixels.size > _MOST_COUNTED:
        observation = observation.cut(diagnostics.thinned(known.ndim))
    lower, upper = limits_over_background(observation, known, settings)
    slack, good = _BEYOND_BOUNDS * known.noise.level, observation.good()
    outside = (observation.pixels < lower - slack) | (observation.pixels > upper + slack)
    share = (outside if good is None else outside & good).mean()
    return bool(share <= _STRAYING * isinstance(settings.bounds, str))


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
