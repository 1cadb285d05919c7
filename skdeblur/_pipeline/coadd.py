"""Registered frames as one image under one PSF, from which the scene follows as from them all.

With the transfer functions Hᵢ and the weights wᵢ, which sum to 1, that PSF has H² = Σ wᵢ|Hᵢ|², and
the image is Σ wᵢ conj(Hᵢ) Yᵢ / H, whose noise is white: Zackay and Ofek's proper coadd. This needs
every pixel of every frame. What a frame lacks, beyond its edge, in its holes or between its
samples, is predicted by a Wiener estimate of the scene. Only a few frames are held at once.
"""

from collections.abc import Callable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from .._backend.kernels.threads import thread_count, thread_map
from .._model.variance import SMOOTHING, per_channel
from .._priors.smoothing import fill_holes, smooth
from .._typing import Array, Shape
from ..operators import _fourier as fourier
from ..operators._frames import finer

_AT_ONCE, _VALUES_AT_ONCE = 4, 2**24  # frames, and their values
_MARGIN = 8  # pixels between opposite sides, beyond the PSF's size
_MOST_STEPS, _SETTLED = 20, 0.04  # of conjugate gradients, and their RMS gradient over the noise
# An outlier's squared residuals, averaged around it, are this many times what is expected of the
# noise and of this share of the fine detail. They were fitted on stars, rays and passers-by.
_OUTLYING, _MODEL_ERROR = 6.0, 0.35
_ALONE, _ABOVE_OTHERS = 0.55, 9.0  # and this share of all frames' sum, or so many times their mean
_GROSS = 3.0  # one that is so many times stronger may have hidden others
_TAIL = 1e-4  # of the PSF's light may be cut off at each side


@dataclass(frozen=True)
class Frame:
    """On the first frame's grid and in its units, as (channels, *space)."""

    values: Array
    #: Inverse variances; 0 where there is no data.
    weights: Array
    psf: Array
    #: The fraction of a pixel that `values` are yet to move by.
    shift: Array
    #: Hᵢ / H with that shift, which `Coadd` fills in.
    filter: Any = None


Frames = MutableMapping[str, Frame]


