"""Which blur a picture has, if any, and if only one."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._kernels.threads import thread_map
from .._typing import Array
from ..noise._local import robust_deviation
from ..psf._models import gaussian
from ..psf._points import from_points
from ..psf._shapes import motion
from .models import LARGEST, Candidate, Models, misfit_of
from .patchiness import Tiles, sharp_share, unevenness
from .placing import width_of
from .shake import find_shake, refine_shake, sparsity
from .spectrum import Spectrum
from .view import View

SMALLEST = 16  # pixels across; less has no spectrum to speak of
SMALLEST_SHAKEN = 32
_SPECTRUM_SIDES = {1: 2**14, 2: 512, 3: 96}  # more costs time, and tells little more
#: What a candidate's misfit must make up for: the more forms it can take, the more.
_HANDICAPS = {"moffat": 5.0, "shake": 10.0, "points": -2.0, "stretched": 1.0, "start": -1.0}
_UNATTESTED = 30.0  # for a shake that sharpens no edge: it may have bent round the scene's spectrum
_SHARPENS = 0.1  # the gain in `sparsity` that tells a shake from a scene's own
_BLUNTS = -0.05  # a shake with less gain is a pattern of the scene
# Texture has no edges to sharpen. Where nothing is sharp, this gain and this lead over none do.
_SHARPENS_TEXTURE, _LEADS_IN_TEXTURE = 0.02, 40.0
_SHARP_PROBE, _NOTHING_SHARP = 2.0, 0.02  # σ of a Gaussian, and the share of edges that are sharper
_OVER_NONE = 12.0  # by this much a blur must beat none
_SLIGHT, _OVER_NONE_IF_SLIGHT = 2.0, 40.0  # the same below this σ in a signal, which tells less
_QUIETEST, _MOST_NOISE = 1e-3, 30.0  # of the contrast, and times the variance between the peaks
# The sharpest photographs have about this σ of their own, and the sharpest stars this one.
_SOFT, _SOFT_POINTS = 0.88, 0.5
_LONG, _DISTINCT = 8, 5.0  # a longer streak has zeros, so another length fits this much worse
_BETAS = 2.5  # heavier wings are the scene's spectrum, unless the scene is points
# Edges that are sharper than the PSF allows, as a share: more means that it does not hold for all.
_PARTLY_SHARP = 0.16
_UNEVEN = 22.0  # with no blur found, more `unevenness` means that a part is blurred


class Evidence:
    """What views of one blur say of it. The best view comes first."""

    def __init__(self, views: Sequence[View], size: int = LARGEST) -> None:
        self.views, self.ndim = views, views[0].values.ndim
        shapes = np.array([view.shape for view in views])
        alike = (2 * shapes >= shapes[0]).all(axis=1)
        shape = tuple(np.minimum(shapes[alike].min(axis=0), _SPECTRUM_SIDES.get(self.ndim, 32)))
        self.patches = [v.busiest(shape) for v, used in zip(views, alike, strict=True) if used]
        self.size = min(size, max(views[0].shape) // 2 | 1)
        self.can_shake = self.ndim == 2 and min(views[0].shape) >= SMALLEST_SHAKEN
        self.shaken = [v for v, used in zip(views, alike, strict=True) if used]

    @cached_property
    def models(self) -> Models:
        return Models(Spectrum([patch.values for patch in self.patches]), self.size)

    def of_model(self, model: str, start: Array | None = None) -> Candidate:
        if model != "shake":
            return getattr(self.models, model)
        return self.models.rated(model, self._shake(start))

    def _shake(self, start: Array | None) -> Array:
        if start is None:
            return find_shake(self.shaken, self.size)
        return refine_shake(self.shaken, start, self.size)

    def formulas(self) -> list[Candidate]:
        """The best of each model that is believable, and what stars or beads show."""
        models, is_sparse = self.models, self.models.spectrum.is_sparse
        found = [models.gaussian]
        if is_sparse or models.moffat.numbers[0] <= 1 / _BETAS:
            found.append(models.moffat)
        if self.ndim == 2:
            found.append(models.disk)
        if self.ndim == 1 or (self.ndim == 2 and self._has_zeros(models.motion)):
            found.append(models.motion)
        return found + (list(self._points()) if is_sparse else [])

    def _has_zeros(self, streak: Candidate) -> bool:
        """A scene that is smooth in one direction fits streaks of all lengths alike."""
        length, angle = streak.numbers
        others = (motion(factor * length, angle) for factor in (0.8, 1.25))
        return not _is_long(streak) or all(
            self.models.spectrum.fit(other, streak.fit).misfit > misfit_of(streak) + _DISTINCT
            for other in others
        )

    def _points(self) -> Iterator[Candidate]:
        view = self.views[0]
        level = float(view.values[view.clipped].min()) if view.clipped.any() else None
        with contextlib.suppress(ValueError):  # there are none
            field = np.where(view.good, view.values, np.nan)
            yield self.models.rated("points", from_points(field, saturation=level, verbose=False))

    def best(self) -> Candidate:
        """The likeliest blur, which may be the point."""
        jobs: list[Callable] = [self.formulas]
        formulas, *shakes = thread_map(
            lambda job: job(), jobs + [self._sharpening] * self.can_shake
        )
        frees = [replace(self.models.rated("shake", kernel), gain=gain) for kernel, gain in shakes]
        if any(map(self._is_nothing, frees)):  # then a streak is a line of the scene
            formulas = [one for one in formulas if one.model != "motion" or not _is_long(one)]
        blurs = [one for one in formulas if self._is_blur(one)]
        costs = list(map(cost_of, blurs))
        for free in filter(self._is_blur, frees):
            if free.gain > _SHARPENS:
                costs.append(cost_of(free))
            elif free.gain > _BLUNTS and (blurs or self._is_alone(free)):
                costs.append(misfit_of(free) + _UNATTESTED)
            else:
                continue
            blurs.append(free)
        if not blurs:
            return self.models.point
        best = blurs[int(np.argmin(costs))]
        # A slight blur that fits better than any clear one is the picture's own softness.
        return best if min(costs) <= min(map(cost_of, formulas)) else self.models.point

    def _sharpening(self) -> tuple[Array, float]:
        kernel = self._shake(None)
        before, after = sparsity(self.shaken, [np.ones((1, 1), np.float32), kernel])
        return kernel, after - before

    def _is_nothing(self, shake: Candidate) -> bool:
        is_useless = misfit_of(shake) > misfit_of(self.models.point)
        return width_of(shake.kernel) < (_SLIGHT if is_useless else 1)

    def _is_alone(self, shake: Candidate) -> bool:
        """Whether nothing but the shake explains why there is no fine detail."""
        point = self.models.point
        leads = misfit_of(shake) < misfit_of(point) - _LEADS_IN_TEXTURE
        sharp = sharp_share(self._tiles, gaussian(_SHARP_PROBE), point.fit) > _NOTHING_SHARP
        return shake.gain > _SHARPENS_TEXTURE and leads and not sharp

    def _is_blur(self, candidate: Candidate) -> bool:
        least = _SOFT_POINTS if self.models.spectrum.is_sparse else _SOFT
        width = width_of(candidate.kernel)
        lead = _OVER_NONE_IF_SLIGHT if self.ndim == 1 and width < _SLIGHT else _OVER_NONE
        clear = width >= least and misfit_of(candidate) < misfit_of(self.models.point) - lead
        return clear and not (self.ndim == 1 and self._takes_peaks_for_noise(candidate))

    def _takes_peaks_for_noise(self, candidate: Candidate) -> bool:
        """Sharp peaks have the spectrum of white noise, but leave the rest of a signal quiet."""
        quiet = robust_deviation(np.diff(self.patches[0].values, 2)) ** 2 / 6 + _QUIETEST**2
        return bool(np.median(self.models.spectrum.parts(candidate.fit)[1]) > _MOST_NOISE * quiet)

    def refined(self, start: Array) -> Candidate:
        """The likeliest blur, where `start` is known to be near it."""
        stretched = self.models.stretched(start)
        found = [self.models.rated("start", start), stretched, *self.formulas()]
        if self.can_shake:
            free = self.of_model("shake", min(found[:2], key=cost_of).kernel)
            found.append(free)
        return min(found, key=cost_of)

    def is_patchy(self, best: Candidate) -> bool:
        """Whether parts of the picture are blurred and others are not."""
        if self.ndim != 2 or self.models.spectrum.is_sparse:
            return False
        if best.model == "point":
            return unevenness(self._tiles) > _UNEVEN
        return sharp_share(self._tiles, best.kernel, best.fit) > _PARTLY_SHARP

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.models.spectrum, [patch.good & ~patch.clipped for patch in self.patches])


def _is_long(streak: Candidate) -> bool:
    return streak.numbers[0] > _LONG


def cost_of(candidate: Candidate) -> float:
    return misfit_of(candidate) + _HANDICAPS.get(candidate.model, 0.0)
