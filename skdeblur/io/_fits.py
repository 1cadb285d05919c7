"""FITS: the first HDU that holds an image, with its header and WCS."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo

# These describe the stored numbers or the place in the file, and would be wrong for new pixels.
_STALE = ("BZERO", "BSCALE", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "INHERIT")
_DISTORTION_TABLES = ("WCSDVARR", "D2IMARR")


def read_info(path: Path) -> ImageInfo:
    with _first_image(path) as (hdus, hdu):
        header = hdu.header.copy(strip=True)
        if hdu is not hdus[0] and header.get("INHERIT", True):
            header.extend(hdus[0].header, unique=True)
        metadata = {"fits_header": header}
        if any(key.startswith(("CPDIS", "D2IMDIS")) for key in header):
            metadata["fits_tables"] = [
                (np.array(table.data), table.header.copy())
                for table in hdus
                if table.name in _DISTORTION_TABLES
            ]
        # The last pixel shows the type after scaling, and that the file is whole.
        corner = hdu.section[tuple(slice(n - 1, n) for n in hdu.shape)]
        return ImageInfo(hdu.shape, corner.dtype, metadata=metadata)


def read(path: Path) -> Array:
    with _first_image(path) as (_, hdu):
        return hdu.data


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    header = fits.Header(info.metadata.get("fits_header", []), copy=True)
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        # A copy, because astropy swaps the bytes in place while it writes.
        hdus = fits.HDUList(fits.PrimaryHDU(pixels.copy(), header))
        for data, table_header in info.metadata.get("fits_tables", []):
            hdus.append(fits.ImageHDU(data, table_header))
        hdus.writeto(path, output_verify="silentfix+ignore")


@contextmanager
def _first_image(path: Path) -> Iterator[tuple[Any, Any]]:
    with warnings.catch_warnings(record=True) as complaints, path.open("rb") as file:
        warnings.simplefilter("always")
        with fits.open(file, memmap=False) as hdus:
            hdu = next((h for h in hdus if h.is_image and h.shape and all(h.shape)), None)
            if hdu is None:
                raise CutOffError if complaints else ValueError("none of its HDUs holds an image")
            try:
                yield hdus, hdu
            except (ValueError, TypeError) as error:
                raise CutOffError("its data is shorter than its header says") from error
