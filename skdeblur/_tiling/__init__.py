"""The engine on Dask arrays: calibrated on samples, then restored lazily in overlapping tiles."""
