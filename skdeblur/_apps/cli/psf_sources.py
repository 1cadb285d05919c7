"""Where ``--psf`` comes from, and what it means for one file."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ..._checks import check_psf
from ..._limits import MAX_PSF_PIXELS, check_pixels
from ..._messages import Message
from ..._typing import Array
from ..._warn import warn
from ...io._formats import is_image_name
from ...io._info import length_along, spacing_of
from ...psf._grid import checked_shape, pixel_limit
from ...psf._metadata import extent_in, sized, spec_from
from ...psf._points import from_points
from ...psf._spec import MODELS, from_spec
from ...psf._spot import resample
from ..arrangement import Arrangement, arrange, middle
from ..large import is_large
from ..samples import Samples, Signals
from .messages import about, say

_WORDS = ("auto", "metadata", "stars")
# The channels of a grey PSF that was saved in colour agree to this share of its peak.
_GREY = 0.05
_STAR_PIXELS = 2**23  # measuring more takes over a gigabyte
_ANY_IMAGE = 2**21  # pixels of a PSF that is not refused, however small the image
_SAME_SIZE, _MOST_ZOOM = 0.01, 20  # pixels that differ by more than the last are marked wrongly


def psf_file(source: str) -> Path | None:
    """The file that `source` names, or None if it is meant as a spec."""
    if source in _WORDS and not os.path.isfile(source):
        return None
    if os.path.exists(path := os.path.expanduser(source)):
        return Path(path)
    is_model = source.partition(":")[0].strip().lower() in MODELS
    looks_like_file = is_image_name(source) or "/" in source or os.sep in source
    return Path(path) if looks_like_file and not is_model else None


@dataclass(frozen=True)
class PsfSource:
    text: str
    #: None for one of the `_WORDS`.
    kernel: Array | None = None
    #: The header of its file, if it has one.
    info: io.ImageInfo | None = None

    def described(self, info: io.ImageInfo, found: str | None) -> str:
        if self.info and self.info.path:
            return self.info.path.name
        if self.text == "metadata":
            return f"metadata ({' and '.join(_specs(info))})"
        return f"{self.text} ({found})" if found else self.text

    def for_file(self, info: io.ImageInfo, tell: bool) -> Array:
        """On the image's pixels."""
        assert self.kernel is not None
        # Axes that may be marked wrongly are left to `arrange`, which goes by the PSF's.
        is_plain = info.axes in ("YX", "YXS") or length_along(info, "Z") > length_along(info, "C")
        spec = sized(self.text, extent_in(info)) if is_plain and self.info is None else self.text
        kernel = self.kernel if spec == self.text else from_spec(spec)
        is_line = kernel.size == max(kernel.shape)  # as a table of one row or column is
        if len(info.shape) == 1 and is_line:
            return kernel.ravel()
        own, wanted = (spacing_of(one, kernel.ndim) for one in (self.info, info))
        zoom = np.array(
            [own[a] / wanted[a] if a in own and a in wanted else 1 for a in axes_of(kernel)]
        )
        zoom[abs(zoom - 1) < _SAME_SIZE] = 1
        if (zoom == 1).all():
            return kernel
        theirs, ours = (
            f"{' x '.join(f'{sizes[a]:.4g}' for a in sizes if a in own and a in wanted)} µm"
            for sizes in (own, wanted)
        )
        if max(*zoom, *1 / zoom) > _MOST_ZOOM:
            raise ValueError(
                f"The PSF in {self.text!r} has pixels of {theirs}, and the image of {ours}. "
                "One of the files is marked wrongly; correct its pixel size."
            )
        if tell:
            say(about(str(info.path), f"resampled {self.text} from pixels of {theirs} to {ours}"))
        centre = np.array(kernel.shape) // 2
        shape = checked_shape(2 * np.ceil((centre + 0.5) * zoom - 0.5) + 1, "pixel size")
        return np.maximum(resample(check_psf(kernel), centre, shape, zoom.tolist()), 0)


def axes_of(kernel: Array) -> str:
    return "ZYX"[-kernel.ndim :].rjust(kernel.ndim, "Q")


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


def kernels_for(
    sources: Sequence[PsfSource], samples: Samples, tell: bool = True
) -> tuple[list[Array], int]:
    """One PSF, one for each channel, or none if it is to be estimated; and the axes they blur."""
    info = samples.info
    if sources[0].kernel is not None:
        kernels = [source.for_file(info, tell) for source in sources]
    elif sources[0].text == "metadata":
        kernels = list(map(from_spec, specs := _specs(info)))
        if tell:
            say(about(str(info.path), f"the metadata give {' and '.join(specs)}"))
    else:
        from ..work import estimated_ndim  # the engine, which a refusal does without

        return [], estimated_ndim(samples.header)
    kernels = list(map(samples.kernel, kernels))
    if len(ranks := {kernel.ndim for kernel in kernels}) > 1:
        raise ValueError(f"Every --psf must have the same number of axes; got {sorted(ranks)}.")
    return kernels, kernels[0].ndim


def _specs(info: io.ImageInfo) -> list[str]:
    count = 1 if info.channel_axis is None else info.shape[info.channel_axis] - info.alpha
    specs = [spec_from(info, channel) for channel in range(count)]
    return specs[:1] if len(set(specs)) == 1 else specs


def arranged_with(
    sources: Sequence[PsfSource], samples: Samples, params: dict[str, Any], tell: bool = True
) -> tuple[list[Array], Arrangement]:
    (kernels, ndim), info = kernels_for(sources, samples, tell), samples.header
    axes = arrange(info, ndim, params)
    count = (*info.shape, 1)[axes.order[-1]] - bool(axes.alpha)
    if len(kernels) > 1 and len(kernels) != count:
        raise ValueError(
            f"Give one --psf, or one for each channel; got {len(kernels)} for {count} channel(s) "
            f"in shape {info.shape}, with axes {info.axes}. --set channel_axis=N names their axis."
        )
    if sources[0].text == "stars" and tell:  # the silent check beforehand reads no pixels
        path, number = str(info.path), info.metadata.get("fits_number")
        if number is None and len(io.list_images(path)) > 1:
            raise ValueError("--psf stars needs a FITS file, or one that holds a single image.")
        images = axes.apply(samples.taken(io.read(path, lazy=is_large(info), image=number)))
        field = np.asarray(images[middle(images, ndim, _STAR_PIXELS)])
        kernels = [from_points(field[..., channel]) for channel in range(count)]
    return kernels, axes


def read_spot(path: Path, image: int | str | None = None) -> Array:
    """A PSF or the picture of a bead: grey, with its axes in the order Z, Y, X."""
    info = io.read_info(path, image=image)
    check_pixels(f"The PSF in {str(path)!r}", info.shape, MAX_PSF_PIXELS)
    spot, axes = io.read(path, image=image), info.axes
    if info.metadata.get("signals", {}).get("positions") and min(info.shape) == 2:
        return Signals(info).taken(spot)[0]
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
