"""A name that pickles of format 1 use, for estimators that were fitted on Dask arrays."""


class Calibration:
    """Holds the stored fields until `_tiling.recipe` converts them."""
