"""The last check: look a result over, and then try again more gently, or warn."""

from dataclasses import replace

import numpy as np

from .._problem import Result, Watch
from .._typing import Array
from .._warn import RestorationWarning, warn
from .blur import Blur
from .bounds import limits_of
from .calibration import Calibration
from .observation import Observation
from .running import run
from .settings import Settings
from .signs import measure_signs, stray_share, weigh

# A second try regularises for this many times the noise, and must lower the log of the odds of
# failure this far below those that warn. Less would pass results that are still poor.
_GENTLER, _CLEARED = 3.0, -2.0
# Under an estimated PSF, a `stray_share` above this calls for a try with this `psf_error`. That
# is kept if it leaves less than this much of the share.
_ECHOING, _LARGE_ERROR, _CALMED = 0.015, 1.0, 0.6
_BEYOND_BOUNDS = 5  # deviations of the noise; data further out cannot be fitted, and is no sign

_PSF = "Check the size and the orientation of psf"
_ADVICE = {
    "sharp": f"it holds finer detail than the PSF lets through, so it may be less blurred. {_PSF}",
    "partly_sharp": "parts of it are sharper than the PSF allows. Leave them out with mask, or "
    "restore the blurred part alone",
    "too_wide": f"it rings, as under a PSF that is too wide. {_PSF}, or pass a higher noise_level",
    "other_blur": f"the PSF does not explain it well. {_PSF}, or pass a higher noise_level",
    "pattern": "a pattern that repeats, such as interference or a mosaic of colour filters, was "
    "amplified. Filter it out first, or pass its size as noise_level",
    "sharpened": "its edges overshoot, as if it had been sharpened already or its values were not "
    "linear. Try a narrower psf, or set transfer",
    "defects": "some pixels do not fit the PSF, as bad pixels and padding do not. Leave them out "
    "with mask{}, or check psf",
}
_ADVICE_IF_ESTIMATED = (
    "the estimated PSF does not explain all of it. Restore a part with even blur and clear edges "
    "alone, give a psf, or pass a higher noise_level"
)
_WARY = "The first result rang, so the strongest edges were trusted less: the PSF is not exact."


def _is_automatic(observation: Observation, known: Calibration, settings: Settings) -> bool:
    """Whether the caller left open all that decides how far a restoration goes."""
    tuned = ("noise_level", "tau", "epsilon", "nu", "noise_model", "saturation", "boundary")
    values = {name: getattr(settings, name) for name in tuned} | dict(settings.own)
    parameters = settings.method.parameters
    for name in values.keys() & parameters.keys() - {"denoiser", "accelerate", "preconditioner"}:
        if np.ndim(values[name]) or values[name] != parameters[name].default:
            return False
    if isinstance(settings.bounds, str):
        return True
    lower, upper = limits_of(observation, settings.bounds, known.signed)
    slack, good = _BEYOND_BOUNDS * known.noise.level, observation.good()
    outside = (observation.pixels < lower - slack) | (observation.pixels > upper + slack)
    return not (outside if good is None else outside & good).any()


def is_checked(
    observation: Observation, blur: Blur, known: Calibration, settings: Settings
) -> bool:
    """The signs were not learnt for channels that mix, nor for the caller's own denoiser."""
    familiar = blur.channel_axis is None and not callable(settings.own.get("denoiser"))
    wanted = known.checks_results and known.has_psf and familiar
    return wanted and (known.leaves_alone or _is_automatic(observation, known, settings))


def run_and_check(
    observation: Observation,
    blur: Blur,
    known: Calibration,
    settings: Settings,
    start: Array | None = None,
    watch: Watch | None = None,
) -> tuple[Result, Calibration]:
    """As `run`. With the result comes the calibration that gave it."""
    if not is_checked(observation, blur, known, settings):
        return run(observation, blur, known, settings, start=start, watch=watch), known
    if known.estimate is not None and known.leaves_alone:
        if known.estimate.is_doubtful:
            warn(known.estimate.finding, RestorationWarning)
        return run(observation, blur, known, settings), known
    fit = np.empty(observation.pixels.shape, observation.dtype)

    def attempt(calibration: Calibration) -> tuple[Result, float, str]:
        result = run(
            observation, blur, calibration, settings, start=start, watch=watch, reblurred=fit
        )
        signs = measure_signs(observation, result.image, fit, blur.typical_psf, known)
        return result, *(weigh(signs) if signs and result.converged else (-np.inf, ""))

    first, doubt, cause = attempt(known)
    may_repeat = settings.callback is None  # which expects one run
    if known.estimate is not None and may_repeat:
        stray = stray_share(first.image, fit, blur.psf)
        if stray > _ECHOING or doubt > 0:
            wary = replace(known, psf_error=_LARGE_ERROR)
            second, *verdict = attempt(wary)
            if stray_share(second.image, fit, blur.psf) < _CALMED * stray or verdict[0] < doubt > 0:
                first, known, (doubt, cause) = replace(second, findings=(_WARY,)), wary, verdict
    if doubt <= 0:
        return first, known
    if may_repeat:
        gentle = replace(known, noise=replace(known.noise, level=_GENTLER * known.noise.level))
        second, doubt, _ = attempt(gentle)
        if doubt < _CLEARED and second.converged:
            said = (
                "The first result showed signs of failure, so the image was restored again, for "
                f"{_GENTLER:g} times the noise."
            )
            return replace(second, findings=(said,)), gentle
    advice = _ADVICE[cause].format("" if settings.defects else " or defects='auto'")
    if known.estimate is not None and "psf" in advice:
        advice = _ADVICE_IF_ESTIMATED
    said = f"The result may be worse than the image: {advice}."
    warn(said, RestorationWarning)
    return replace(first, findings=(said,)), known
