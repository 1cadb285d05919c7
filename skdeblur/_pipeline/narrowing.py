"""Whether a given PSF is too wide for an image, and how much of its width can be undone safely.

The limits were fitted on 1,000 signals, images and volumes under their true PSFs, under wider ones,
and after a first deconvolution.
"""

import math
from dataclasses import replace

import numpy as np

from .._blind.spectrum import Spectrum
from .._blind.views import view_of
from .._calibration.stages import Sample, describe_psf, find_noise
from .._diagnostics.misfit import MOST_CLIPPED
from .._diagnostics.signs import (
    Signs,
    measure_signs,
    most_changed,
    residual_on_edges,
    steepness,
    thinned,
)
from .._methods.auto import AUTO
from .._methods.running import run
from .._model import Blur, Calibration, Observation, Settings
from .._model.variance import counted_in
from .._priors.smoothing import fill_holes
from .._selection.choice import resolve
from .._typing import Array
from ..psf._diagnose import width_of
from ..psf._spot import window

STEP = 0.8  # the factor from one width that is tried to the next
# The part that is tried has so many pixels for each `ndim`. Two thirds of it must hold this share
# of the PSF's light, or the scene beyond it would decide.
_PIXELS, _CONTAINED = {1: 2**12, 2: 144**2, 3: 36**3}, 0.8
_GROSS = 8.0  # change times residual, under any other; twice the z step of a widefield gives 6
_OF_STARS = 0.15  # the `evenness` of star fields is 0.03 to 0.12, and that of bodies over 0.2
_AMONG_STARS = 0.7  # the log odds that are needed there, since their true PSF changes much too
_ON_EDGES, _CLOSER = 1.6, 0.13  # a `residual_on_edges`, and a fall of the coarse residual
_ONE_AXIS = 10.0  # is added to the misfit of a step along one axis, which may fit a scene's grain
_OF_STEPS, _OF_LINES = 1.35, 1.8  # the `steepness` that their true PSF leaves
_SAFE, _COARSEST = -3.0, 1.1  # the log odds and the `coarseness` under which a width can be trusted
_OWN_SOFTNESS = 0.85  # the σ, in pixels, of a sharp picture


def narrowed(
    known: Calibration, zoom: float, image: Observation, blur: Blur, settings: Settings
) -> Calibration:
    """Detail that was too fine for the PSF has passed for noise, so that is measured again."""
    if zoom and not known.emission:  # a line of variance refers to the noise as first measured
        sample = Sample([image], blur.narrowed(zoom), settings)
        known = find_noise(sample, describe_psf(sample, known))
    return replace(known, psf_zoom=zoom)


