"""Checks of single arguments. Each error names the argument, what came and what would work."""

import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from ._backend import device_of, on_device, to_host
from ._messages import Error, coded
from ._typing import Array, Shape

#: The names that ask for an estimate of the PSF.
MODELS = ("auto", "gaussian", "moffat", "disk", "motion", "shake")
_LEAST_SUM = 0.05  # of the absolute values; scaling by less would only magnify the kernel


def show(value: object) -> str:
    """Describe a value briefly enough for a one-line error."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and dtype {value.dtype}"
    return repr(value[:80]) if isinstance(value, str) else reprlib.repr(value)


def bad_argument(kind: type[Error], code: str, name: str, problem: str, advice: str = "") -> Error:
    """An error that starts with the argument's `name`, which a front end may replace by its own."""
    return coded(kind, code, f"{name} {problem}", advice, name=name)


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    also: Collection[str | None] = (),
    whole: bool = False,
) -> Any:
    """Return a finite number in range as ``float`` (``int`` if `whole`), or one of `also`."""
    if (value is None or isinstance(value, str)) and value in also:
        return value
    limits = {"above": above, "at least": at_least, "at most": at_most}
    span = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
    wanted = f"a {'whole' if whole else 'finite'} number" + (f" that is {span}" if span else "")
    problem = f"must be {', or '.join([wanted, *map(repr, also)])}; got {show(value)}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = ValueError if isinstance(value, str) and also else TypeError
        raise bad_argument(kind, "bad_number", name, problem)
    number: Any = value
    if (
        not (isinstance(value, int) or math.isfinite(number))
        or (whole and number != int(number))
        or (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (at_most is not None and number > at_most)
    ):
        raise bad_argument(ValueError, "bad_number", name, problem)
    return int(number) if whole else float(number)


def check_axis(value: Any, ndim: int, also: Collection[None] = (None,)) -> Any:
    return check_number(
        "channel_axis", value, at_least=-ndim, at_most=ndim - 1, also=also, whole=True
    )


def check_choice(name: str, value: Any, choices: Collection[str | bool | None]) -> Any:
    """Return `value` if it is one of `choices`."""
    if (value is None or isinstance(value, str | bool | np.bool_)) and value in choices:
        return value
    problem = f"must be one of {', '.join(map(repr, choices))}; got {show(value)}."
    raise bad_argument(ValueError, "bad_choice", name, problem)


def check_shape(name: str, value: Any) -> Shape:
    """Return a tuple of positive sizes; a single number is a 1-D shape."""
    sizes = value if isinstance(value, tuple | list | np.ndarray) else [value]
    if len(sizes) == 0 or not all(isinstance(n, int | np.integer) and n > 0 for n in sizes):
        wanted = "must be a tuple of positive whole numbers, such as (512, 512)"
        raise bad_argument(ValueError, "bad_shape", name, f"{wanted}; got {show(value)}.")
    return tuple(int(n) for n in sizes)


def as_real_array(name: str, value: Any, stays: bool = False) -> Array:
    """View `value` as a non-empty array of real numbers, without a copy where possible.

    One of another library comes to the host, unless it `stays` as a `DeviceArray`.
    """
    if stays and (device := device_of(value)):
        there = on_device(value, device)
        as_real_array(name, np.broadcast_to(there.dtype.type(0), there.shape))
        return there
    wanted = "must be an array of real numbers"
    try:
        array = np.asarray(to_host(value))
        if array.dtype == object and array.ndim:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        problem = f"{wanted}; got {show(value)} ({error})."
        raise bad_argument(type(error), "not_an_array", name, problem) from None
    if array.dtype.kind == "c":
        # scikit-learn's checks look for the first words.
        fact = f"Complex data not supported: {name} {wanted}; got {show(array)}."
        advice = "Pass its real part or its magnitude."
        raise coded(ValueError, "complex_array", fact, advice, name=name)
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        problem = f"{wanted} with at least one axis; got {show(value)}."
        raise bad_argument(TypeError, "not_an_array", name, problem)
    if array.size == 0:
        problem = f"is empty, with shape {array.shape}; it needs at least one pixel."
        raise bad_argument(ValueError, "empty_array", name, problem)
    return array


def no_good_pixel(index: Shape = ()) -> ValueError:
    """For the image at `index`: its place in a list, if any, and along the axes of its stack."""
    name = f"Image {index[0] if len(index) == 1 else index}" if index else "The image"
    fact = f"{name} has no good pixel: all are NaN, infinite or masked."
    advice = "mask must be True where a pixel is good."
    return coded(ValueError, "no_good_pixel", fact, advice, index=tuple(map(int, index)))


def is_wavelet(kernel: Array) -> bool:
    """Whether it sums to about zero, so that an image is no likeness of its scene."""
    return bool(abs(kernel.sum()) < _LEAST_SUM * np.abs(kernel).sum())


def check_psf(value: Any, name: str = "psf", signed: bool = False) -> Array:
    """Return a float64 copy of a usable PSF that sums to 1; if `signed`, a wavelet as it is."""
    psf = np.array(as_real_array(name, value), dtype=np.float64, order="C")
    if not np.isfinite(psf).all():
        problem = f"must be finite; got {np.sum(~np.isfinite(psf))} NaN or infinite values."
        advice = "Replace them, for example with numpy.nan_to_num."
        raise bad_argument(ValueError, "psf_not_finite", name, problem, advice)
    if signed and is_wavelet(psf):
        return psf
    total = psf.sum()
    if total <= 1e-9 * np.abs(psf).sum():
        came = f"a sum of {total:g}" if psf.any() else "all zeros"
        problem = f"must have a positive sum; got {came}."
        advice = "Try skdeblur.psf.gaussian(2.0)."
        raise bad_argument(ValueError, "psf_sum_not_positive", name, problem, advice)
    return psf / total


def float_dtype(dtype: Any) -> np.dtype[Any]:
    """The type of a result: float64 for float64 of either byte order, else float32."""
    dtype = np.dtype(dtype)
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)
