"""Dask arrays: calibrated on samples, then restored lazily in overlapping tiles."""

from .protocol import fit, restore

__all__ = ["fit", "restore"]