class WidthTrial:
    """The part of an image that its restoration changed most, under narrower PSFs."""

    def __init__(
        self, image: Observation, restored: Array, blur: Blur, known: Calibration, given: Settings
    ) -> None:
        counted = counted_in(image.cut(thinned(known.ndim)), known)
        region = most_changed(image.pixels, restored, _PIXELS[min(known.ndim, 3)], counted)
        self.part, self.known = replace(image.cut((slice(None), *region[1:])), device=None), known
        self.blur = blur if self.part.space == image.space else blur.for_parts()
        self.good = counted_in(self.part, known)
        # A method that stops early leaves the same residual under any PSF, so the default's is
        # tried. The photometric one has a calibration of its own, which suits no other.
        method = given.method if given.method.follows_likelihood else AUTO
        self.settings = resolve(method.settings(bounds=given.bounds), known)

    def _restored(self, known: Calibration, settings: Settings) -> tuple[Array, Array]:
        fit = np.empty(self.part.pixels.shape, self.part.dtype)
        return run(self.part, self.blur, known, settings, reblurred=fit).image, fit

    def _scaled(self, *arrays: Array) -> list[Array]:
        return [((one - self.known.offset) / self.known.contrast).astype("f4") for one in arrays]

    def is_too_wide(self, signs: Signs, failure: str) -> bool:
        known, psf, zoom = self.known, self.blur.psf, 1.0
        if psf[window(np.array(psf.shape) // 2, np.array(self.part.space) // 3)].sum() < _CONTAINED:
            return bool(failure) and signs.change * signs.residual > _GROSS
        if has_stars := signs.evenness < _OF_STARS:
            # Stars are narrower than their mean by up to the error that is allowed for already.
            zoom = max(1 - known.psf_error / known.width, STEP)
        known = replace(known, psf_zoom=zoom)
        odds = self._odds(self._restored(known, self.settings), known, self.settings)
        return odds > _AMONG_STARS * has_stars

    def _odds(self, wide: tuple[Array, Array], known: Calibration, settings: Settings) -> float:
        """The log odds that the PSF which gave `wide` is too wide, by a trial of a narrower one.

        It then fails to explain the edges, or explains them by a scene that overshoots.
        """
        narrow = self._restored(replace(known, psf_zoom=STEP * known.psf_zoom), settings)
        unit = self.blur.narrowed(known.psf_zoom)
        before, after = (measure_signs(self.part, *one, unit, known) for one in (wide, narrow))
        if not (before.change and after.change):
            return -math.inf
        filled = np.where(self.good, self.part.pixels, wide[1])
        image, first, fit, second = self._scaled(filled, *wide, narrow[0])
        closer = max(before.coarse_residual - after.coarse_residual, 0)
        # Photon noise lies on spots and lines under any PSF, but it is white.
        is_misfit = not known.emission and closer > _CLOSER and before.coarseness > _COARSEST
        if is_misfit and residual_on_edges(image, fit) > _ON_EDGES:
            return math.inf
        # Each sign of overshoot has scenes that mislead it, so a logistic regression weighs them.
        apart, moved = (np.linalg.norm((one - second)[self.good]) + 1e-9 for one in (first, image))
        ringing = max(before.gradient_cost / after.gradient_cost, 0.5)
        closer /= math.hypot(1, before.residual)  # a narrower PSF fits a share of the noise too
        terms = np.log([ringing, min(before.change, 5), closer + 1e-3, apart / moved])
        odds = float(terms @ (5.3, 4.1, 1.6, 2.2)) - 2.65
        if odds > -3:  # the spectrum is costly. It adds less, as resampled noise can mislead it far
            odds += 0.4 * math.asinh(np.clip(self._spectrum_gain(unit), -5, 30) / 0.3)
        return odds

    def _spectrum_gain(self, blur: Blur) -> float:
        """How much less misfit the spectrum has under some narrower PSF."""
        view = view_of(self.part, self.settings, "linear")
        if view is None or view.clipped.mean() > MOST_CLIPPED:
            return -np.inf
        spectrum, axes = Spectrum([view.values], of_any=True), 2 * np.eye(blur.ndim)
        powers = (0, 1, 2, 5, *axes)
        given, *others = (spectrum.fit(blur.narrowed(STEP**n).psf).misfit for n in powers)
        return given - min(*others[:3], min(others[3:]) + _ONE_AXIS)

    def trusted_zoom(self, zoom: float) -> float:
        """From `zoom` down, the first that leaves only noise, and edges that need not overshoot.

        Once a PSF is known to be wrong, the image has to show that it has any blur at all.
        """
        # The PSF's error and the choice of the photometric method may be faults of the width too.
        part, known = self.part, replace(self.known, emission=None, psf_error=0.0)
        settings = resolve(AUTO.settings(bounds=self.settings.bounds), known)
        (image,) = self._scaled(fill_holes(part.pixels.astype(part.dtype), self.good))
        while width_of((blur := self.blur.narrowed(max(zoom, 0.01))).psf) > _OWN_SOFTNESS:
            if (steep := steepness(image, blur)) < _OF_LINES:
                own = narrowed(known, zoom, part, self.blur, settings)
                outcome = self._restored(own, settings)
                is_white = measure_signs(part, *outcome, blur, own).coarseness < _COARSEST
                if is_white and (steep < _OF_STEPS or self._odds(outcome, own, settings) < _SAFE):
                    return round(zoom, 3)
            zoom *= STEP
        return 0.0
