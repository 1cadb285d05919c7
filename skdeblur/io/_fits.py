"""FITS: each HDU that holds an image, with its header and WCS."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, ascii_history, default_axes, stated

KEPT = {"fits_header", "has_tables"}
# These describe the stored numbers or the place in the file, and would be wrong for new pixels.
_STALE = ("BZERO", "BSCALE", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "INHERIT")
_DISTORTION_TABLES = ("WCSDVARR", "D2IMARR")
_COMPANIONS = re.compile(
    r"(.*[_. -])?(ERR(OR)?S?|(INV|I)?VAR(IANCE)?|STAT|RMS|SIGMA|NOISE|UNC(ERT(AINTY)?)?|"
    r"DQ|QUAL(ITY)?|FLAGS?|FLG|(BP)?MASK|MSK|BPM|BADPIX|SEG(MENTATION)?|"
    r"WHT|WGT|WEIGHTS?|COV(ERAGE)?|CON|CTX|"
    r"SAMP|TIME|EXP(OSURE)?(?=MAP)|AREA|PSF|KERNEL|WAVE(LENGTH)?)(MAP)?([_. ,-].*|\d*)"
)
# The maps that are used, the best of each sort first.
_MAPS = {
    "sigma": "ERR|ERROR|UNCERT|SIGMA|RMS",
    "variance": "VAR|VARIANCE|STAT",
    "inverse": "IVAR|INVVAR",
    "weight": "WHT|WGT|WEIGHT",
    "flags": "DQ|MASK|MSK",
}
_SCIENCE = "SCI|DATA|IMAGE|FLUX|PRIMARY"
_ASTROPY_KINDS = {"VarianceUncertainty": "variance", "InverseVariance": "inverse"}
# The quality bits that spoil a pixel. The others tell of what was repaired or is only suspect.
_BAD_BITS = {
    "JWST": 1 | 512,  # do not use; not science
    "HST WFC3 IR": ~(64 | 2048 | 8192),  # warm; light in the first read; a ray left out of the ramp
    "HST (ACS|WFC3)": ~64,  # warm
    "HST WFPC2": ~1024,  # warm and repaired
    "GEMINI": ~(2 | 32),  # not linear; overlap
    ".*DECAM": ~(32 | 2048 | 4096 | 8192 | 16384),  # a star; suspect; fixed; edge; tape bump
}
_BAD_PLANES = ("BAD", "SAT", "INTRP", "CR", "NO_DATA", "UNMASKEDNAN")  # of Rubin and HSC
_PATTERN_KEYS = ("BAYERPAT", "COLORTYP")
_PIXEL_SIZES = r"[XY]PIXSZ|PIXSIZE\d?|PI?XSCAL(E|\d)|SECPIX\d?"
_ZERO_POINTS = "MAGZ(ERO|PT?)|PHOTZP|ZEROPT|ZPT?|ZMAG"
_FLUX_UNITS = r"(?i)(\w*Jy|n(ano)?m(ag)?gy)|.*/ ?pix(el)?"
_CARD_TEXT = 72  # characters
_LOSSLESS = {"compression_type": "GZIP_2", "quantize_level": 0}


def names(path: Path) -> dict[int, str]:
    with _opened(path) as (hdus, complaints):
        filled = {n: hdu for n, hdu in enumerate(hdus) if hdu.is_image and min(hdu.shape or [0])}
        images = {n: hdu for n, hdu in filled.items() if hdu.name not in _DISTORTION_TABLES}
        if not images:
            raise CutOffError if complaints else ValueError("none of its HDUs holds an image")
        plain = [hdu.name for hdu in images.values()]
        return {
            number: f"{hdu.name},{hdu.ver}" if hdu.name and plain.count(hdu.name) > 1 else hdu.name
            for number, hdu in images.items()
        }


def is_companion(name: str) -> bool:
    """Whether an HDU of this name tells of errors, weights or flags, which were never blurred."""
    return bool(_COMPANIONS.fullmatch(name))


def maps_of(path: Path, number: int) -> dict[str, tuple[int, str, int]]:
    """For each kind of map that an image has: its HDU's number and name, and its bad bits."""
    found: dict[str, tuple[int, str, int]] = {}
    with _opened(path) as (hdus, _):
        image, labels = hdus[number], names(path)
        alike = [n for n in labels if (hdus[n].shape, hdus[n].ver) == (image.shape, image.ver)]
        owners = {n: _words(hdus[n].name) for n in alike if not is_companion(labels[n])}
        for (kind, words), own in product(_MAPS.items(), alike):
            # What stands around the word must name the image, as in CHIP1.ERR, so that a part of
            # the noise, such as VAR_POISSON, is not taken for all of it.
            match = re.fullmatch(rf"(.*[_. -]|)({words})([_. -].*|\d*)", hdus[own].name)
            if match is None:
                continue
            tags = _words(match[1] + match[3])
            scenes = [n for n, named in owners.items() if tags <= named]
            scenes = [n for n in scenes if re.search(_SCIENCE, labels[n])] or scenes
            bits = _bad_bits(hdus[own].header, hdus[0].header)
            # Elsewhere a mask may mark the good pixels, or the objects.
            is_clear = match[2] not in ("MASK", "MSK") or bits != -1 or "UNCERT" in hdus
            if is_clear and [number] == ([n for n in scenes if n < own][-1:] or scenes[:1]):
                held = _ASTROPY_KINDS.get(hdus[own].header.get("UTYPE"), kind)
                found.setdefault(held, (own, labels[own], bits))
    return found


