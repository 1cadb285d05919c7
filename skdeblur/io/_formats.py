"""The table of formats.

A format's module has ``read_info(path)``, ``read(path)`` and ``write(path, array, info)``.
One that streams also has ``open_regions(path)`` or ``create(path, info, chunks)``, and one
that cannot hold every image has ``check(path, info)``.
"""

import errno
import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._checks import show
from ._errors import reading

_INTEGERS = "uint8 int8 uint16 int16 uint32 int32 uint64 int64"


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    dtypes: str = f"{_INTEGERS} float16 float32 float64"
    extra: tuple[str, str] | None = None  # the package that it needs, and the extra that has it

    def load(self) -> Any:
        if self.extra:
            require(*self.extra, purpose=f"{self.name} files")
        return importlib.import_module(f"._{self.name.lower()}", __package__)


FORMATS = (
    Format("TIFF", (".tif", ".tiff", ".btf", ".tf8"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    Format("PNG", (".png",), (b"\x89PNG\r\n\x1a\n",), "uint8 uint16"),
    Format("JPEG", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), "uint8"),
    Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz"),
        (b"SIMPLE", b"\x1f\x8b"),
        f"{_INTEGERS} float32 float64",
        ("astropy", "fits"),
    ),
    Format("NPY", (".npy",), (b"\x93NUMPY",)),
    Format("Zarr", (".zarr",), extra=("zarr", "dask")),
    Format("text", (".txt", ".csv", ".tsv", ".dat", ".asc")),
)


def require(package: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} need {package.partition('.')[0]}. In your clone of skdeblur, run: "
            f'pip install ".[{extra}]"'
        ) from error


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name or a pathlib.Path; got {show(path)}.")
    return Path(path).expanduser()


def is_image_name(name: str) -> bool:
    return any(name.lower().endswith(known.suffixes) for known in FORMATS)


def format_of(path: Path) -> Format:
    for known in FORMATS:
        if path.name.lower().endswith(known.suffixes):
            return known
    usual = ", ".join(known.suffixes[0] for known in FORMATS)
    raise ValueError(
        f"Cannot tell the format of {str(path)!r}: its name must end in one of {usual}."
    )


def readable_format(path: Path) -> Format:
    """The format that the name promises, once the first bytes have agreed."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    if path.is_dir():
        if not is_zarr(path):
            raise ValueError(f"Cannot read {str(path)!r}: it is a folder, and holds no Zarr.")
        return format_of(Path("any.zarr"))
    promised = format_of(path)
    with reading(path):
        if not path.is_file() or promised.name == "Zarr":
            raise ValueError(f"it is not a {'folder' if path.is_file() else 'regular file'}")
        with path.open("rb") as file:
            start = file.read(8)
        if not start:
            raise ValueError("the file is empty")
        found = next((known for known in FORMATS if start.startswith(known.signatures)), None)
        if found and found is not promised and not start.startswith(b"\x1f\x8b"):
            raise ValueError(
                f"it is named as {promised.name} but holds {found.name} data; "
                f"rename it to end in {found.suffixes[0]}"
            )
        if promised.signatures and found is not promised:
            raise ValueError(f"it is not a {promised.name} file")
    return promised


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
