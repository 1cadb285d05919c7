"""The blurs that two or three numbers describe, fitted to the spectrum."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..psf._spec import from_spec
from ..psf._spot import resample
from .spectrum import Fit, Spectrum

LARGEST = 101  # pixels across, unless the caller allows more
_NARROWEST = 0.3  # pixels: a Gaussian of less is a point
_WIDE = 1.5  # σ; beyond it, the search for a Gaussian is repeated from narrow starts
_BETAS = (1.5, 6.0)  # lighter wings are a Gaussian's
_SEEDS = 2  # of the cepstrum's deepest dips are tried; more seldom hold the right one
_MOST_STRETCH = 2.5  # a kernel that is off by more is of no use as a start

Numbers = Sequence[float]


@dataclass(frozen=True)
class Candidate:
    """A PSF, the model that it is of, and how it fits the spectrum."""

    model: str
    kernel: Array
    fit: Fit
    #: For `from_spec`; empty where no formula gives the kernel.
    spec: str = ""
    #: What the model's search found.
    numbers: Numbers = ()
    #: For a shake, the `sparsity` that it adds to the scene.
    gain: float = math.nan


class Models:
    """The best PSF of each model for one spectrum, of about `size` pixels across at most.

    Widths go by one number for the plane, after one for each axis of depth.
    """

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        self.spectrum, self.ndim, self.size = spectrum, spectrum.ndim, size
        # Wings may be cut to the size afterwards.
        self.reach = (min(max(size, LARGEST), 2 * max(spectrum.shape)) - 1) / 2

    def _descend(
        self,
        model: str,
        make: Callable[[Numbers], str | Array],
        seeds: Sequence[Numbers],
        steps: Callable[[Numbers], Numbers],
        rounds: int = 3,
    ) -> Candidate:
        """From the best seed, along one number after the other, to the bottom of a parabola."""
        fits: dict[str, tuple[Array, Fit]] = {}

        def rate(numbers: Numbers, near: Fit | None = None) -> Candidate:
            spec = made if isinstance(made := make(numbers), str) else ""
            if not spec or spec not in fits:
                kernel = from_spec(made) if isinstance(made, str) else made
                fits[spec] = kernel, self.spectrum.fit(kernel, near)
            return Candidate(model, *fits[spec], spec, numbers)

        best = min(map(rate, seeds), key=misfit_of)
        for turn in range(rounds):
            for step in np.diag(steps(best.numbers)) / 2**turn:
                before, after = (rate(best.numbers + side * step, best.fit) for side in (-1, 1))
                bend = max(misfit_of(before) - 2 * misfit_of(best) + misfit_of(after), 1e-9)
                reach = np.clip((misfit_of(before) - misfit_of(after)) / (2 * bend), -2, 2)
                bottom = rate(best.numbers + reach * step, best.fit)
                best = min(best, before, after, bottom, key=misfit_of)
        return best

    def _widths(self, numbers: Numbers, most: float) -> str:
        *depth, plane = (f"{max(min(number, most), _NARROWEST):.3g}" for number in numbers)
        if self.ndim == 2:
            return plane
        return f"{plane},ndim=1" if self.ndim == 1 else "x".join([*depth, plane, plane])

    def rated(self, model: str, kernel: Array) -> Candidate:
        return Candidate(model, kernel, self.spectrum.fit(kernel))

    @cached_property
    def point(self) -> Candidate:
        # A flat spectrum passes for scene or for noise, so the fit sets out from two places.
        kernel = np.ones((1,) * self.ndim)
        fits = (self.spectrum.fit(kernel, near) for near in (None, self.gaussian.fit))
        return min((Candidate("point", kernel, fit) for fit in fits), key=misfit_of)

    @cached_property
    def gaussian(self) -> Candidate:
        most = self.reach / 3

        def best_from(*seeds: float) -> Candidate:
            return self._descend(
                "gaussian",
                lambda sigmas: f"gaussian:sigma={self._widths(sigmas, most)}",
                [[seed] * max(self.ndim - 1, 1) for seed in seeds if seed < max(most, 1)],
                lambda sigmas: [0.25 * max(sigma, _NARROWEST) for sigma in sigmas],
            )

        best = best_from(0.5, 1.1, 2.2, 4.4, 8.8)
        if not self.spectrum.has_free_slope or max(best.numbers) < _WIDE:
            return best
        # Under any wide blur, fine detail passes for smoothed noise. That can fit better than a
        # seed which just misses a narrow blur.
        return min(best, best_from(0.65, 0.85, 1.1, 1.5), key=misfit_of)

    @cached_property
    def moffat(self) -> Candidate:
        def spec(numbers: Numbers) -> str:
            beta = round(1 / min(max(numbers[0], 1 / _BETAS[1]), 1 / _BETAS[0]), 1)
            alphas = [half / math.sqrt(2 ** (1 / beta) - 1) for half in numbers[1:]]
            most = self.reach / math.sqrt(1000 ** (1 / beta) - 1)
            return f"moffat:alpha={self._widths(alphas, most)},beta={beta:g}"

        # The numbers are 1/β and the half widths, which unlike α and β are nearly independent.
        return self._descend(
            "moffat",
            spec,
            [[0.3, *self.gaussian.numbers]],
            lambda numbers: [0.12, *(0.12 * abs(half) for half in numbers[1:])],
            rounds=2,
        )

    @cached_property
    def _cepstrum(self) -> tuple[Array, Sequence[Array]]:
        """The cepstrum round its origin, and the offsets along each axis."""
        whole = self.spectrum.cepstrum(self.gaussian.kernel, self.gaussian.fit)
        reaches = [min(self.size, n // 2 - 1) for n in whole.shape]
        offsets = np.ix_(*(np.arange(-reach, reach + 1) for reach in reaches))
        return whole[offsets], np.broadcast_arrays(*offsets)

    @cached_property
    def disk(self) -> Candidate:
        if self.ndim == 1:
            return self.motion
        cepstrum, offsets = self._cepstrum
        ring = np.rint(2 * np.hypot(*offsets)).astype(int).ravel()
        depth = np.bincount(ring, cepstrum.ravel()) / np.sqrt(np.maximum(np.bincount(ring), 1))
        depth = ndimage.gaussian_filter1d(depth, 1)
        depth[:8] = depth[2 * self.size :] = 0
        radii = [(place + 1) / 4 for (place,) in _dips(depth)]  # the dip lies a diameter out
        return self._descend(
            "disk",
            lambda numbers: f"disk:radius={min(max(numbers[0], 0.5), self.size / 2):.3g}",
            [[radius] for radius in (*radii, 1.7 * self.gaussian.numbers[0])],
            lambda numbers: [0.15 + 0.02 * numbers[0]],
        )

    @cached_property
    def motion(self) -> Candidate:
        def spec(numbers: Numbers) -> str:
            length = max(min(numbers[0], self.size - 1), 1)
            if self.ndim == 1:
                return f"box:size={round(length)},ndim=1"
            return f"motion:length={length:.3g},angle={round(numbers[1], 1) % 180:.4g}"

        cepstrum, offsets = self._cepstrum
        distance = np.sqrt(sum(np.square(offset) for offset in offsets))
        cepstrum = np.where((distance >= 2) & (offsets[0] <= 0), cepstrum, 0)
        places = [*_dips(cepstrum), *_dips(cepstrum * np.sqrt(distance))]
        if self.ndim == 1:
            # One line has a faint cepstrum, so boxes about as wide as the Gaussian are tried too.
            sigma = max(self.gaussian.numbers[0], _NARROWEST)
            lengths = [*(distance[p] for p in places), *range(int(1.8 * sigma), int(4 * sigma) + 3)]
            return self._descend("motion", spec, [[n] for n in lengths], lambda _: [2])
        angles = np.degrees(np.arctan2(-offsets[0], offsets[1]))
        return self._descend(
            "motion",
            spec,
            [[distance[place], angles[place]] for place in places] or [[3, 0]],
            lambda numbers: [0.6, math.degrees(0.6 / max(numbers[0], 1))],
            rounds=2,
        )

    def stretched(self, kernel: Array) -> Candidate:
        """The best of `kernel` made wider or narrower."""

        def make(logs: Numbers) -> Array:
            *depth, plane = np.exp(np.clip(logs, -math.log(_MOST_STRETCH), math.log(_MOST_STRETCH)))
            zooms = np.array([*depth, plane, plane][-self.ndim :])
            middle = np.array(kernel.shape) // 2
            reach = np.ceil(middle * zooms - 1e-9).astype(int)
            wide = np.maximum(resample(kernel, middle, tuple(2 * reach + 1), zooms.tolist()), 0)
            return wide / wide.sum() if wide.any() else kernel

        seeds = [[log] * max(self.ndim - 1, 1) for log in (0, -0.35, 0.35)]
        return self._descend("stretched", make, seeds, lambda logs: [0.15] * len(logs))


def misfit_of(candidate: Candidate) -> float:
    return candidate.fit.misfit


def _dips(values: Array) -> Iterator[tuple[int, ...]]:
    """Where the deepest local minima lie."""
    places = np.flatnonzero((values == ndimage.minimum_filter(values, 3)) & (values < 0))
    for place in places[np.argsort(values.flat[places], kind="stable")[:_SEEDS]]:
        yield tuple(map(int, np.unravel_index(place, values.shape)))
