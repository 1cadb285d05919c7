"""Other ways to store colour, turned into the sRGB that a viewer shows."""

import io
import warnings
from contextlib import suppress

import numpy as np
from PIL import Image

from .._typing import Array

# Bradford's adaptation of XYZ from the white of print, D50, to that of sRGB, D65.
_TO_D65 = np.array(
    [
        [0.9555766, -0.0230393, 0.0631636],
        [-0.0282895, 1.0099416, 0.0210077],
        [0.0122982, -0.0204830, 1.3299098],
    ]
)


def white_of(dtype: np.dtype) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def _stored(rgb: Array, dtype: np.dtype) -> Array:
    return (rgb if dtype.kind == "f" else np.rint(rgb * white_of(dtype))).astype(dtype)


def to_srgb(picture: Image.Image, profile: bytes) -> Array | None:
    """None if the colour profile is damaged, or is not made for this kind of picture."""
    from PIL import ImageCms

    with suppress(OSError, TypeError, ImageCms.PyCMSError):
        source, target = io.BytesIO(profile), ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(picture, source, target, outputMode="RGB"))
    return None


def from_cmyk(inks: Array, profile: bytes | None) -> Array:
    """Through the printer's `profile` if there is one that can be used."""
    shares = inks / np.float32(white_of(inks.dtype))
    if profile:
        rows = _stored(shares, np.dtype("uint8")).reshape(-1, *inks.shape[-2:])
        picture = Image.frombytes("CMYK", rows.shape[1::-1], rows.tobytes())
        if (shown := to_srgb(picture, profile)) is not None:
            return _stored(shown.reshape(*inks.shape[:-1], 3) / 255, inks.dtype)
    return _stored((1 - shares[..., :3]) * (1 - shares[..., 3:]), inks.dtype)


def from_lab(values: Array, is_signed: bool) -> Array:
    """Integers hold a* and b* in two's complement if `is_signed`, and else on an offset."""
    from skimage.color import lab2xyz, xyz2rgb

    lab, dtype = values.astype(np.float32), values.dtype
    if dtype.kind != "f":
        dtype, step = np.dtype(f"u{dtype.itemsize}"), 256 ** (dtype.itemsize - 1)
        lab[..., 0] = values[..., 0].view(dtype) * (100 / white_of(dtype))
        opposed = (
            values[..., 1:].view(f"i{dtype.itemsize}") if is_signed else lab[..., 1:] - 128 * step
        )
        lab[..., 1:] = opposed / step
    with warnings.catch_warnings(action="ignore"):  # of colours that no screen shows
        return _stored(xyz2rgb(lab2xyz(lab, illuminant="D50") @ _TO_D65.T), dtype)
