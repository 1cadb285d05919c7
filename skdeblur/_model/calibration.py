"""What is measured once on a set of images, and then holds for each of them."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._messages import Message
from .._typing import Array, Shape
from ..noise._profile import NoiseProfile
from ..noise._saturation import PLATEAU
from .encoding import Curve


@dataclass(frozen=True, eq=False)
class Sensor:
    """The defects that every image of (channels, *space) `shape` has, besides its own."""

    shape: Shape = ()
    #: Flat indices.
    bad: Array | None = None
    #: The spatial axes across which stripes run.
    striped: tuple[int, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """What came of looking for the PSF in the images."""

    #: "found"; else "sharp", "faint", "unclear", "mixed" within an image, "differing" between them.
    verdict: str
    #: What was seen, as a sentence, and what a restoration makes of it.
    cause: str
    effect: str = ""
    #: The curve that the PSF holds under, if that was settled along with it.
    transfer: Curve | None = None
    #: How much a free-form PSF sharpens the edges; NaN for any other.
    gain: float = math.nan

    @property
    def finding(self) -> Message:
        values = getattr(self.cause, "values", {})
        return Message(f"blur_{self.verdict}", self.cause, self.effect, **values)

    @property
    def is_inconclusive(self) -> bool:
        """Whether there may be a blur that is not undone."""
        return self.verdict not in ("found", "sharp")


@dataclass(frozen=True)
class Emission:
    """What a trial of the photometric method showed. The tuples have an entry per channel."""

    #: The variance at a signal s, over the channel's own of `NoiseProfile`, is
    #: ``least + gain * max(s - dark, 0)``.
    least: tuple[float, ...] = ()
    gains: tuple[float, ...] = ()
    dark: tuple[float, ...] = ()
    #: The brightest signal above `dark`.
    tops: tuple[float, ...] = ()
    #: At the brightest pixel, what a `Calibration.psf_error` of 1 adds to the gain.
    psf_gains: tuple[float, ...] = ()
    #: The least weight of the penalty, as the share of a sharp point's light that it would cost.
    smoothness: float = 1e-3
    #: Whether it explained the image better than a method for edges and texture.
    is_better: bool = False
    #: Whether the clipped pixels differ among themselves: see `find_plateau`.
    has_plateaus: bool = False

    def of_channel(self, index: int) -> "Emission":
        own = {k: v[index : index + 1] for k, v in vars(self).items() if isinstance(v, tuple)}
        return replace(self, **own)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Calibration:
    """Measurements in the images' units: plain values only, as they are pickled.

    A field's default holds until its stage has run, and in pickles that are older than the field.
    """

    #: The number of spatial axes.
    ndim: int
    #: Whether the data is a blurred likeness of the scene, as it is not under a general matrix.
    has_psf: bool = False
    #: How much larger the data is than the scene; 1 under a PSF.
    gain: float = 1.0
    #: The norm of the PSF: 1 for no blur, and 1/sqrt(n) for light spread over n pixels.
    psf_norm: float = 0.2
    #: The RMS gain on white noise of undoing the blur exactly; infinite unless the PSF is narrow.
    amplification: float = math.inf
    peak: float = 1.0
    #: From the darkest to the brightest; less than the peak if the image sits on an offset.
    contrast: float = 1.0
    #: The share of pixels that are all but black.
    darkness: float = 0.0
    saturation: float | None = None
    noise: NoiseProfile = NoiseProfile()
    #: The value of a noise map that `noise` is for. A second try raises the level, and not this.
    map_level: float = 0.0
    #: Whether values lie further below zero than noise explains.
    signed: bool = False
    #: None where every pixel is trusted.
    sensor: Sensor | None = None
    #: Whether a JPEG has left the colours with half the resolution.
    halved_chroma: bool = False
    #: The curve under which the blur acted, the value of white, and a calibration of that light.
    transfer: Curve = "linear"
    white: float = 1.0
    light: "Calibration | None" = None
    #: The value at which a photograph clips, if brighter lights are to be restored apart.
    lights_above: float | None = None
    #: Whether each result is looked over for signs of failure.
    checks_results: bool = False
    #: None where the PSF was given.
    estimate: Estimate | None = None
    #: By how many pixels the PSF may misplace an edge.
    psf_error: float = 0.0
    #: The share of the PSF's width that is undone, where all of it proved too much.
    psf_zoom: float = 1.0
    #: One for each channel, where each has a PSF of its own.
    of_channels: tuple["Calibration", ...] = ()
    #: The value that `peak` counts from: the lowest background, or a pedestal.
    offset: float = 0.0
    #: Each channel's lowest background, if one was found. Every image is then searched for its own.
    floors: tuple[float, ...] = ()
    #: For each channel, if the background also follows the light under the sources: how far it
    #: lies above their lower envelope.
    floor_offsets: tuple[float, ...] = ()
    #: None unless the photometric method was tried.
    emission: Emission | None = None
    #: Whether a widefield PSF is so inexact that a fit stops once its residual stalls, and folds
    #: the margins of the volume: see `Folded`.
    is_hazy: bool = False
    #: A factor on the noise that ``nu="auto"`` is derived from, where a trial showed one to help.
    noise_factor: float = 1.0
    #: Whether a result gets back the light that it lost: see `correct_flux`.
    corrects_flux: bool = False
    #: What was done to the PSF that the caller gave, as a finding.
    psf_note: str = ""
    #: Whether the channels are the four colours of a mosaic.
    mosaic: bool = False

    def with_emission(self, **changes: Any) -> "Calibration":
        assert self.emission is not None
        return replace(self, emission=replace(self.emission, **changes))

    @property
    def width(self) -> float:
        """The σ, in pixels, of a Gaussian that spreads light as far as the PSF does."""
        return self.psf_norm ** (-2 / self.ndim) / (2 * math.sqrt(math.pi))

    @property
    def total_noise_factor(self) -> float:
        """The level to regularise for, over that of the noise."""
        return self.noise_factor * self.noise.severity

    @property
    def photon(self) -> float:
        """What one photon is worth, as the noise shows it; 0 if that does not grow."""
        return max(self.noise.slopes, default=0.0) * self.noise.level**2

    @property
    def photons(self) -> float:
        """How many photons' worth of noise the mean pixel has; infinite if it does not grow."""
        return (self.noise.level / self.photon) ** 2 if self.photon > 0 else math.inf

    @property
    def brightest_clipped(self) -> float:
        """A brighter pixel shows that `saturation` does not hold for its image."""
        if self.saturation is None:
            return math.inf
        is_uneven = self.emission is not None and self.emission.has_plateaus
        return self.saturation + 2 * PLATEAU * is_uneven * (self.saturation - self.offset)

    @property
    def is_inexact(self) -> bool:
        """Whether compression or an estimated PSF leaves nothing to gain from an exact solve."""
        return self.halved_chroma or self.estimate is not None

    @property
    def leaves_alone(self) -> bool:
        """Whether no PSF was found or trusted, so that images come back as they are."""
        return not self.psf_zoom or (self.estimate is not None and self.estimate.verdict != "found")
