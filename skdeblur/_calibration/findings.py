"""What was found and done, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._messages import Message, as_message
from .._model.bounds import compact
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._typing import Array

MOSAIC = Message(
    "mosaic",
    "It is taken for a mosaic of colour filters: each colour is restored from its own samples.",
)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _line(axis: int, observation: Observation) -> str:
    """The name of a line across `axis`."""
    letter = (observation.axes or "YX".rjust(len(observation.space), "Z"))[axis]
    return {"Y": "row", "X": "column"}.get(letter, "line")


def describe_defects(observation: Observation, bad: Array | None) -> Iterator[Message]:
    found, padding = observation.defects, observation.padding
    if padding is not None:
        values = tuple(np.unique(observation.pixels[padding]).tolist())
        count, listed = int(padding.any(axis=0).sum()), ", ".join(f"{v:g}" for v in values)
        yield Message(
            "padding",
            f"Left {_counted(count, 'pixel')} of padding or fill, of value {listed}, out of the fit "
            "and unchanged.",
            count=count,
            fill_values=values,
        )
    single: Any = np.zeros(0, bool) if bad is None else bad.any(axis=0)
    for axis in sorted({axis for one in found for axis in one.lines}):
        lines = np.unique(np.concatenate([one.lines[axis] for one in found if axis in one.lines]))
        np.moveaxis(single, axis, 0)[lines] = False
        fact = f"Filled in {_counted(len(lines), 'dead or hot ' + _line(axis, observation))}."
        yield Message("bad_lines", fact, count=len(lines), axis=int(axis))
    if count := int(single.sum()):
        rim = "" if padding is None else ", or the padding's rim"
        yield Message(
            "bad_pixels",
            f"Filled in {_counted(count, 'bad pixel')}, too sharp to be real: hot or dead pixels, "
            f"cosmic rays{rim}.",
            count=count,
        )
    for axis in sorted({axis for one in found for axis in one.stripes}):
        size = max(float(one.stripes[axis].std()) for one in found if axis in one.stripes)
        fact = f"Took out stripes: the {_line(axis, observation)}s had offsets of about {size:.2g}."
        yield Message("stripes", fact, size=size, axis=int(axis))


def describe_holes(observation: Observation) -> Iterator[Message]:
    """The pixels that are no numbers, unless the caller knew of them and masked them."""
    holes = ~np.isfinite(observation.pixels)
    if observation.mask is not None:
        holes &= observation.mask
    if count := int(np.count_nonzero(holes.any(axis=0))):
        fact = f"Filled in {_counted(count, 'pixel')} of NaN or infinity."
        yield Message("non_finite_pixels", fact, count=count)


def describe_background(observation: Observation) -> Iterator[Message]:
    if observation.background is not None:
        low, high = (float(end(compact(observation.background))) for end in (np.min, np.max))
        level = " to ".join(dict.fromkeys([f"{low:.4g}", f"{high:.4g}"]))
        fact = f"The objects lie on a background of {level}, which stays in the result."
        yield Message("background", fact, low=low, high=high)


def describe(known: Calibration) -> Iterator[Message]:
    """All that is not as in a clean, linear image with white noise."""
    if known.psf_note:
        yield as_message(known.psf_note, "psf_prepared")
    if known.estimate is not None:
        yield as_message(known.estimate.finding, "psf_estimated")
    if known.leaves_alone:
        return
    if known.mosaic:
        yield MOSAIC
    if known.transfer != "linear":
        curve = "the sRGB curve" if known.transfer == "srgb" else f"a gamma of {known.transfer:g}"
        fact = f"The values encode light by {curve}, so the blur was undone in linear light."
        yield Message("transfer", fact, transfer=known.transfer)
    if known.halved_chroma:
        yield Message(
            "halved_chroma",
            "The colours had half the resolution, so they took their edges from the brightness.",
        )
    if (clipped := (known.light or known).saturation) is not None:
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
