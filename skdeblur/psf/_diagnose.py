"""What a kernel looks like: where its light lies, and whether it is a raw measurement."""

import numpy as np
from scipy import ndimage

from .._typing import Array

_MIN_SIDE = 7  # a smaller array has no surround to judge
_MIN_PIXELS = 49  # likewise
_PEAK_OVER_NOISE = 5  # lower would take a random kernel for a spot
_FLAT = 0.2  # power-law wings fall by more than this over the outer quarter
# Of the light. A lower pedestal hardly matters, and below the second it may be a model's wings.
_PEDESTAL_SHARE, _WINGS_SHARE = 0.05, 0.2
_EVEN = 0.05  # power-law wings vary by more than this from a side to a corner
_JAGGED = 0.5  # noise turns the curvature round at three pixels in four, and a formula at few
_NEGATIVE_SHARE = 0.05  # of the light, likewise
_OVER_FLOOR, _NEGATIVE_RIM = 1.2, 0.25  # lower ones would take in a box, or a dark ring
# Pixels. Below these, any pattern, or any set of spots, may be meant as a PSF.
_SMALLEST_SCENE, _SMALLEST_STAR_FIELD, _SHORTEST_WRAPPED = 256, 4096, 5
_SYMMETRY, _LIT = 0.02, 0.1  # shares of the peak: the most asymmetry, and the least light
_MOST_LIT_SHARE, _MOST_SPOTS = 0.3, 12  # lower ones would refuse a long, dotted shake
_OVER_CENTRE = 100  # a wrapped PSF is dark in the middle; a slanted streak is not
_LOPSIDED = 0.12  # of the light lies elsewhere after a half turn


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
    insets = (np.array(psf.shape) + 3) // 8
    inner = rim(psf[tuple(map(slice, insets, psf.shape - insets))])
    level = np.median(inner) - floor < _FLAT * min(floor, (around - floor) / 3) and noise < floor
    # Cut out closely, a bead's wings reach the rim. That is then even, or shows noise.
    is_even = psf.ndim > 1 and noise < _EVEN * min(floor, around - floor)
    is_noisy = np.mean(np.diff(np.diff(outer, 2) > 0)) > _JAGGED and noise < _FLAT * floor
    is_measured = is_even or (is_noisy and not np.allclose(psf, np.flip(psf, -1), atol=0))
    least = _PEDESTAL_SHARE if is_measured else _WINGS_SHARE if level else np.inf
    if around > _OVER_FLOOR * floor and floor * psf.size > least * total:
        faults.append("sits on a pedestal")
    is_rough = np.diff(outer).std() > noise and np.mean(outer < 0) > _NEGATIVE_RIM
    if is_rough and -psf[psf < 0].sum() > _NEGATIVE_SHARE * total:
        faults.append("has noisy negative wings")
    if faults and any(abs(i - n // 2) > 1 for i, n in zip(peak, psf.shape, strict=True)):
        faults.append("is off-centre")
    return faults


def rim(array: Array) -> Array:
    """The outermost pixels, as float64. Axes too short to have an inside have no rim."""
    axes = [axis for axis, n in enumerate(array.shape) if n >= min(5, max(array.shape))]
    depth = max(array.size // 8, 1) if array.ndim == 1 else 1  # two pixels make no statistic
    ends = [slice(depth), slice(-depth, None)]
    if array.ndim == 1 and abs(side := 2 * array.argmax() / array.size - 1) > 0.5:
        ends = ends[1:] if side < 0 else ends[:1]  # a one-sided response has one dark end
    faces = [np.moveaxis(array, axis, 0)[end].ravel() for axis in axes for end in ends]
    return np.concatenate(faces, dtype=float)


def looks_like_a_scene(candidate: Array) -> bool:
    """Whether an array has no one peak: its light is all over it, or in many separate spots."""
    if candidate.size < _SMALLEST_SCENE:
        return False
    values = np.nan_to_num(candidate.astype(float), posinf=0, neginf=0)
    values -= values.min()
    if np.allclose(values, np.flip(values), rtol=0, atol=_SYMMETRY * values.max()):
        return False  # a box, a disk or a cut-off bell, however wide
    if np.mean(values > _LIT * values.max()) > _MOST_LIT_SHARE:
        return True
    spots = ndimage.label(values > 2 * _LIT * values.max())[1]
    return candidate.size >= _SMALLEST_STAR_FIELD and spots > _MOST_SPOTS


def is_wrapped(psf: Array) -> bool:
    """Whether the peak lies in a corner and goes on in the opposite one, as for an FFT."""
    corner, centre = psf.flat[0], psf[tuple(size // 2 for size in psf.shape)]
    goes_on = psf[(0,) * (psf.ndim - 1) + (-1,)] > _LIT * corner > _OVER_CENTRE * centre
    return bool(min(psf.shape) >= _SHORTEST_WRAPPED and corner == psf.max() and goes_on)


def offset_of(kernel: Array) -> Array:
    """From the frame's centre to the centre of light."""
    return ndimage.center_of_mass(np.maximum(kernel, 0)) - np.array(kernel.shape) // 2


def spread_of(kernel: Array) -> Array:
    """The covariance of the light's position, in square pixels."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return np.atleast_2d(np.cov(places, aweights=np.maximum(kernel, 0).ravel(), bias=True))


def width_of(kernel: Array) -> float:
    """The standard deviation of the light along its longest direction."""
    return float(np.sqrt(max(np.linalg.eigvalsh(spread_of(kernel))[-1], 0)))


def is_lopsided(kernel: Array) -> bool:
    """Whether a half turn round its centre of light makes it another kernel."""
    if np.allclose(kernel, turned := np.flip(kernel)):
        return False
    shift = offset_of(kernel) - offset_of(turned)
    turned = ndimage.shift(turned, shift, order=1, mode="grid-constant")
    difference = ndimage.gaussian_filter(kernel - turned, 0.7, mode="constant")
    return bool(np.abs(difference).sum() > 2 * _LOPSIDED)
