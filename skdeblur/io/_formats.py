"""The table of formats, and which of them a file is in.

A format's module has ``read_info(path)`` and ``read(path)``. If its files may hold several images,
it has ``names(path)``, and those two take an image's number too. ``open_regions`` streams.

To write, it has ``write(path, array, info)``, ``write_all(path, arrays, infos)`` for several, or
``create(path, infos)`` if it streams. It may have ``check(info)``, to refuse an image,
``parts(path, info)``, to refuse it or lay it out anew, and ``finish(path, infos)``, to complete
what it created. It names the metadata that it keeps, by the keys in `_write`, in ``KEPT``, or in
``kept(path, info)`` where that depends on the image.
"""

import errno
import importlib
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._checks import show
from .._messages import errors_coded
from ._errors import reading
from ._info import is_ome_zarr

_INTEGERS = "uint8 int8 uint16 int16 uint32 int32 uint64 int64"
_ALL = f"{_INTEGERS} float16 float32 float64"
_START = 2048  # bytes; enough for every signature, compressed too
_DNG_VERSION = 50706


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: str
    #: A pattern for the first bytes, and whether every file of the format has it.
    signature: bytes = b"(?!)"
    is_signed: bool = True
    #: The types that it stores; none if it is only read.
    dtypes: str = ""
    #: The suffix of a result, where it is only read.
    instead: str = ""
    #: The package that it needs, and the extra that has it.
    extra: tuple[str, str] | None = None
    #: Whether it is made to be looked at.
    is_picture: bool = False

    def load(self) -> Any:
        if self.extra:
            require(*self.extra, purpose=f"{self.name} files")
        return importlib.import_module(f"._{self.module}", __package__)

    def suffix_of(self, name: str) -> str:
        """How `name` ends, if that is one of the format's ways."""
        return max(filter(name.lower().endswith, self.suffixes.split()), key=len, default="")


def _vendor(name: str, signature: bytes, package: str, is_signed: bool = True) -> Format:
    module, extra = name.lower(), (package, "microscopy")
    return Format(name, module, f".{module}", signature, is_signed, "", ".ome.tif", extra)


TIFF = Format("TIFF", "tiff", ".tif .tiff .btf .tf8", rb"II[*+]\0|MM\0[*+]", dtypes=_ALL)
RAW = Format(
    "camera raw",
    "camera_raw",
    ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .raf .orf .rw2 .pef .srw .3fr .iiq .erf .mrw",
    rb"II\*\0.{4}CR\x02|.{4}ftypcrx |FUJIFILM|II(RO|RS|U\0)|MMOR",
    is_signed=False,
    instead=".tif",
    extra=("rawpy", "camera"),
    is_picture=True,
)
ZARR = Format("Zarr", "zarr", ".zarr", dtypes=_ALL, extra=("zarr", "dask"))
FITS = Format(
    "FITS",
    "fits",
    ".fits .fit .fts .fits.gz .fit.gz .fts.gz .fits.fz .fit.fz .fts.fz",
    b"SIMPLE",
    dtypes=f"{_INTEGERS} float32 float64",
    extra=("astropy", "fits"),
)
MRC = Format(
    "MRC",
    "mrc",
    ".mrc .mrcs .map .rec .st .ali .mrc.gz .map.gz",
    rb".{208}MAP[ \0][\x44\x11\0]",
    is_signed=False,
    dtypes="int8 int16 uint16 float16 float32",
    extra=("mrcfile", "microscopy"),
)
_HEIC = rb".{4}ftyp(hei[cxms]|hev[cx]|m(if|sf)1.{4,32}hei[cx])"
_BMP = rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0{3}"
#: Where two signatures fit, the earlier format is the more particular.
FORMATS = (
    Format(
        "DICOM", "dicom", ".dcm .dicom", b".{128}DICM", False, "", ".tif", ("pydicom", "microscopy")
    ),
    RAW,
    TIFF,
    Format("LSM", "tiff", ".lsm", TIFF.signature, instead=".ome.tif"),
    Format("STK", "tiff", ".stk", TIFF.signature, instead=".ome.tif"),
    Format("PNG", "png", ".png", rb"\x89PNG\r\n\x1a\n", dtypes="uint8 uint16", is_picture=True),
    Format(
        "JPEG", "pillow", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", True, "uint8", is_picture=True
    ),
    Format("BMP", "pillow", ".bmp", _BMP, dtypes="uint8", is_picture=True),
    Format("WebP", "pillow", ".webp", b"RIFF.{4}WEBP", dtypes="uint8", is_picture=True),
    Format(
        "HEIC", "heic", ".heic .heif .hif", _HEIC, False, "", ".png", ("pi_heif", "camera"), True
    ),
    FITS,
    Format("NPY", "npy", ".npy", rb"\x93NUMPY", dtypes=_ALL),
    ZARR,
    _vendor("CZI", b"ZISRAWFILE", "czifile"),
    _vendor("ND2", rb"\xda\xce\xbe\x0a", "nd2", is_signed=False),
    _vendor("LIF", rb"\x70\0{3}.{4}\x2a", "liffile"),
    _vendor("DV", rb".{96}(\xa0\xc0|\xc0\xa0)", "mrc"),
    MRC,
    Format("text", "text", ".txt .csv .tsv .dat .asc", is_signed=False, dtypes=_ALL),
)


