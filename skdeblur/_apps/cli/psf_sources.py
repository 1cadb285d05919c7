"""Where ``--psf`` comes from, and what it means for one file."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ..._checks import MODELS as ESTIMATED
from ..._checks import check_number, check_psf
from ..._limits import MAX_PSF_PIXELS, check_pixels
from ..._messages import Message, errors_coded, warn
from ..._typing import Array
from ...io._formats import named_format
from ...io._info import length_along, spacing_of
from ...psf._grid import checked_shape, pixel_limit
from ...psf._metadata import extent_in, sized, spec_from
from ...psf._spec import MODELS, from_spec
from ...psf._spot import resample
from ..arrangement import arrange, estimated_ndim, signals_in, signals_info, zoom_between

_WORDS = (*ESTIMATED, "metadata", "stars")
# The channels of a grey PSF that was saved in colour agree to this share of its peak.
_GREY = 0.05
_ANY_IMAGE = 2**21  # pixels of a PSF that is not refused, however small the image


def psf_file(source: str) -> Path | None:
    """The file that `source` names, or None if it is meant as a spec."""
    if source in _WORDS and not os.path.isfile(source):
        return None
    if os.path.exists(path := os.path.expanduser(source)):
        return Path(path)
    is_model = source.partition(":")[0].strip().lower() in MODELS
    looks_like_file = named_format(source) or "/" in source or os.sep in source
    return Path(path) if looks_like_file and not is_model else None


@dataclass(frozen=True)
class PsfSource:
    text: str
    #: None for one of the `_WORDS`.
    kernel: Array | None = None
    #: The header of its file, if it has one.
    info: io.ImageInfo | None = None

    def for_file(self, info: io.ImageInfo, notes: list[str]) -> Array:
        """The kernel, sized for the image and resampled to its pixels."""
        assert self.kernel is not None
        # Axes that may be marked wrongly are left to `arrange`, which goes by the PSF's.
        is_plain = info.axes in ("YX", "YXS") or length_along(info, "Z") > length_along(info, "C")
        spec = sized(self.text, extent_in(info)) if is_plain and self.info is None else self.text
        kernel = self.kernel if spec == self.text else from_spec(spec)
        if len(info.shape) == 1 and _is_line(kernel):
            return kernel.ravel()
        own, wanted = (spacing_of(one, kernel.ndim) for one in (self.info, info))
        zoom, change = zoom_between(own, wanted, axes_of(kernel), f"The PSF in {self.text!r}")
        if set(zoom) == {1}:
            return kernel
        notes.append(f"resampled {self.text} {change}")
        centre = np.array(kernel.shape) // 2
        shape = checked_shape(2 * np.ceil((centre + 0.5) * zoom - 0.5) + 1, "pixel size")
        return np.maximum(resample(check_psf(kernel), centre, shape, zoom), 0)


def _is_line(kernel: Array) -> bool:
    return kernel.size == max(kernel.shape)  # as a table of one row or column is


def axes_of(kernel: Array) -> str:
    return "ZYX"[-kernel.ndim :].rjust(kernel.ndim, "Q")


@errors_coded("unusable_psf")
def load_psfs(texts: Sequence[str], images: Sequence[io.ImageInfo]) -> list[PsfSource]:
    """A spec that is far larger than all the `images` is refused before it is built."""
    largest = max((math.prod(2 * n for n in one.shape if n > 1) for one in images), default=0)
    sources, limit = [], min(max(_ANY_IMAGE, largest), MAX_PSF_PIXELS)
    for text in texts:
        if (path := psf_file(text)) is not None:
            check_psf(kernel := read_spot(path), f"The PSF in {text!r}", signed=True)
            sources.append(PsfSource(text, kernel, io.read_info(path)))
        elif text in _WORDS and len(texts) > 1:
            raise ValueError(f"--psf {text} serves all channels, so it takes no second --psf.")
        else:
            with pixel_limit(limit):
                sources.append(PsfSource(text, None if text in _WORDS else from_spec(text)))
    return sources


class FilePsfs:
    """What the `sources` mean for one image. Only its header is needed."""

    @errors_coded("unusable_psf")
    def __init__(
        self, sources: Sequence[PsfSource], info: io.ImageInfo, params: dict[str, Any]
    ) -> None:
        #: What to tell the user, and how to name the sources in the result's header.
        self.notes: list[str] = []
        self.names = [Path(one.text).name if one.info else one.text for one in sources]
        kernels = [one.for_file(info, self.notes) for one in sources if one.kernel is not None]
        #: One of the `_WORDS`, or None if the PSFs are given.
        self.word = None if kernels else sources[0].text
        if self.word == "metadata":
            count = 1 if info.channel_axis is None else info.shape[info.channel_axis] - info.alpha
            specs = [spec_from(info, channel) for channel in range(count)]
            specs = specs[:1] if len(set(specs)) == 1 else specs
            kernels, self.names = list(map(from_spec, specs)), [f"metadata ({' and '.join(specs)})"]
            self.notes.append(f"the metadata give {' and '.join(specs)}")
        if "signals" in info.metadata:  # a model has two axes, so its light is summed across
            kernels = [
                k.ravel() if _is_line(k) else k.sum(tuple(range(k.ndim - 1))) for k in kernels
            ]
        if len(ranks := {kernel.ndim for kernel in kernels}) > 1:
            raise ValueError(f"Every --psf must have the same number of axes; got {sorted(ranks)}.")
        #: One, or one for each channel; none if the PSF is to be found in the pixels.
        self.kernels, info = kernels, signals_info(info)
        ndim = params.get("ndim", ranks.pop() if ranks else estimated_ndim(info, self.word))
        self.axes = arrange(info, check_number("ndim", ndim, at_least=1, whole=True), params)
        count = (*info.shape, 1)[self.axes.order[-1]] - bool(self.axes.alpha)
        if len(kernels) > 1 and len(kernels) != count:
            raise ValueError(
                f"Give one --psf, or one for each channel; got {len(kernels)} for {count} "
                f"channel(s) in shape {info.shape}, with axes {info.axes}. --set channel_axis=N "
                "names their axis."
            )


def read_spot(path: Path, image: int | str | None = None) -> Array:
    """A PSF or the picture of a bead: grey, with its axes in the order Z, Y, X."""
    info = io.read_info(path, image=image)
    check_pixels(f"The PSF in {str(path)!r}", info.shape, MAX_PSF_PIXELS)
    spot, axes = io.read(path, image=image), info.axes
    if info.metadata.get("signals", {}).get("positions") and min(info.shape) == 2:
        return signals_in(spot, info)[0]
    if axes.endswith("S"):
        colours = spot[..., : -1 if info.alpha else None].astype(float)
        if np.ptp(colours, axis=-1).max() > _GREY * colours.max():
            raise ValueError(
                f"The PSF in {str(path)!r} is in colour, and one PSF serves all channels. "
                "Save it in grey. For the PSF of a blurred picture, use 'skdeblur psf --estimate'."
            )
        spot, axes = colours.mean(axis=-1), axes[:-1]
    kept = [i for i, axis in enumerate(axes) if axis in "YX" or spot.shape[i] > 1] or [0]
    spot, axes = spot.reshape([spot.shape[i] for i in kept]), "".join(axes[i] for i in kept)
    if set(axes) & set("TC"):
        if len(axes) > 3:
            raise ValueError(
                f"The PSF in {str(path)!r} has the axes {axes}, and one PSF serves all channels "
                "and times. Save one of them alone."
            )
        fact = f"The PSF in {str(path)!r} has the axes {axes}; its planes are taken as depth."
        warn(Message("psf_planes_as_depth", fact, axes=axes))
    return spot.transpose(np.argsort(["ZYX".find(axis) for axis in axes], kind="stable"))
