"""What was found and done, in plain sentences, and warnings about which stop came first."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._calibration.defects.stage import counted
from .._messages import Message, as_message, convergence_warning, warn
from .._model import Calibration, Observation, Settings, compact
from .._optimize.result import STOPS_OF_TAU, Result

MOSAIC = Message(
    "mosaic",
    "It is taken for a mosaic of colour filters: each colour is restored from its own samples.",
)
#: How the warning of `warn_of_idle_epsilon` begins, as a pattern.
IDLE_EPSILON = r"epsilon=\S+ did not act"

_STOPS_OF_TAU = {*STOPS_OF_TAU, "noise_floor"}
# These runs went as far as the method can, which is all that a small ε asks.
_EXHAUSTED = {"stationary", "no_progress"}
_OBVIOUS = {"max_iter", "callback", "no_psf"}


def describe_pixels(given: Observation, ready: Observation, has_holes: bool) -> Iterator[str]:
    """What was found in one image, which is `ready` after its corrections."""
    if has_holes:  # pixels that are no numbers are no news if the caller has masked them
        holes = ~np.isfinite(given.pixels) & (True if given.mask is None else given.mask)
        if count := int(np.count_nonzero(holes.any(axis=0))):
            fact = f"Filled in {counted(count, 'pixel')} of NaN or infinity."
            yield Message("non_finite_pixels", fact, count=count)
    yield from ready.findings
    if ready.background is not None:
        low, high = (float(end(compact(ready.background))) for end in (np.min, np.max))
        level = " to ".join(dict.fromkeys([f"{low:.4g}", f"{high:.4g}"]))
        fact = f"The objects lie on a background of {level}, which stays in the result."
        yield Message("background", fact, low=low, high=high)


def describe(known: Calibration) -> Iterator[Message]:
    """A finding for each way in which the image is not clean and linear, with white noise."""
    if known.psf_note:
        yield as_message(known.psf_note, "psf_prepared")
    if known.estimate is not None:
        yield known.estimate.finding
    if known.leaves_alone:
        return
    if known.mosaic:
        yield MOSAIC
    if known.transfer != "linear":
        curve = "the sRGB curve" if known.transfer == "srgb" else f"a gamma of {known.transfer:g}"
        fact = f"The values encode light by {curve}, so the blur was undone in linear light."
        yield Message("transfer", fact, transfer=known.transfer)
    if known.halved_chroma:
        fact = "The colours had half the resolution, so they took their edges from the brightness."
        yield Message("halved_chroma", fact)
    if (clipped := known.lights_above or (known.light or known).saturation) is not None:
        level, values = ("", {}) if known.light else (f" at {clipped:g}", {"level": float(clipped)})
        fact = f"Highlights are clipped{level}, and were read as at least that bright."
        yield Message("clipped_highlights", fact, **values)
    if known.noise.white_equivalent > 1:
        yield Message(
            "smoothed_noise",
            "The noise has been smoothed, as by interpolation, resizing, denoising or compression, "
            "so it was measured at the frequencies that deblurring amplifies.",
        )
    if known.psf_error and known.estimate is None:
        fact = "Bright slopes were given less weight, as an error of the PSF shows most there."
        yield Message("inexact_psf", fact, error=float(known.psf_error))
    if known.noise.correlated:
        fact = "Part of the noise is correlated between pixels, and was allowed for."
        yield Message("correlated_noise", fact, share=float(known.noise.correlated))
    if known.noise.grows:
        fact = "The noise grows with the brightness, so bright pixels were given less weight."
        yield Message("signal_dependent_noise", fact)


def warn_of_max_iter(results: Sequence[Result], settings: Settings) -> None:
    if cut_short := sum(result.stop_reason == "max_iter" for result in results):
        where = "" if len(results) == 1 else f" on {cut_short} of {len(results)} images"
        title, most = settings.method.title, settings.max_iter
        fact = f"{title} reached max_iter={most}{where} before any other stop."
        advice = "Raise max_iter or epsilon."
        said = Message("max_iter_reached", fact, advice, max_iter=most, count=cut_short)
        warn(said, convergence_warning())


def came_first(reasons: Collection[str]) -> str:
    return f"the stop {' or '.join(map(repr, sorted(reasons)))} came first"


def to_make_epsilon_count(reasons: Collection[str], least_change: float) -> tuple[str, str]:
    """How to make ε matter: a sentence that holds in any front end, and one for Python."""
    above = f" above {least_change:.2g}" if least_change < math.inf else ""
    longer = ", or raise max_iter" * ("max_iter" in reasons)
    advice = "" if _STOPS_OF_TAU.isdisjoint(reasons) else "Or pass tau=None."
    return f"To make it count, raise epsilon{above}{longer}.", advice


def warn_of_idle_epsilon(
    results: Sequence[Result], settings: Settings, is_searched: bool = False
) -> None:
    """If the caller chose an ε, and no run came to meet it."""
    epsilon, least = settings.epsilon, min(result.least_change for result in results)
    if epsilon in (0, settings.method.parameters["epsilon"].default) or least <= epsilon:
        return
    reasons = {result.stop_reason for result in results} - _OBVIOUS
    if reasons and (is_searched or reasons - _EXHAUSTED):
        way, advice = to_make_epsilon_count(reasons, least)
        fact = (
            f"epsilon={epsilon:g} did not act: in {settings.method.title}, {came_first(reasons)}, "
            f"so any smaller epsilon gives the same result. {way}"
        )
        values = {"epsilon": epsilon, "least_change": least, "stop_reasons": tuple(sorted(reasons))}
        warn(Message("idle_epsilon", fact, advice, **values))