def require(package: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose[0].upper()}{purpose[1:]} need {package.partition('.')[0]}. In your clone of "
            f'skdeblur, run: pip install ".[{extra}]"'
        ) from error


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name or a pathlib.Path; got {show(path)}.")
    return Path(path).expanduser()


def named_format(name: str) -> Format | None:
    return next((known for known in FORMATS if known.suffix_of(name)), None)


def holds_several(path: Path) -> bool:
    return writable_format(path) in (TIFF, FITS) or is_ome_zarr(path)


@errors_coded("cannot_store")
def writable_format(path: Path) -> Format:
    named = named_format(path.name)
    if named is None:
        usual = ", ".join(known.suffixes.split()[0] for known in FORMATS if known.dtypes)
        wanted = f"its name must end in one of {usual}"
        raise ValueError(f"Cannot tell the format of {str(path)!r}: {wanted}.")
    if not named.dtypes:
        fact = f"Cannot write {str(path)!r}: {named.name} files are only read."
        raise ValueError(f"{fact} Name it {writable_name(path.name, named)!r}.")
    return named


def writable_name(name: str, form: Format) -> str:
    """The name for the result of a file that has this `name`, and holds this format."""
    named = named_format(name)
    if named is not None and named.dtypes and (form.dtypes or named is TIFF):
        return name
    stem = name[: len(name) - len(named.suffix_of(name))] if named else name
    return stem + (form.instead or form.suffixes.split()[0])


def readable_format(path: Path) -> Format:
    """The format that the first bytes show. The name decides only where they do not."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    with reading(path):
        if path.is_dir():
            if not is_zarr(path):
                raise ValueError("it is a folder, and holds no Zarr")
            return ZARR
        named = named_format(path.name)
        if not path.is_file() or named is ZARR:
            raise ValueError(f"it is not a {'folder' if path.is_file() else 'regular file'}")
        found = _by_content(path)
        if found is TIFF and named is not None and (named is RAW or named.module == "tiff"):
            found = named
        if found is TIFF and _is_dng(path):
            return RAW
        if found is not None:
            return found
        if named is None:
            known = ", ".join(form.name for form in FORMATS)
            raise ValueError(f"neither its name nor its content is that of a known format: {known}")
        if named.is_signed:
            raise ValueError(f"it is not a {named.name} file")
    return named


def _by_content(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(_START)
    if not start:
        raise ValueError("the file is empty")
    candidates: tuple[Format, ...] = FORMATS
    if start.startswith(b"\x1f\x8b"):
        candidates = (FITS, MRC)
        with suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, _START)
    return next((form for form in candidates if re.match(form.signature, start, re.DOTALL)), None)


def _is_dng(path: Path) -> bool:
    """Read as a TIFF, it would give its thumbnail."""
    with suppress(Exception), TIFF.load().opened(path) as tiff:  # damage is told when it is read
        return _DNG_VERSION in tiff.pages.first.tags
    return False


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
