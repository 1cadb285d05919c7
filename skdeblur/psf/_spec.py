"""PSFs from a line of text. The text is matched against a table, and never evaluated."""

import inspect
import re
from typing import Any

from .._checks import show
from .._messages import coded, errors_coded
from .._typing import Array
from ._microscopes import confocal, light_sheet, widefield
from ._models import airy, box, disk, gaussian, moffat, motion

_MODELS = airy, box, confocal, disk, gaussian, light_sheet, moffat, motion, widefield
MODELS: dict[str, Any] = {model.__name__: model for model in _MODELS}


def from_spec(spec: str) -> Array:
    """Make a PSF from text such as ``"motion:length=21,angle=30"``.

    Parameters
    ----------
    spec : str
        The name of a model, a colon, and its arguments between commas, by name or in order.
        The models are `gaussian`, `moffat`, `motion`, `disk`, `box`, `airy`, `widefield`,
        `confocal` and `light_sheet`.
        Numbers for several axes are joined by ``x``, as in ``"gaussian:sigma=3x1x1"``.

    Returns
    -------
    ndarray
        A PSF that sums to 1.

    Examples
    --------
    >>> from skdeblur import psf
    >>> psf.from_spec("gaussian:2").shape
    (13, 13)
    >>> psf.from_spec("widefield:na=1.4,wavelength=520,voxel_size=250x100x100").ndim
    3
    """
    if not isinstance(spec, str):
        raise TypeError(f"spec must be text such as 'gaussian:sigma=2'; got {show(spec)}.")
    name, _, arguments = (part.strip() for part in spec.lower().partition(":"))
    if name not in MODELS:
        wanted = f"A PSF spec must start with one of {', '.join(MODELS)} and a colon"
        fact = f"{wanted}, as in 'gaussian:sigma=2'; got {show(spec)}."
        raise coded(ValueError, "bad_psf_spec", fact)
    signature = inspect.signature(MODELS[name])
    try:
        ordered, named = _parse_arguments(arguments)
        signature.bind(*ordered, **named)
    except (TypeError, ValueError) as error:
        fact = f"Cannot read the PSF spec {show(spec)}: {error}."
        takes = f"{name} takes {', '.join(signature.parameters)}."
        raise coded(ValueError, "bad_psf_spec", f"{fact} {takes}") from None
    with errors_coded("bad_psf_spec", f"In the PSF spec {show(spec)}: ", TypeError):
        return MODELS[name](*ordered, **named)


def _parse_arguments(text: str) -> tuple[list[object], dict[str, object]]:
    ordered: list[object] = []
    named: dict[str, object] = {}
    for item in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in item.rpartition("="))
        if key in named:
            raise ValueError(f"{show(key)} is given twice")
        if key:
            named[key] = _parse_value(value)
        elif named:
            hint = "write decimals as 1.5, and several axes as 3x1x1"
            raise ValueError(f"{show(value)} has no name ({hint})")
        else:
            ordered.append(_parse_value(value))
    return ordered, named


def _parse_value(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in re.split("[x×]", text))
    except ValueError:
        raise ValueError(f"{show(text)} is not a number, nor numbers such as 3x1x1") from None
    return numbers if len(numbers) > 1 else numbers[0]
