"""The ways to give a PSF, and their fields. Each makes the array, and Python that makes it too."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import check_psf
from ..._limits import MAX_PSF_PIXELS, check_pixels
from ..._messages import Message, warn
from ..._typing import Array
from ...io import ImageInfo
from ...io._info import length_along
from ...operators._convolution import visible_region
from ...psf import from_points, from_spec, prepare
from ...psf._metadata import extent_in, sized, spec_from
from ..arrangement import zoom_between
from .source import NAMES, Source

_WAVELENGTHS = (100, 20_000)  # nanometres; anything else is in another unit, or half typed


class Kernel(NamedTuple):
    array: Array
    #: An expression, which may use `skdeblur`, `np` and `viewer`.
    code: str
    #: Words that complete "The PSF is".
    words: str

    def cut(self, region: tuple[int | slice, ...]) -> "Kernel":
        if self.array[region].shape == self.array.shape:
            return self
        parts = [
            str(part) if isinstance(part, int) else f"{part.start or ''}:{part.stop or ''}"
            for part in region
        ]
        return Kernel(self.array[region], f"{self.code}[{', '.join(parts)}]", self.words)

    def through(self, function: Any, **options: Any) -> "Kernel":
        """After a function of `skdeblur.psf`."""
        arguments = "".join(f", {name}={value!r}" for name, value in options.items())
        code = f"skdeblur.psf.{function.__name__}({self.code}{arguments})"
        return Kernel(function(self.array, **options, verbose=False), code, self.words)


def _space(image: Source, in_depth: bool) -> ImageInfo:
    """The image as a PSF sees it."""
    return image.info if in_depth else replace(image.info, axes=image.axes.replace("Z", "P"))


@dataclass(frozen=True)
class Model:
    spec: str

    def kernel(self, image: Source, in_depth: bool) -> Kernel:
        spec = sized(self.spec, extent := extent_in(_space(image, in_depth)))
        made = Kernel(from_spec(spec), f"skdeblur.psf.from_spec({spec!r})", spec.replace(",", ", "))
        if made.array.ndim == 2:
            return made
        if made.array.ndim != 3:
            raise ValueError(f"A PSF has 2 or 3 axes; {self.spec!r} has {made.array.ndim}.")
        spans = visible_region(made.array.shape[-len(extent) :], extent)
        return made.cut(spans if len(spans) == 3 else (len(made.array) // 2, *spans))


def microscope(optics: dict[str, Any], image: Source, in_depth: bool) -> Model:
    """`optics` is as a file's header has it."""
    info = _space(image, in_depth)
    needed = "ZYX" if length_along(info, "Z") > 1 else "YX"
    if unknown := [axis.lower() for axis in needed if axis not in info.pixel_size]:
        raise ValueError(f"Enter the voxel size along {', '.join(unknown)}: the PSF depends on it.")
    return Model(spec_from(replace(info, metadata={"optics": [optics]}), 0))


@dataclass(frozen=True)
class Measured:
    """A layer."""

    layer: Source
    #: "psf" to take it as it is, "bead" or "beads".
    shows: str = "psf"
    #: Which of its channels, if it has a PSF for each.
    channel: int | None = None

    def kernel(self, image: Source, in_depth: bool) -> Kernel:
        if self.layer.pixels == image.pixels and self.shows != "beads":
            raise ValueError("The PSF layer is the image itself. Choose the picture of a bead.")
        made = self._spot()
        if self.shows == "beads":
            made = made.through(from_points)
        check_psf(made.array, f"The PSF in the layer {self.layer.name!r}", signed=True)
        is_deep = made.array.ndim == 3 and length_along(_space(image, in_depth), "Z") > 1
        if made.array.ndim == 3 and not is_deep:
            plane = int(np.argmax(made.array.max(axis=(1, 2))))
            made = made.cut((plane,))._replace(words=f"the brightest plane of {made.words}")
        zoom = self._zoom(image, "ZYX"[-made.array.ndim :])
        options: dict[str, Any] = {"zoom": zoom} if set(zoom) != {1} else {}
        if options:
            made = made._replace(words=f"{made.words}, resampled to the image's voxels")
        if self.shows == "bead":
            return made.through(prepare, **options)
        return made.through(prepare, **options, background=0) if options else made

    def _spot(self) -> Kernel:
        """Grey, with its axes in the order Z, Y, X."""
        layer, axes, shape = self.layer, self.layer.axes, self.layer.pixels.shape
        check_pixels(f"The PSF in the layer {layer.name!r}", shape, MAX_PSF_PIXELS)
        code = f"np.asarray({layer.code})"
        made = Kernel(np.asarray(layer.pixels.array), code, f"the layer {layer.name!r}")
        if axes.endswith("S"):
            grey = made.array[..., :3].mean(axis=-1)
            made, axes = Kernel(grey, f"{code}[..., :3].mean(axis=-1)", made.words), axes[:-1]
        picks = dict.fromkeys((i for i, a in enumerate(axes) if shape[i] == 1 and a not in "YX"), 0)
        if self.channel is not None:
            picks[axes.index("C")] = self.channel
            made = made._replace(words=f"channel {self.channel} of {made.words}")
        made = made.cut(tuple(picks.get(i, slice(None)) for i in range(len(axes))))
        axes = "".join(axis for i, axis in enumerate(axes) if i not in picks)
        if len(axes) > 3:
            raise ValueError(
                f"The layer {layer.name!r} has the shape {shape}. A PSF has 2 or 3 axes, and "
                "maybe one for as many channels as the image has."
            )
        if meant := {"C", "T"} & set(axes):
            fact = f"The layer {layer.name!r} seems to have a {NAMES[meant.pop()]} axis, which was"
            advice = 'If that is wrong, use "Split Stack" on it and choose one part.'
            warn(Message("psf_planes_as_depth", f"{fact} taken as z.", advice, axes=axes))
        order = np.argsort(["YX".find(axis) for axis in axes]).tolist()
        if order == sorted(order):
            return made
        return Kernel(made.array.transpose(order), f"{made.code}.transpose({order})", made.words)

    def _zoom(self, image: Source, axes: str) -> tuple[float, ...]:
        own, wanted = dict(self.layer.voxel), dict(image.voxel)
        if "X" in own and "X" not in wanted:
            fact = f"The layer {self.layer.name!r} has a voxel size and the image has none, so they"
            advice = "If they are not, enter the image's."
            warn(Message("no_voxel_size", f"{fact} are taken to be the same.", advice))
        zoom, _ = zoom_between(own, wanted, axes, f"The layer {self.layer.name!r}")
        return tuple(round(factor, 6) for factor in zoom)


