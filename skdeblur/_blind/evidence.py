"""The candidates for a picture's blur, each rated by how well it explains the same spectrum."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._typing import Array
from ..psf._models import motion
from ..psf._points import from_points
from .models import LARGEST, Candidate, Models, misfit_of
from .poses import is_path
from .shake import Shake, estimate_shake, sparsity
from .spectrum import Spectrum
from .views import View

SMALLEST_SHAKEN = 32  # pixels across, to estimate a free-form kernel from
_SPECTRUM_SIDES = {1: 2**14, 2: 512, 3: 96}  # more costs time, and tells little more
# Added to a candidate's misfit: the more forms a model can take, the better it fits by chance.
_PENALTIES = {"moffat": 5.0, "shake": 10.0, "points": -2.0, "stretched": 1.0, "start": -1.0}
# The spectrum of a streak of more pixels has zeros, so other lengths have this much more misfit.
_LONG, _DISTINCT = 8, 5.0
_LEAST_BETA = 2.5  # a Moffat's heavier wings are the scene's spectrum, unless the scene is points
_IN_PIECES = 0.3  # is taken off the gain of a shake in pieces, which fits any repeats in a scene
_FLAT = -0.6  # the spectrum of points falls by no steeper a slope


class Evidence:
    """The candidates for the blur that `views` share. The best view comes first.

    A `shake` that was found elsewhere is not sought again.
    """

    def __init__(
        self, views: Sequence[View], size: int = LARGEST, shake: Shake | None = None
    ) -> None:
        self.views, self.ndim, self._shake = views, views[0].values.ndim, shake
        shapes = np.array([view.shape for view in views])
        alike = (2 * shapes >= shapes[0]).all(axis=1)
        shape = tuple(np.minimum(shapes[alike].min(axis=0), _SPECTRUM_SIDES.get(self.ndim, 32)))
        #: The views that are about as large as the first, and the part of each that is transformed.
        self.large = [view for view, used in zip(views, alike, strict=True) if used]
        self.patches = [view.busiest(shape) for view in self.large]
        self.size = min(size, max(views[0].shape) // 2 | 1)
        self.can_shake = self.ndim == 2 and min(views[0].shape) >= SMALLEST_SHAKEN

    @cached_property
    def models(self) -> Models:
        return Models(Spectrum([patch.values for patch in self.patches]), self.size)

    def of_model(self, model: str, start: Array | None = None) -> Candidate:
        if model == "auto" and start is not None:
            return self.refined(start)
        if model == "shake" and not self.can_shake:
            raise ValueError(
                f"model='shake' needs 2-D images of at least {SMALLEST_SHAKEN} pixels a side; got "
                f"shape {self.views[0].shape}. Use 'gaussian', 'moffat' or 'motion'."
            )
        if model == "shake":
            shake = self._shake or estimate_shake(self.large, self.size, start)
            return self.models.rated(model, shake.kernel(self.views[0].scale))
        if self._points is None:
            return getattr(self.models, model)
        # Wings cannot be told from the scene's slope, but the slope of points is known.
        spectrum = Spectrum([patch.values for patch in self.patches], of_points=True)
        return getattr(Models(spectrum, self.size), model)

    @cached_property
    def formulas(self) -> list[Candidate]:
        """The best of each model that is plausible, and what stars or beads show."""
        models = self.models
        found = [models.gaussian]
        if self._has_own_wings(models.moffat):
            found.append(models.moffat)
        if self.ndim == 2:
            found.append(models.disk)
        if self.ndim == 1 or (self.ndim == 2 and self._has_zeros(models.motion)):
            found.append(models.motion)
        return found if self._points is None else [*found, models.rated("points", self._points)]

    def _has_own_wings(self, moffat: Candidate) -> bool:
        """Wings may be only the scene's slope, unless that is known or the scene is points."""
        spectrum = self.models.spectrum
        if spectrum.has_free_slope and moffat.fit.slope < _FLAT:
            return False
        return spectrum.is_sparse or moffat.numbers[0] <= 1 / _LEAST_BETA

    def _has_zeros(self, streak: Candidate) -> bool:
        """A scene that is smooth in one direction fits streaks of all lengths alike."""
        length, angle = streak.numbers
        others = (motion(factor * length, angle) for factor in (0.8, 1.25))
        return not is_long_streak(streak) or all(
            self.models.spectrum.fit(other, streak.fit).misfit > misfit_of(streak) + _DISTINCT
            for other in others
        )

    @cached_property
    def _points(self) -> Array | None:
        if self.models.spectrum.is_sparse:
            view = self.views[0]
            tops = view.values[view.clipped & view.good]
            level = float(tops.min()) if tops.size else None
            with contextlib.suppress(ValueError):  # there are none
                field = np.where(view.good, view.values, np.nan)
                spot = from_points(field, saturation=level, verbose=False)
                # What spans the picture is a part of the scene.
                return spot if np.less(spot.shape, view.shape).all() or self.ndim > 2 else None
        return None

    def shake(self) -> Candidate | None:
        if not self.can_shake:
            return None
        found = self.of_model("shake")
        gain = self.gain_of(found.kernel) - (0 if is_path(found.kernel) else _IN_PIECES)
        return replace(found, gain=gain)

    def gain_of(self, kernel: Array) -> float:
        """The `sparsity` that a 2-D kernel adds to the scene."""
        before, after = sparsity(self.large, [np.ones((1, 1), np.float32), kernel])
        return after - before

    def refined(self, start: Array) -> Candidate:
        """The likeliest blur, where `start` is known to be near it."""
        stretched = self.models.stretched(start)
        found = [self.models.rated("start", start), stretched, *self.formulas]
        if self.can_shake:
            found.append(self.of_model("shake", min(found[:2], key=cost_of).kernel))
        return min(found, key=cost_of)


def is_long_streak(candidate: Candidate) -> bool:
    return candidate.model == "motion" and candidate.numbers[0] > _LONG


def cost_of(candidate: Candidate) -> float:
    """The misfit, with a penalty for the model's freedom."""
    return misfit_of(candidate) + _PENALTIES.get(candidate.model, 0.0)
