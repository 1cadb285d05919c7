"""Read the files of cameras, microscopes and telescopes, and write results that others open."""

from ._info import ImageInfo
from ._read import list_images, read, read_info
from ._write import write

__all__ = ["ImageInfo", "list_images", "read", "read_info", "write"]