def from_header(header: ImageInfo, channel: int, image: Source, in_depth: bool) -> Model:
    """The optics are the file's, and the axes and the voxel size are the layer's."""
    # With a pixel size filled in, this refuses only what the optics lack.
    spec_from(replace(header, pixel_size=dict.fromkeys("ZYX", 1.0), unit="µm"), channel)
    return microscope(optics_of(header, channel), image, in_depth)


def optics_of(header: ImageInfo | None, channel: int | None) -> dict[str, Any]:
    optics = header.metadata.get("optics", []) if header else []
    return optics[channel] if channel is not None and channel < len(optics) else {}


class Field(NamedTuple):
    label: str
    #: Shown while it is empty.
    hint: str = ""
    start: str = ""
    is_optional: bool = False
    is_per_channel: bool = False


FIELDS = {
    "na": Field("Aperture (NA)", "such as 1.4"),
    "refractive_index": Field("Immersion index", "air below NA 1, else oil", is_optional=True),
    "pinhole": Field("Pinhole (AU)", "1 Airy unit", is_optional=True),
    "thickness": Field("Sheet (µm)", "thickness, as FWHM"),
    "wavelength": Field("Emission (nm)", "such as 520", is_per_channel=True),
    "excitation": Field("Excitation (nm)", "optional", is_optional=True, is_per_channel=True),
    "sigma": Field("σ (pixels)", start="2", is_per_channel=True),
    "sigma_z": Field("σ in z (planes)", start="2", is_per_channel=True),
    "radius": Field("Radius (pixels)", start="3", is_per_channel=True),
    "length": Field("Length (pixels)", start="9"),
    "angle": Field("Angle (degrees)", start="0"),
    "spec": Field("Spec", "moffat:alpha=3,beta=2.5", is_per_channel=True),
}
#: Each model's name in the widget, and its fields.
MODELS = {
    "widefield": ("Widefield", ("na", "refractive_index", "wavelength")),
    "confocal": ("Confocal", ("na", "refractive_index", "pinhole", "wavelength", "excitation")),
    "light_sheet": ("Light sheet", ("na", "refractive_index", "thickness", "wavelength")),
    "gaussian": ("Gaussian", ("sigma", "sigma_z")),
    "airy": ("Airy pattern", ("radius",)),
    "disk": ("Out of focus", ("radius",)),
    "motion": ("Motion", ("length", "angle")),
    "spec": ("Any, as text", ("spec",)),
}


def number_in(text: str, label: str) -> float | None:
    """None if the field is empty. A comma may stand for the decimal point."""
    if not text.strip():
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    raise ValueError(f'"{label}" must be a number; got {text!r}.')


def text_for(name: str, optics: dict[str, Any]) -> str:
    """What a field starts with, given what the file says of a channel."""
    if name not in optics:
        return FIELDS[name].start
    return f"{optics[name] * (1000 if name in ('wavelength', 'excitation') else 1):.6g}"


def model_from(model: str, texts: dict[str, str], image: Source, in_depth: bool) -> Model:
    for name, text in texts.items():
        if not text.strip() and not FIELDS[name].is_optional:
            raise ValueError(f'Fill in "{FIELDS[name].label}" for the PSF.')
    if model == "spec":
        return Model(texts["spec"].strip())
    numbers = {name: number_in(text, FIELDS[name].label) for name, text in texts.items()}
    values = {name: number for name, number in numbers.items() if number is not None}
    if "na" in values:
        for name in values.keys() & {"wavelength", "excitation"}:
            if not _WAVELENGTHS[0] <= values[name] <= _WAVELENGTHS[1]:
                raise ValueError(f'"{FIELDS[name].label}" is in nanometres; got {values[name]:g}.')
            values[name] /= 1000
        return microscope(values | {"mode": model}, image, in_depth)
    if "sigma_z" in values:
        return Model("gaussian:sigma={sigma_z:g}x{sigma:g}x{sigma:g}".format(**values))
    return Model(f"{model}:{','.join(f'{name}={value:g}' for name, value in values.items())}")
