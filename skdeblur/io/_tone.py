"""What a file says about how its values encode light, and whether a camera took it."""

import numpy as np
from PIL import ExifTags, Image

from ._colour import to_srgb
from ._exif import parsed
from ._info import ImageInfo

_SAME_GAMMA = 0.05  # a gamma this near 1 is linear
# ITU-T H.273's transfer characteristics; those of video are near a gamma of 2.
_CICP_CURVES: dict[int, str | float] = {4: 2.2, 5: 2.8, 8: "linear", 13: "srgb"}
_CICP_CURVES |= dict.fromkeys([1, 6, 14, 15], 2.0)
_CAMERA_TAGS = {ExifTags.Base.Make, ExifTags.Base.Model}
_LENS_TAGS = {ExifTags.Base.ExposureTime, ExifTags.Base.FNumber, ExifTags.Base.FocalLength}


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
    return (
        "linear" if abs(curve - 1) < _SAME_GAMMA else round(curve, 1) if 0.2 <= curve <= 5 else None
    )


def names_camera(info: ImageInfo) -> bool:
    exif = parsed(info.metadata.get("exif"))
    has_lens = _LENS_TAGS & set(exif.get_ifd(ExifTags.IFD.Exif))
    # Scanners and microscopes put their make in a TIFF too.
    has_make = _CAMERA_TAGS & set(exif) and "photometric" not in info.metadata
    return bool(info.metadata.get("from_camera") or has_make or has_lens)
