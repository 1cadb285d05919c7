from ._sampling import blocks_by_slabs, slabs

__all__ = ["blocks_by_slabs", "slabs"]
