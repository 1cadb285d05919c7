"""Tell a raw measurement from a PSF that is ready for use."""

import numpy as np

from .._typing import Array

_MIN_SIDE = 7
_MIN_PIXELS = 49
_PEAK_OVER_NOISE = 5
_FLAT = 0.2  # power-law wings fall by more than this over the outer quarter
_PEDESTAL_SHARE = 0.2
_NEGATIVE_SHARE = 0.05


def raw_psf_faults(psf: Array) -> list[str]:
    """Phrases that complete "The PSF ...", for what `prepare` would repair; mostly none.

    Only a clear spot on a wide, level surround is judged. Being off-centre is no fault by
    itself, since camera shake is lopsided by nature.
    """
    psf = np.squeeze(psf)
    if psf.size < _MIN_PIXELS or max(psf.shape) < _MIN_SIDE:
        return []
    outer = rim(psf)
    floor, noise = float(np.median(outer)), float(outer.std())
    peak = np.unravel_index(psf.argmax(), psf.shape)
    spot = psf[tuple(slice(max(i - 1, 0), i + 2) for i in peak)]
    # Without its brightest pixel: the neighbours tell a spot from a random kernel's outlier.
    around = (spot.sum(dtype=float) - float(psf[peak])) / (spot.size - 1)
    if around - floor <= _PEAK_OVER_NOISE * noise + 1e-6 * abs(floor):
        return []

    faults = []
    total = psf.sum(dtype=float)
    inner = rim(psf[tuple(slice(_inset(n), n - _inset(n)) for n in psf.shape)])
    level = np.median(inner) - floor < _FLAT * min(floor, (around - floor) / 3) and noise < floor
    if level and around > 1.2 * floor and floor * psf.size > _PEDESTAL_SHARE * total:
        faults.append("sits on a pedestal")
    rough = np.diff(outer).std() > noise
    if rough and np.mean(outer < 0) > 0.25 and -psf[psf < 0].sum() > _NEGATIVE_SHARE * total:
        faults.append("has noisy negative wings")
    if faults and any(abs(i - n // 2) > 1 for i, n in zip(peak, psf.shape, strict=True)):
        faults.append("is off-centre")
    return faults


def _inset(size: int) -> int:
    return (size + 3) // 8


def rim(array: Array) -> Array:
    """The outermost pixels, as float64. Axes too short to have an inside have no rim."""
    axes = [axis for axis, n in enumerate(array.shape) if n >= min(5, max(array.shape))]
    depth = max(array.size // 8, 1) if array.ndim == 1 else 1  # two pixels make no statistic
    ends = (slice(depth), slice(-depth, None))
    faces = [np.moveaxis(array, axis, 0)[end].ravel() for axis in axes for end in ends]
    return np.concatenate(faces, dtype=float)
