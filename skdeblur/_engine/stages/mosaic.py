"""A mosaic of colour filters. Taken for one grey picture, its pattern would be amplified."""

from ..._defects.mosaic import shows_mosaic
from ..._warn import RestorationWarning, warn
from ..calibration import Calibration
from ..sample import Sample


def warn_of_mosaic(sample: Sample, known: Calibration) -> Calibration:
    first = sample.observations[0]
    is_grey = known.ndim == 2 and len(first.pixels) == 1
    if not (is_grey and known.has_psf and sample.settings.defects):
        return known
    if shows_mosaic(first.pixels[0], None if first.mask is None else first.mask[0]):
        warn(
            "The result may be worse than the image: its pixels look like a mosaic of colour "
            "filters. Demosaic it first, or use 'skdeblur restore', which takes each colour from "
            "its own samples.",
            RestorationWarning,
        )
    return known