def _words(name: str) -> set[str]:
    return set(re.findall(r"[A-Z]+|\d+", name))


def _bad_bits(header: Any, primary: Any) -> int:
    if planes := {header[f"MP_{name}"] for name in _BAD_PLANES if f"MP_{name}" in header}:
        return sum(1 << plane for plane in planes)
    keys = ("TELESCOP", "INSTRUME", "DETECTOR")
    source = " ".join(str(header.get(key, primary.get(key, ""))).strip() for key in keys).upper()
    return next((bits for name, bits in _BAD_BITS.items() if re.match(name, source)), -1)


def read_info(path: Path, number: int) -> ImageInfo:
    with _opened(path) as (hdus, _), _data_checked():
        hdu = hdus[number]
        header, lost = _repaired(hdu.header)
        if number and header.get("INHERIT") is True:
            header.extend(_repaired(hdus[0].header)[0], unique=True)
        # The last pixel shows the type after scaling, and that the file is whole.
        corner = hdu.section[tuple(slice(n - 1, n) for n in hdu.shape)]
        patterns = (str(header.get(key, "")).strip().upper() for key in _PATTERN_KEYS)
        is_mosaic = any(re.fullmatch("[RGBCMY]{4}|TRUE", one) for one in patterns)
        # Three planes are colours if the header says so, or still names a mosaic's pattern.
        words = " ".join(str(header.get(key, "")) for key in ("CTYPE3", "COLORSPC", "CSPACE"))
        axes = default_axes(hdu.shape)
        if axes == "QYX" and hdu.shape[0] == 3 and (is_mosaic or "RGB" in words.upper()):
            axes = "SYX"
        metadata = {"fits_header": header, "fits_number": number} | stated(
            fits_tables=[table.copy() for table in hdus if _is_wcs_table(table, header)],
            unread=[f"the damaged card {key!r}" for key in lost],
            has_tables=not all(one.is_image for one in hdus),
            mosaic=is_mosaic and axes.endswith("YX"),
        )
        return ImageInfo(hdu.shape, corner.dtype, axes, metadata=metadata)


def _repaired(header: Any) -> tuple[Any, list[str]]:
    """A copy in which a value that cannot be parsed is text, and the cards that are beyond that."""
    copy, lost = fits.Header(), []
    for card in header.cards:
        try:
            card.verify("silentfix")
            copy.append(fits.Card.fromstring(card.image), end=True)
        except (fits.VerifyError, ValueError):
            lost.append(card.keyword)
    return copy.copy(strip=True), lost


def _is_wcs_table(hdu: Any, header: Any) -> bool:
    if hdu.name in _DISTORTION_TABLES:
        return any(key.startswith(("CPDIS", "D2IMDIS")) for key in header)
    keys = [key for key in header if re.fullmatch(r"PS\d+_0\w?", key)]
    return not hdu.is_image and hdu.name in [str(header[key]).upper() for key in keys]


def read(path: Path, number: int) -> Array:
    with _opened(path) as (hdus, _), _data_checked():
        return hdus[number].data


def write_all(path: Path, arrays: list[Array], infos: list[ImageInfo]) -> None:
    """With all else that their file held. A lone image comes first; several keep their places."""
    source, numbers = infos[0].path, [info.metadata.get("fits_number", -1) for info in infos]
    is_first = [len(infos) == 1 or number == 0 for number in numbers]
    new = [_hdu(path, *one) for one in zip(arrays, infos, is_first, strict=True)]
    errors = []
    for hdu, info in zip(new, infos, strict=True):
        units = fits.Header([("UTYPE", "StdDevUncertainty"), *hdu.header["BUNIT*"].items()])
        for error in info.metadata.get("errors", []):
            errors.append(fits.ImageHDU(error.astype("f4"), units, "ERR", ver=hdu.ver))
    if source is None or -1 in numbers:
        tables = [table.copy() for one in infos for table in one.metadata.get("fits_tables", [])]
        return _save(path, new + errors + tables)
    listed = names(source)
    others = {number for number, name in listed.items() if not is_companion(name)} - set(numbers)
    for number in numbers if errors else ():  # the input's would pass for the result's
        others |= {own for kind, (own, *_) in maps_of(source, number).items() if kind != "flags"}
    with _opened(source, do_not_scale_image_data=True) as (hdus, _):
        # The maps of an image that is left out have its version.
        left = {hdus[n].ver for n in others} - {hdus[n].ver for n in numbers}
        others |= {number for number in listed if hdus[number].ver in left}
        rest = {number: hdu for number, hdu in enumerate(hdus) if number not in others}
        rest |= dict(zip(numbers, new, strict=True))
        if len(infos) == 1:
            rest = {-1: rest.pop(numbers[0])} | rest
            is_inherited = infos[0].metadata["fits_header"].get("INHERIT") is True
            if 0 not in listed and (is_inherited or not _repaired(hdus[0].header)[0]):
                del rest[0]  # else its cards follow as an extension
        _save(path, [*rest.values(), *errors])


