"""Rating each candidate of a search on the same crops, and against the same measure of noise."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._engine import Blur, Calibration, Images, Observation, Settings, calibrate, correct, solve
from .._engine.blur import is_auto
from .._engine.estimating import estimate_blur
from .._engine.images import callback_watch, checked_blur, runs_side_by_side
from .._engine.risk import Probe
from .._engine.scoring import (
    compare,
    decibels,
    neutral_calibration,
    prediction_error,
    squared_error,
)
from .._estimators.arguments import check_rows, read_originals
from .._estimators.base import Deblurrer, settings_of
from ._crops import choose_crops

Params = Mapping[str, Any]

#: They say how to read X, so they are no matter of taste.
LAYOUT_PARAMETERS = frozenset({"channel_axis", "alpha", "image_shape", "preserve_range"})
_SOLVER_PARAMETERS = frozenset({"nu", "tau", "epsilon", "max_iter"})


class Candidate(BaseEstimator):
    """What scikit-learn's search is handed: it takes any settings, and has `rate` judge them."""

    def __init__(self, rate: Callable[[Params], float]) -> None:
        self.rate = rate

    def set_params(self, **settings: Any) -> Self:
        self.settings = settings
        return self

    def fit(self, X: Any, y: None = None) -> Self:
        self.score_ = self.rate(self.settings)
        return self

    def score(self, X: Any, y: None = None) -> float:
        return self.score_


class Trials:
    """The data of one search. `estimator` has a PSF, and `y` is scikit-learn's."""

    def __init__(self, estimator: Deblurrer, X: Any, y: Any, mask: Any) -> None:
        self.settings, self.params = settings_of(estimator), estimator.get_params(deep=False)
        self.blur = checked_blur(estimator.psf, X, self.settings)
        check_rows(estimator, X, self.blur, reset=True)
        self.X, self.mask = X, mask
        self.images = Images(X, mask, self.blur, self.settings)
        self.blur = self.images.blur  # by now estimated, if it was unknown
        self.sharp = read_originals(X, y, self.images)

    @cached_property
    def calibration(self) -> Calibration:
        return self.images.calibrate()

    @cached_property
    def corrected(self) -> list[Observation]:
        return [correct(one, self.blur, self.calibration) for one in self.images.observations]

    @cached_property
    def referee(self) -> Calibration:
        return neutral_calibration(self.corrected, self.blur, self.settings)

    @cached_property
    def estimated(self) -> Blur:
        if self.blur.estimate is not None:
            return self.blur
        return estimate_blur(self.images.parts_for_psf(), self.settings)

    def _candidate(self, params: Params) -> tuple[Blur, Settings]:
        method, values = self.settings.method, {**self.params, **params}
        settings = method.settings(**{name: values[name] for name in method.parameters})
        if not is_auto(values["psf"]):
            return Blur(values["psf"], settings.boundary), settings
        return Blur(self.estimated.psf, settings.boundary, self.estimated.estimate), settings

    def prepare(self, candidates: list[Params], max_pixels: int | None) -> bool:
        """Check all candidates and choose the crops. Return whether threads may share the work."""
        checked = [self._candidate(params) for params in candidates]
        for blur, _ in checked:
            if blur.ndim != self.blur.ndim:
                raise ValueError(
                    f"Each psf in param_grid must have {self.blur.ndim} axes; got {blur.ndim}."
                )
        # A boundary that is being searched belongs to the whole image.
        uncut = any("boundary" in params for params in candidates)
        uncut = uncut or any(_fits_one_shape(*candidate) for candidate in checked)
        psf_shape = None if uncut else tuple(np.max([blur.psf.shape for blur, _ in checked], 0))
        self.crops = choose_crops(self.corrected, psf_shape, max_pixels)
        space = self.crops[0].of(self.images.observations[self.crops[0].index]).space
        return all(runs_side_by_side(space, *candidate) for candidate in checked)

    def rate(self, params: Params) -> float:
        """The score of one candidate in dB, calibrated on all the data and run on the crops."""
        blur, settings = self._candidate(params)
        same_arrays = params.keys().isdisjoint({"bounds", "background"})
        images = self.images if same_arrays else Images(self.X, self.mask, blur, settings)
        whole, shared = images.observations, params.keys() <= _SOLVER_PARAMETERS
        calibration = self.calibration if shared else calibrate(whole, blur, settings)
        calibration = replace(calibration, checks_results=False)  # a candidate may well be poor
        if same_arrays and params.keys().isdisjoint({"defects", "transfer"}):
            whole = self.corrected  # so that all candidates are judged on the same pixels
        else:
            whole = [correct(one, blur, calibration) for one in whole]
        if self.sharp is None:
            same = params.keys() <= _SOLVER_PARAMETERS | {"noise_level"}
            referee = self.referee if same else neutral_calibration(whole, blur, settings)
        errors = []
        for seed, crop in enumerate(self.crops):
            stack, part = images.entries[crop.index][0], crop.of(whole[crop.index])
            local = blur if part.space == stack.space else blur.for_parts()
            if self.sharp is None:
                probe = Probe(part, referee, seed)
                errors.append(prediction_error(probe, local, calibration, settings, stack))
                continue
            watch = callback_watch(settings, stack)
            restored = stack.in_range(solve(part, local, calibration, settings, watch=watch).image)
            original = Observation(*self.sharp.pictures[crop.index])
            errors.append(compare(squared_error, restored, crop.of(original), original))
        return decibels(float(np.dot(errors, [crop.weight for crop in self.crops])))


def _fits_one_shape(blur: Blur, settings: Settings) -> bool:
    """Whether an operator or an array among the parameters is made for the whole image."""
    bounds = settings.bounds if isinstance(settings.bounds, tuple | list) else ()
    has_arrays = any(map(np.ndim, (*bounds, settings.background)))
    return bool(blur.operator or settings.whole_image_values or has_arrays)
