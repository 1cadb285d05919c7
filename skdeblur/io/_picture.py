"""What the viewers' formats share: one upright 2-D picture, and how it encodes colour and light."""

import io
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from .._messages import Message, warn
from .._typing import Array, Shape
from ._exif import orientation_in, parsed, turn, upright_blocks
from ._geo import beside
from ._info import ImageInfo, Part, merged, stated, stated_sizes

# Bradford's adaptation of XYZ from the white of print, D50, to that of sRGB, D65.
_TO_D65 = [
    [0.9555766, -0.0230393, 0.0631636],
    [-0.0282895, 1.0099416, 0.0210077],
    [0.0122982, -0.0204830, 1.3299098],
]
_SAME_GAMMA = 0.05  # a gamma this near 1 is linear
# ITU-T H.273's transfer characteristics; those of video are near a gamma of 2.
_CICP_CURVES: dict[int, str | float] = {4: 2.2, 5: 2.8, 8: "linear", 13: "srgb"}
_CICP_CURVES |= dict.fromkeys([1, 6, 14, 15], 2.0)
_CAMERA_TAGS = {ExifTags.Base.Make, ExifTags.Base.Model}
_LENS_TAGS = {ExifTags.Base.ExposureTime, ExifTags.Base.FNumber, ExifTags.Base.FocalLength}


def describe(
    path: Path, header: dict[Any, Any], shape: Shape, dtype: str, **facts: Any
) -> ImageInfo:
    """A picture of (rows, columns, channels) as it is once upright, from Pillow's ``info``."""
    step, channels = -1 if turn(orientation_in(header))[0] else 1, shape[2]
    upright = shape[:2][::step] + (channels,) * (channels > 1)
    x, y = header.get("dpi", (0, 0))[::step]
    sizes = stated_sizes({"Y": 1 / float(y), "X": 1 / float(x)} if x and y else {})
    metadata = merged(
        stated(icc_profile=header.get("icc_profile")),
        upright_blocks(header.get("exif"), header.get("xmp")),
        beside(path),
        facts,
    )
    axes, unit = "YXS"[: len(upright)], "inch" if sizes else None
    return ImageInfo(upright, np.dtype(dtype), axes, channels in (2, 4), sizes, unit, metadata)


def warn_of_frames(path: Path, count: int) -> None:
    if count > 1:
        fact = f"{str(path)!r} holds {count} images; only the first was read."
        warn(Message("first_frame_only", fact, path=str(path), count=count))


def as_picture(info: ImageInfo, with_alpha: bool, longest: int = 2**31) -> Part:
    """With its colours last, and without the leading axes that count a single picture."""
    while len(info.shape) > 2 and info.shape[0] == 1:
        info = replace(info, shape=info.shape[1:], axes=info.axes[1:])
    if max(info.shape) > longest:
        raise ValueError(f"the format's sides end at {longest}; got {info.shape}.")
    axis = info.channel_axis if len(info.shape) == 3 else None
    plane = [i for i in range(len(info.shape)) if i != axis]
    channels, order = (1, plane) if axis is None else (info.shape[axis], [*plane, axis])
    # A fourth band from a file that does not call it opacity must not turn into that.
    opacity = with_alpha and (info.alpha or info.path is None)
    if len(plane) != 2 or channels not in ((1, 2, 3, 4) if opacity else (1, 3)):
        raise ValueError(
            f"the format holds one grey or RGB picture, {'with or ' * with_alpha}without alpha; "
            f"got shape {info.shape} with axes {info.axes}. "
            f"A TIFF holds any shape{', and a PNG alpha' * info.alpha}."
        )
    shape = tuple(info.shape[i] for i in (order if channels > 1 else plane))
    picture = replace(info, shape=shape, axes="YXS"[: len(shape)])
    return picture, lambda image: image.reshape(info.shape).transpose(order).reshape(shape)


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
        signed = values.view(f"i{dtype.itemsize}") if is_signed else lab - 128 * step
        lab[..., 1:] = signed[..., 1:] / step
    with warnings.catch_warnings(action="ignore"):  # of colours that no screen shows
        return _stored(xyz2rgb(lab2xyz(lab, illuminant="D50") @ np.transpose(_TO_D65)), dtype)


def _profile_curve(profile: bytes) -> str | float | None:
    """From the sRGB values that the profile gives to a ramp of greys."""
    greys = np.arange(16, 241, 16)
    ramp = Image.fromarray(greys.astype(np.uint8)[None])
    is_grey = profile[16:20] == b"GRAY"  # the colour space, in the profile's header
    if (shown := to_srgb(ramp if is_grey else ramp.convert("RGB"), profile)) is None:
        return None
    values = shown[0, :, 1].astype(float)
    if np.abs(values - greys).max() <= 1:
        return "srgb"
    if values[len(greys) // 4] <= 10:  # within the straight foot of the sRGB curve
        return None
    light = ((values / 255 + 0.055) / 1.055) ** 2.4
    return float(np.median((np.log(light) / np.log(greys / 255))[len(greys) // 4 : -2]))


def stated_curve(info: ImageInfo) -> str | float | None:
    """As ``transfer`` takes it; None if the file says nothing, or nothing that can be used."""
    metadata = info.metadata
    if code := metadata.get("png_colour", {}).get("cICP", b"")[1:2]:  # it overrules the rest
        return _CICP_CURVES.get(code[0])
    curve = _profile_curve(metadata["icc_profile"]) if metadata.get("icc_profile") else None
    if curve is None and "png_srgb" in metadata:
        curve = "srgb"
    if curve is None and metadata.get("png_gamma"):
        curve = 1 / metadata["png_gamma"]
    if not isinstance(curve, float):
        return curve
    gamma = round(curve, 1) if 0.2 <= curve <= 5 else None
    return "linear" if abs(curve - 1) < _SAME_GAMMA else gamma


def names_camera(info: ImageInfo) -> bool:
    exif = parsed(info.metadata.get("exif"))
    has_lens = _LENS_TAGS & set(exif.get_ifd(ExifTags.IFD.Exif))
    # Scanners and microscopes put their make in a TIFF too.
    has_make = _CAMERA_TAGS & set(exif) and "photometric" not in info.metadata
    return bool(info.metadata.get("from_camera") or has_make or has_lens)
