"""Read and write TIFF, FITS, PNG, JPEG, NPY, Zarr and text tables."""

from ._info import ImageInfo
from ._read import read, read_info
from ._write import write

__all__ = ["ImageInfo", "read", "read_info", "write"]