def in_batches(function: Callable[[Any], Any], items: Iterable[Any], size: int) -> Iterator[Any]:
    """``map`` on threads, which draws only a few `items` of so many values at a time."""
    items, count = iter(items), min(thread_count(), _AT_ONCE, max(_VALUES_AT_ONCE // size, 1))
    while batch := list(islice(items, count)):
        yield from thread_map(function, batch)


def enlarged(layers: Array, upsample: int) -> Array:
    """Channels with each pixel repeated."""
    for axis in range(1, layers.ndim) if upsample > 1 else ():
        layers = layers.repeat(upsample, axis)
    return layers


def _each(transform: Callable[..., Array], layers: Array, *shapes: Shape) -> Array:
    parts = [transform(one, *shapes) for one in layers]
    return np.stack(parts) if parts[1:] else parts[0][None]


class Coadd:
    """It masks the outliers in `frames`.

    `rms` is that of the scene's gradient by channel, `growth` each pixel's factor on the
    variance by photon noise, and `guess` a scene to set out from, or None.
    """

    def __init__(self, frames: Frames, upsample: int, rms: Array, growth: Any, guess: Any) -> None:
        self.frames, self.upsample, self.outliers = frames, upsample, 0
        mean: Any = 0
        self.coverage, self.psfs, levels = mean, [], []
        for frame in frames.values():
            self.psfs.append(finer(frame.psf, upsample))
            levels.append([one.sum() / max(np.count_nonzero(one), 1) for one in frame.weights])
            mean, self.coverage = mean + frame.weights * frame.values, self.coverage + frame.weights
        mean = fill_holes(mean / np.where(self.coverage > 0, self.coverage, 1), self.coverage > 0)
        self.dtype, self.space = mean.dtype, tuple(upsample * n for n in mean.shape[1:])
        self.size = np.max([psf.shape for psf in self.psfs], axis=0)
        self.grid = fourier.fast_shape(tuple(self.space + self.size + _MARGIN))
        self.sampled = (slice(None, None, upsample),) * len(self.grid)
        self.frequencies = fourier.frequencies(self.grid, self.dtype)
        self.total = per_channel(np.maximum(np.sum(levels, axis=0), 1e-30), mean)
        self.shares = (np.sum(levels, axis=1) / np.sum(levels)).tolist()
        self._find_filters()
        # The root of the share of each frequency that is signal, as in Wiener's filter.
        signal = abs(self.blur) ** 2 * (self.total * rms**2)
        rough = fourier.laplacian_symbol(self.frequencies) * upsample ** len(self.grid)
        self.root = np.sqrt(signal / (signal + rough + 1e-30))
        # Rounding errors grow with a pedestal, so that is set aside.
        self.zero = per_channel([one.mean() for one in mean], mean)
        start = self._extended(mean if guess is None else guess)
        #: The estimate under the PSF is ``base + root * unknown``.
        self.base = 0 if guess is None else start * self.blur
        self.unknown = start * (self.root if guess is None else 0)
        del mean, signal, rough, start, frame
        self._fit()
        for _ in range(2 * (len(frames) > 2)):
            if worst := self._reject(growth):
                self._fit()
            if worst < _GROSS * _OUTLYING:
                break

    def _transfer(self, psf: Array) -> Array:
        return fourier.transfer_function(psf, self.grid, self.dtype)

    def _find_filters(self) -> None:
        self.is_shared = all(np.array_equal(psf, self.psfs[0]) for psf in self.psfs)
        each = zip(self.shares, map(self._transfer, self.psfs), strict=True)
        if self.is_shared:
            self.blur = self._transfer(self.psfs[0])
        else:
            self.blur = np.sqrt(sum(share * abs(one) ** 2 for share, one in each) + 1e-30)
        for (name, frame), psf in zip(self.frames.items(), self.psfs, strict=True):
            own: Any = 1 if self.is_shared else self._transfer(psf) * (1 / self.blur)
            places = (self.upsample * frame.shift + (self.upsample - 1) / 2).tolist()
            for along, by in zip(self.frequencies, places, strict=True):
                ramp = np.exp(2j * np.pi * along * by)
                own = own * np.where(abs(along) == 0.5, ramp.real, ramp)
            self.frames[name] = replace(frame, filter=own)

    def _extended(self, layers: Array) -> Array:
        """The spectra of an image like the frames, whose edges go on to the middle of the gap."""
        for axis, (size, whole) in enumerate(zip(self.space, self.grid, strict=True), 1):
            before = (whole - size) // 2
            sources = ((np.arange(whole) + before) % whole - before) // self.upsample
            layers = layers.take(sources, axis, mode="clip")
        return _each(fourier.to_spectrum, layers - self.zero, self.grid)

    def _images(self, spectra: Array) -> Array:
        """It overwrites `spectra`."""
        return _each(fourier.from_spectrum, spectra, self.grid, self.space)

    def _residual(self, frame: Frame, spectra: Array, has_data: bool) -> Array:
        model = self._images(spectra * frame.filter)[:, *self.sampled]
        if has_data:
            model += self.zero
            model -= frame.values
        return model

    def _gathered(self, spectra: Array, has_data: bool) -> Array:
        """The weighted mean of the frames' residuals, each through the adjoint of its filter."""

        def conjugate(frame: Frame) -> Array:
            spread = residual = self._residual(frame, spectra, has_data)
            if self.upsample > 1:
                spread = np.zeros((len(spectra), *self.space), self.dtype)
            np.multiply(residual, frame.weights, out=spread[:, *self.sampled])
            parts = _each(fourier.to_spectrum, spread, self.grid)
            return np.multiply(np.conjugate(parts, out=parts), frame.filter, out=parts)

        total: Any = sum(in_batches(conjugate, self.frames.values(), spectra.size))
        return np.conjugate(total, out=total) * (self.upsample ** len(self.grid) / self.total)

    def _fit(self) -> None:
        """Improve the estimate by conjugate gradients."""
        root, prior = self.root, 1 - self.root**2
        # A real transform holds most frequencies for their mirror images too.
        counts = (1 + (self.frequencies[-1] % 0.5 > 0)) * self.total / np.prod(self.grid) ** 2.0
        counts = counts.astype(self.dtype)
        self.excess = self._gathered(self.base + root * self.unknown, True)
        direction: Any = 0
        last = np.inf
        for _ in range(_MOST_STEPS):
            gradient = root * self.excess + prior * self.unknown
            if (size := float(np.vdot(gradient * counts, gradient).real)) < _SETTLED**2 * len(root):
                break
            direction, last = size / last * direction - gradient, size
            change = self._gathered(root * direction, False)
            step = size / float(np.vdot(direction * counts, root * change + prior * direction).real)
            self.unknown += step * direction
            self.excess += step * change

    def _reject(self, growth: Any) -> float:
        """Mask what one frame alone shows, and say how strong the worst of it was."""
        estimate = self.base + self.root * self.unknown
        model = self._images(estimate.copy())[:, *self.sampled].copy()
        error = smooth(np.square(_MODEL_ERROR * (model - smooth(model, SMOOTHING))), 1.0)

        def scored(item: tuple[tuple[str, Frame], float]) -> tuple[str, Frame, Array, float]:
            (name, frame), share = item
            squares = np.square(self._residual(frame, estimate, True))
            squares *= frame.weights / (growth + error * frame.weights)
            # A frame pulls the estimate towards itself by its share, which hides its residual.
            return name, frame, smooth(squares.mean(0)[None], 1.0), 1 / max(1 - share, 0.01)

        def scores() -> Iterator[tuple[str, Frame, Array, float]]:
            items = zip(self.frames.items(), self.shares, strict=True)
            return in_batches(scored, items, estimate.size)

        total: Any = 0
        count, suspects, worst = total, False, 0.0
        for _, frame, score, factor in scores():
            total, count = total + factor * score, count + np.sign(frame.weights.max(axis=0))
            suspects |= score.max() > _OUTLYING
        for name, frame, score, factor in scores() if suspects else ():
            is_alone = factor * score > min(_ALONE, _ABOVE_OTHERS / len(self.shares)) * total
            # Of two frames, either may be right.
            is_out = (score > _OUTLYING) & is_alone & (count > 2) & (frame.weights > 0)
            if is_out.any():
                self.coverage = self.coverage - frame.weights * is_out
                self.frames[name] = replace(frame, weights=frame.weights * ~is_out)
                self.outliers += int(is_out.any(axis=0).sum())
                worst = max(worst, float(score[0, is_out.any(axis=0)].max()))
        return worst

    def result(self, has_map: bool) -> tuple[Array, Array]:
        """The image and its PSF.

        Where few frames have data the noise is larger, if the image `has_map` to say so. Else the
        image leans on the estimate there, so that its noise is even.
        """
        estimate, psf = self.base + self.root * self.unknown, self.psfs[0]
        if not self.is_shared:
            psf = np.maximum(fourier.from_spectrum(self.blur + 0j, self.grid), 0)
            for axis, size in enumerate(self.size):
                reach = min(size, (self.grid[axis] - 1) // 2)
                psf = psf.take(np.arange(-reach, reach + 1), axis)
                light = np.cumsum(psf.swapaxes(0, axis).reshape(2 * reach + 1, -1).sum(axis=1))
                cut = np.searchsorted(light, _TAIL * light[-1])
                psf = psf.take(range(cut, 2 * reach + 1 - cut), axis).astype(float)
            psf /= psf.sum()
            estimate *= self._transfer(psf) / self.blur  # for the taps that it has lost
        share = enlarged(np.maximum(self.coverage / self.total, 1e-3), self.upsample)
        excess = self._images(self.excess) / (share if has_map else np.sqrt(share))
        return self._images(estimate) - excess + self.zero, psf
