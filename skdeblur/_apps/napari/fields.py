"""What the forms ask for, and what their text means."""

import math
import re
from typing import Any, NamedTuple

from ..._methods.registry import method_named
from ..settings import parse_value
from .psfs import Model, microscope
from .source import Source

# Other controls set these, or they have no meaning in a viewer.
_NOT_FOLDED = (
    "tau",
    "channel_axis",
    "alpha",
    "image_shape",
    "callback",
    "verbose",
    "preserve_range",
)
_WAVELENGTHS = (100, 20_000)  # nanometres; anything else is in another unit, or half typed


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
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f'"{label}" must be a number; got {text!r}.')


def fields_of(model: str, in_depth: bool) -> list[str]:
    return [name for name in MODELS[model][1] if in_depth or name != "sigma_z"]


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


def as_text(value: Any) -> str:
    """A parameter's value, as `parse_value` reads it."""
    if isinstance(value, tuple):
        return ", ".join(map(as_text, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def folded_parameters(method: str) -> dict[str, tuple[str, list[str]]]:
    """Each one's default, and its choices if it has only a few."""
    checked = {
        name: (
            as_text(default),
            list(map(as_text, getattr(check, "keywords", {}).get("choices", ()))),
        )
        for name, (default, check) in method_named(method).parameters.items()
        if name not in _NOT_FOLDED
    }
    return checked | {"device": ("none", ["none", "cuda", "mps"])}


def params_from(method: str, texts: dict[str, str]) -> dict[str, Any]:
    """Those that differ from the method's defaults."""
    known = method_named(method).parameters
    given = {name: parse_value(text) for name, text in texts.items() if text.strip()}
    return {k: v for k, v in given.items() if k in known and v != known[k].default}


def descriptions(method: str) -> dict[str, str]:
    """From the docstring of the method's estimator, which loads scikit-learn."""
    from ..._classes import estimator_class

    entries = re.findall(r"(?m)^(\w+) : .*\n((?:    .*\n)+)", estimator_class(method).__doc__ or "")
    return {name: re.sub(r":\w+:|`", "", " ".join(text.split())) for name, text in entries}
