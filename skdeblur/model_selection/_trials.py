"""Rating each candidate of a search on the same crops, and against the same measure of noise."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._estimators.arguments import read_originals
from .._estimators.base import Deblurrer
from .._estimators.blur import Blur
from .._estimators.scoring import (
    compare,
    decibels,
    holding,
    neutral_calibration,
    prediction_error,
    squared_error,
)
from .._input.batch import Batch
from .._problem.calibration import Calibration
from .._problem.risk import Probe
from ._crops import choose_crops

Settings = Mapping[str, Any]

#: They say how to read X, so they are no matter of taste.
LAYOUT_PARAMETERS = frozenset({"channel_axis", "alpha", "image_shape", "preserve_range"})
_SOLVER_PARAMETERS = frozenset({"nu", "tau", "epsilon", "max_iter"})


class Candidate(BaseEstimator):
    """What scikit-learn's search is handed: it takes any settings, and has `rate` judge them."""

    def __init__(self, rate: Callable[[Settings], float]) -> None:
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
        estimator._check_parameters()
        self.estimator = estimator
        self.blur = estimator._checked_blur(estimator.psf, X)
        estimator._check_rows(X, self.blur, reset=True)
        self.batch = Batch(X, mask, estimator._layout(self.blur))
        self.sharp = read_originals(X, y, self.batch, self.blur)

    @cached_property
    def calibration(self) -> Calibration:
        return self.estimator._calibrate(self.batch.pictures, self.blur)

    @cached_property
    def referee(self) -> Calibration:
        return neutral_calibration(self.estimator, self.batch.pictures, self.blur)

    def _with(self, settings: Settings) -> Deblurrer:
        return clone(self.estimator).set_params(**settings)

    def prepare(self, candidates: list[Settings], max_pixels: int | None) -> bool:
        """Check all candidates and choose the crops. Return whether threads may share the work."""
        methods = [self._with(settings) for settings in candidates]
        blurs = [Blur(method.psf, method.boundary) for method in methods]
        for method, blur in zip(methods, blurs, strict=True):
            method._check_parameters()
            if blur.ndim != self.blur.ndim:
                raise ValueError(
                    f"Each psf in param_grid must have {self.blur.ndim} axes; got {blur.ndim}."
                )
        # Operators and arrays among the parameters are made for the whole image, and so is a
        # boundary that is being searched.
        cuttable = not any("boundary" in settings for settings in candidates) and all(
            blur.operator is None and not _fits_one_shape(method)
            for method, blur in zip(methods, blurs, strict=True)
        )
        psf_shape = tuple(np.max([blur.psf.shape for blur in blurs], 0)) if cuttable else None
        self.crops = choose_crops(self.batch.pictures, psf_shape, max_pixels)
        first = self.crops[0]
        stack = holding(self.batch.stacks[0], first.of(self.batch.pictures[first.index]))
        return all(m._runs_side_by_side(stack, b) for m, b in zip(methods, blurs, strict=True))

    def rate(self, settings: Settings) -> float:
        """The score of one candidate in dB, calibrated on all the data and run on the crops."""
        method, pictures = self._with(settings), self.batch.pictures
        method.verbose = False
        blur = Blur(method.psf, method.boundary)
        shared = settings.keys() <= _SOLVER_PARAMETERS
        calibration = self.calibration if shared else method._calibrate(pictures, blur)
        if self.sharp is None:
            same = settings.keys() <= _SOLVER_PARAMETERS | {"noise_level"}
            referee = self.referee if same else neutral_calibration(method, pictures, blur)
        errors = []
        for seed, crop in enumerate(self.crops):
            stack, part = self.batch.entries[crop.index][0], crop.of(pictures[crop.index])
            cut = part.values.shape != pictures[crop.index].values.shape
            local = Blur(method.psf, "unknown") if cut else blur
            if self.sharp is None:
                probe = Probe(part, referee, seed)
                errors.append(prediction_error(method, stack, probe, local, calibration))
            else:
                result = method._solve(holding(stack, part), 0, local, calibration)
                original = self.sharp.pictures[crop.index]
                restored = stack.picture_like(result.image)
                errors.append(compare(squared_error, restored, crop.of(original), original))
        return decibels(float(np.dot(errors, [crop.weight for crop in self.crops])))


def _fits_one_shape(method: Deblurrer) -> bool:
    """Whether a parameter other than the PSF holds an array or an operator."""
    values = [value for name, value in method.get_params(deep=False).items() if name != "psf"]
    bounds = method.bounds if isinstance(method.bounds, tuple | list) else ()
    return any(getattr(value, "shape", ()) for value in values) or any(map(np.ndim, bounds))
