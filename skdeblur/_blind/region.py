"""Finding a blurred subject before a sharp ground, and its PSF.

Each tile's spectrum is rated under no blur and under a bank of blurs, as in Chakrabarti, Zickler
and Freeman, "Analyzing spatially-varying blur". The best outline gives a PSF, and that a finer one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._messages import Message
from .._model import Blur, Observation
from .._typing import Array, Shape
from ..noise._sampling import block_means
from ..psf._diagnose import width_of
from ..psf._models import disk, gaussian, motion

_TILE, _STEP, _GRID = 32, 16, 128  # pixels: of a tile, between two, and that a PSF is padded to
_TILES, _SCALES = 1500, 3  # about so many, however large the picture, at up to so many scales
_SECTORS = 6  # each has a level of its own, or stripes would pass for motion along them
_LEVELS = np.geomspace(1e-4, 1e2, 12)  # of the scene, over the noise

# These were fitted on photographs with pasted subjects, and on sharp and shaken ones.
_LOWEST, _FINE, _HIGHEST = 0.03, 0.25, 0.36  # cycles a pixel; noise is read above the second
_SLOPE, _SHARP, _SOFT = -2.2, (0.5, 0.9), (1.5, 2.2, 3.2)  # of a scene's spectrum; Gaussians' σ
_LEAST_SIGMA, _MOST_SIGMA = 1.45, 0.1  # of a subject's blur: in pixels, and as a share of its width
_QUIET, _MORE_NOISE, _LEAST_NOISE = 0.1, 1.3, 0.006  # a quantile, a factor, a share of the range
# A tile's log likelihood ratio: that its neighbourhood needs, a clear one, and mere chance.
_FAINT, _CLEAR, _SLACK = 2.5, 20.0, 7.0
_LEAST_SHARP, _LEAST_BLURRED, _FEWEST_PIXELS = 0.06, 0.04, 400**2  # shares of the tiles
_NEARLY = 0.75  # of the best ratio; a smooth stretch of the subject favours a wider blur
# With this share of its outline on the frame, a blur is a background's, and meant to be. With the
# second it may be one, so it must fit better than a Gaussian, and the more so the more lies there.
_BACKGROUND, _DOUBTFUL = 0.4, 0.2

_TAPER = np.sin(np.pi * (np.arange(_TILE, dtype=np.float32) + 0.5) / _TILE) ** 1.5
_WINDOW = np.outer(_TAPER, _TAPER) / np.sum(_TAPER**2)
_WAVES = fft.rfftfreq(_GRID) + 1j * fft.fftfreq(_GRID)[:, None]
_BINS = _WAVES[:: _GRID // _TILE, :: _GRID // _TILE]
_USED = (abs(_BINS) > _LOWEST) & (abs(_BINS) < _HIGHEST) & ((_BINS.real > 0) | (_BINS.imag > 0))
_FREQUENCY = abs(_BINS[_USED])
_IN_SECTOR = np.round(np.angle(_BINS[_USED]) / np.pi * _SECTORS) % _SECTORS == np.c_[:_SECTORS]


def _expected(powers: Any) -> Array:
    """What a tile's differences show of spectra at the `_WAVES`, with the window's leakage."""
    lags = fft.irfft2(abs(fft.rfft2(_WINDOW, (_GRID, _GRID))) ** 2)
    differences = 4 * (np.sin(np.pi * _WAVES.real) ** 2 + np.sin(np.pi * _WAVES.imag) ** 2)
    seen = fft.rfft2(fft.irfft2(powers * differences) * lags).real.astype(np.float32)
    return seen[..., :: _GRID // _TILE, :: _GRID // _TILE][..., _USED]


def _spectra(psfs: Iterable[Array]) -> Array:
    """Of a photograph under each PSF, over that of white noise."""
    gains = np.array([abs(fft.rfft2(psf, (_GRID, _GRID))) ** 2 for psf in psfs])
    return _expected(gains * (abs(_WAVES) + 0.01) ** _SLOPE) / _expected(1)


@cache
def _bank() -> Array:
    streaks = (motion(n, angle) for n in (8, 12, 18) for angle in np.arange(n) * 180 / n)
    return _spectra([*map(gaussian, _SHARP + _SOFT), *map(disk, (3, 4, 5, 6.5)), *streaks])


def _smooth(values: Array) -> Array:
    return ndimage.gaussian_filter(values, 0.8, axes=(-2, -1))


class _Tiles:
    """Of a grey picture that was shrunk by `factor`, `step` of its pixels apart. NaN is unknown."""

    def __init__(self, grey: Array, factor: int, step: int, region: Array | None) -> None:
        self.grey, self.factor, self.step, self.region = grey, factor, step, region
        padded = np.pad(grey, _TILE // 2, "reflect")[step // 2 :, step // 2 :]
        tiles = sliding_window_view(padded, (_TILE + 1, _TILE + 1))[::step, ::step]
        here, others = tiles[..., :-1, :-1], (tiles[..., 1:, :-1], tiles[..., :-1, 1:])
        power = sum(abs(fft.rfft2((one - here) * _WINDOW)[..., _USED]) ** 2 for one in others)
        power = np.nan_to_num(power / _expected(1))
        finest = [power[..., bins & (_FREQUENCY > _FINE)].mean(axis=-1) for bins in _IN_SECTOR]
        noise = _MORE_NOISE**2 * np.quantile(np.min(finest, axis=0), _QUIET) + _LEAST_NOISE**2
        self.power = power / np.float32(noise)
        self.sharp = self._misfits(_bank()[: len(_SHARP)]).min(axis=0)
        centres = np.ix_(*((np.arange(n) * step + step // 2) * factor for n in self.sharp.shape))
        self.within = np.ones(self.sharp.shape, bool) if region is None else region[centres]
        # In a small picture, a subject needs as many tiles as in a larger one.
        self.count = max(self.within.sum(), _FEWEST_PIXELS / step**2 if region is None else 1)

    def _misfits(self, spectra: Array) -> Array:
        """Whittle's negative log likelihood of each tile under each of the `spectra`."""
        variances = (_LEVELS[:, None, None] * spectra + 1).astype(np.float32)
        weights, total = (0.1 / np.hypot(_FREQUENCY, 0.1)).astype(np.float32), 0
        for bins in _IN_SECTOR:
            power, variance = self.power[..., bins].reshape(-1, bins.sum()), variances[..., bins]
            each = np.tensordot(weights[bins] / variance, power.T, 1)
            total += (each + np.log(variance) @ weights[bins, None]).min(axis=0)
        return np.reshape(total, (len(spectra), *self.power.shape[:2]))

    @cached_property
    def ratios(self) -> Array:
        """By how much each blur of the bank explains each tile better than no blur does."""
        return self.sharp - self._misfits(_bank()[len(_SHARP) :])

    @cached_property
    def _rivals(self) -> Array:
        return _smooth(self.ratios).max(axis=0)

    def ratios_under(self, blur: Blur) -> Array:
        """The same for its PSF, or for the best of a dozen of its grid."""
        every: Any = blur.psfs
        some = (Blur(psf, "unknown") for psf in every[:: len(every) // 12 + 1])
        psfs = (one.narrowed(1 / self.factor).psf for one in some)
        return self.sharp - self._misfits(_spectra(psfs)).min(axis=0)

    def has_sharp_part(self, ratios: Array) -> bool:
        return bool(np.sum(ratios[self.within] < -_CLEAR) > _LEAST_SHARP * self.within.sum())

    def subject(self, ratios: Array) -> tuple[float, Array]:
        """The share of the tiles that clearly show this blur within its best outline, and that."""
        votes = _smooth(ratios.clip(-_CLEAR, _CLEAR) * (abs(ratios) > _SLACK))  # a sky has none
        reach = _smooth(ratios) + _SLACK
        labels = ndimage.label((votes > _FAINT) & (reach > _NEARLY * self._rivals) & self.within)[0]
        is_clear = (ratios > _CLEAR) & (reach > self._rivals)
        inside = labels == 1 + np.bincount(labels[is_clear], minlength=2)[1:].argmax()
        bays = ndimage.binary_closing(inside, iterations=len(inside) // 8) & (votes > -_FAINT)
        inside = ndimage.binary_fill_holes(inside | bays)
        outline = 2 * (inside.any(axis=0).sum() + inside.any(axis=1).sum()) or 1
        rim = (inside[[0, -1]].sum() + inside[:, [0, -1]].sum()) / outline * (self.region is None)
        is_clear &= ratios - self.ratios[: len(_SOFT)].max(axis=0) > _CLEAR * (rim / _DOUBTFUL - 1)
        return np.sum(is_clear & inside) / self.count * (rim < _BACKGROUND), inside

    def in_pixels(self, inside: Array, space: Shape) -> Array:
        smooth = _smooth(inside.astype(np.float32))
        for size in space:  # linear interpolation, along one axis and then the other
            places = (np.arange(size, dtype=np.float32) + 0.5) / (self.factor * self.step) - 0.5
            apart = abs(places.clip(0, len(smooth) - 1) - np.c_[: len(smooth)])
            smooth = smooth.T @ np.maximum(1 - apart, 0, dtype=np.float32)
        return (smooth > 0.5) & (True if self.region is None else self.region)


def _scales(image: Observation) -> Iterator[_Tiles]:
    """The same places, seen from fine to coarse."""
    coarsest = 2 ** max(round(math.log2(math.prod(image.space) / _TILES / _STEP**2) / 2), 0)
    factor, good = max(coarsest >> (_SCALES - 1), 1), image.good()
    region = None if image.region is None else image.region[0]
    pixels = image.pixels if good is None else np.where(good, image.pixels, np.nan)
    grey = block_means(sum(pixels, np.zeros(1, image.dtype)), factor)
    some = (some := grey[::3, ::3])[np.isfinite(some)]
    span = np.ptp(np.quantile(some, (0.001, 0.999))) if some.size else 0
    while factor <= coarsest and min(grey.shape) >= 4 * _TILE and span > 0:
        yield _Tiles((grey / span).astype(np.float32), factor, _STEP * coarsest // factor, region)
        grey, factor = block_means(grey, 2), 2 * factor


def find_subject(
    image: Observation, whole: Blur, estimate: Callable[[Array], Blur]
) -> tuple[Blur, Array] | None:
    """The blur of a subject and its region, if the `whole` picture's leaves a sharp part.

    `estimate` gives the blur within a region. If the image has one, the subject lies within that.
    """
    seeds: list[Any] = [(0, None, None)]
    for tiles in _scales(image):
        own = tiles.ratios_under(whole) if whole.is_found else tiles.ratios[0]
        # The first test mostly fails, and then spares the bank.
        if tiles.has_sharp_part(own) and tiles.has_sharp_part(np.maximum(own, tiles.ratios).max(0)):
            likely = np.mean(tiles.ratios[:, tiles.within] > _CLEAR, axis=1) >= _LEAST_BLURRED
            seeds += [(*tiles.subject(one), tiles) for one in tiles.ratios[likely]]
    share, inside, tiles = max(seeds, key=lambda seed: seed[0])
    if share < _LEAST_BLURRED:
        return None
    blur: Any = estimate(region := tiles.in_pixels(inside, image.space))
    sigma = width_of(blur.typical_psf)  # that of a point, if none was found
    if not _LEAST_SIGMA * tiles.factor < sigma < _MOST_SIGMA * math.sqrt(region.sum()):
        return None
    tiles = _Tiles(tiles.grey, tiles.factor, tiles.step // 2, tiles.region)
    share, inside = tiles.subject(tiles.ratios_under(blur))
    if share < _LEAST_BLURRED:
        return None
    share = float((region := tiles.in_pixels(inside, image.space)).mean())
    fact = f"{blur.estimate.cause} Only {share:.0%} of the picture has it; the rest is as it came."
    said = replace(blur.estimate, cause=Message("blur_found", fact, share=share))
    return Blur(blur.psf, blur.boundary, said), region
