"""What was found and done, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._model.bounds import compact
from .._model.calibration import Calibration
from .._model.observation import Observation
from .._typing import Array

MOSAIC = "It is taken for a mosaic of colour filters: each colour is restored from its own samples."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _line(axis: int, observation: Observation) -> str:
    """The name of a line across `axis`."""
    letter = (observation.axes or "YX".rjust(len(observation.space), "Z"))[axis]
    return {"Y": "row", "X": "column"}.get(letter, "line")


def describe_defects(observation: Observation, bad: Array | None) -> Iterator[str]:
    found, padding = observation.defects, observation.padding
    if padding is not None:
        values = ", ".join(f"{value:g}" for value in np.unique(observation.pixels[padding]))
        count = _counted(int(padding.any(axis=0).sum()), "pixel")
        yield f"Left {count} of padding or fill, of value {values}, out of the fit and unchanged."
    single: Any = np.zeros(0, bool) if bad is None else bad.any(axis=0)
    for axis in sorted({axis for one in found for axis in one.lines}):
        lines = np.unique(np.concatenate([one.lines[axis] for one in found if axis in one.lines]))
        np.moveaxis(single, axis, 0)[lines] = False
        yield f"Filled in {_counted(len(lines), 'dead or hot ' + _line(axis, observation))}."
    if single.any():
        count = _counted(int(single.sum()), "bad pixel")
        rim = "" if padding is None else ", or the padding's rim"
        yield f"Filled in {count}, too sharp to be real: hot or dead pixels, cosmic rays{rim}."
    for axis in sorted({axis for one in found for axis in one.stripes}):
        size = max(float(one.stripes[axis].std()) for one in found if axis in one.stripes)
        yield f"Took out stripes: the {_line(axis, observation)}s had offsets of about {size:.2g}."


def describe_holes(observation: Observation) -> Iterator[str]:
    """The pixels that are no numbers, unless the caller knew of them and masked them."""
    holes = ~np.isfinite(observation.pixels)
    if observation.mask is not None:
        holes &= observation.mask
    if count := int(np.count_nonzero(holes.any(axis=0))):
        yield f"Filled in {_counted(count, 'pixel')} of NaN or infinity."


def describe_background(observation: Observation) -> Iterator[str]:
    if observation.background is not None:
        low, high = (f"{end(compact(observation.background)):.4g}" for end in (np.min, np.max))
        level = low if low == high else f"{low} to {high}"
        yield f"The objects lie on a background of {level}, which stays in the result."


def describe(known: Calibration) -> Iterator[str]:
    """All that is not as in a clean, linear image with white noise."""
    if known.psf_note:
        yield known.psf_note
    if known.estimate is not None:
        yield known.estimate.finding
    if known.leaves_alone:
        return
    if known.mosaic:
        yield MOSAIC
    if known.transfer != "linear":
        curve = "the sRGB curve" if known.transfer == "srgb" else f"a gamma of {known.transfer:g}"
        yield f"The values encode light by {curve}, so the blur was undone in linear light."
    if known.halved_chroma:
        yield "The colours had half the resolution, so they took their edges from the brightness."
    if (clipped := (known.light or known).saturation) is not None:
        level = "" if known.light else f" at {clipped:g}"
        yield f"Highlights are clipped{level}, and were read as at least that bright."
    if known.noise.white_equivalent > 1:
        yield (
            "The noise has been smoothed, as by interpolation, resizing, denoising or compression, "
            "so it was measured at the frequencies that deblurring amplifies."
        )
    if known.psf_error and known.estimate is None:
        yield "Bright slopes were given less weight, as an error of the PSF shows most there."
    if known.noise.correlated:
        yield "Part of the noise is correlated between pixels, and was allowed for."
    if known.noise.grows:
        yield "The noise grows with the brightness, so bright pixels were given less weight."