def finer(metadata: dict[str, Any], factor: int, axes: list[int]) -> dict[str, Any]:
    """The header and its tables for pixels so many times as fine along these FITS `axes`.

    Values keep their surface brightness, so each stands for less flux than it did.
    """
    header, area = metadata["fits_header"].copy(), factor ** len(axes)
    n = f"[{''.join(map(str, axes))}]"
    for key in [key for key in header if re.fullmatch(rf"CRPIX{n}[A-Z]?", key)]:
        if not header[f"CD?_?{key[6:]}"]:
            header.setdefault(f"CDELT{key[5:]}", 1.0)
    rules = {
        rf"CRPIX{n}[A-Z]?|LTV{n}": lambda x: (x - 0.5) * factor + 0.5,
        rf"CDELT{n}[A-Z]?|CD\d_{n}[A-Z]?|{_PIXEL_SIZES}": lambda x: x / factor,
        rf"LTM{n}_\d|[AB]_DMAX": lambda x: x * factor,
        "PIXAR_SR|PIXAR_A2|PHOTFLAM|PHOTFNU": lambda x: x / area,
        "FLUXMAG0": lambda x: x * area,
        _ZERO_POINTS: lambda x: x + 2.5 * math.log10(area),
    }
    for key, value in list(header.items()):
        for pattern, rule in rules.items() if type(value) in (int, float) else ():
            header[key] = rule(value) if re.fullmatch(pattern, key) else header[key]
        if powers := re.fullmatch(r"[AB]P?_(\d)_(\d)", key):  # of SIP's polynomials
            header[key] = value * float(factor) ** (1 - sum(map(int, powers.groups())))
    if re.fullmatch(_FLUX_UNITS, unit := str(header.get("BUNIT", "")).strip()):
        header["BUNIT"] = f"{1 / area:.6g} {unit}"
    tables = [table.copy() for table in metadata.get("fits_tables", [])]
    for table in (table for table in tables if table.is_image):  # of offsets, in pixels
        table.data = table.data * factor
        for axis in range(1, table.data.ndim + 1):
            table.header[f"CDELT{axis}"] = factor * table.header.get(f"CDELT{axis}", 1)
            start = table.header.get(f"CRVAL{axis}", 0)
            table.header[f"CRVAL{axis}"] = (start - 0.5) * factor + 0.5
    return {"fits_header": header, "fits_tables": tables}


def _hdu(path: Path, pixels: Array, info: ImageInfo, is_first: bool) -> Any:
    header = fits.Header(info.metadata.get("fits_header", []), copy=True)
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    if "fits_header" not in info.metadata and (name := info.metadata.get("name")):
        header["EXTNAME"] = re.sub("[^ -~]", "?", name)
    if "fits_header" not in info.metadata and info.axes == "SYX" and info.shape[0] == 3:
        header["CTYPE3"] = "RGB"
    for line in ascii_history(info, _CARD_TEXT):
        header.add_history(line)
    # A copy, because astropy swaps the bytes in place while it writes.
    if path.name.lower().endswith(".fz"):
        return fits.CompImageHDU(pixels.copy(), header, **_LOSSLESS)
    return (fits.PrimaryHDU if is_first else fits.ImageHDU)(pixels.copy(), header)


def _save(path: Path, hdus: list[Any]) -> None:
    if not isinstance(hdus[0], fits.PrimaryHDU):
        hdus = [fits.PrimaryHDU(), *hdus]
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        listed = fits.HDUList()
        for hdu in hdus:
            listed.append(hdu)
        listed.writeto(path, output_verify="silentfix+ignore")


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[tuple[Any, list[Any]]]:
    with warnings.catch_warnings(record=True) as complaints, path.open("rb") as file:
        warnings.simplefilter("always")
        with fits.open(file, memmap=False, **options) as hdus:
            yield hdus, complaints


@contextmanager
def _data_checked() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise CutOffError("its data is shorter than its header says") from error
