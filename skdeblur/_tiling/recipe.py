"""What all tiles of an image share, so that each is restored as far as the others.

Left to its own stopping rules, a flat tile would end at another point than a busy one, and the
seam would show. So a trial run on the samples decides how far all of them go.
"""

from dataclasses import dataclass, replace
from typing import Any

from .._estimators.blur import Blur
from .._estimators.multilevel import MultilevelActiveSet
from .._estimators.pnp import PlugAndPlay
from .._estimators.registry import estimator_class
from .._problem.calibration import Calibration
from .._typing import Array, Shape
from .layers import Layers, joined
from .samples import mosaic
from .solving import changed, solve, stops_early
from .yardstick import residual_after, steps_to

# An iteration of these is one gradient step, so their count says how sharp the result is.
_PLAIN_STEPS = ("pbb", "landweber", "projected_gradient", "richardson_lucy")


@dataclass(frozen=True)
class Recipe:
    """The method with its own stopping rules."""

    model: Any
    #: None where an image is one tile, and is calibrated by its own task.
    calibration: Any

    def restore(self, tile: Layers, blur: Blur) -> Array:
        return solve(self.model, tile, blur, self.calibration).image


@dataclass(frozen=True)
class _Counted(Recipe):
    """A fixed number of iterations."""

    steps: int

    def restore(self, tile: Layers, blur: Blur) -> Array:
        nu = self.model._nu(self.calibration)
        model = changed(self.model, tau=None, epsilon=0, nu=nu, max_iter=max(self.steps, 1))
        return solve(model, tile, blur, self.calibration, quiet=True).image


@dataclass(frozen=True)
class _Measured(Recipe):
    """A stop at the residual that the yardstick has in the same tile after so many steps."""

    steps: float

    def restore(self, tile: Layers, blur: Blur) -> Array:
        target = residual_after(self.steps, self.model.bounds, tile, blur, self.calibration)
        tau = max(target / self.calibration.noise.level, 1e-6)
        if isinstance(self.model, MultilevelActiveSet):
            # Its diffusion takes out of a flat tile much of the noise that the yardstick fits.
            tau = max(tau, (tau + (self.model.tau or 1.0)) / 2)
        return solve(changed(self.model, tau=tau), tile, blur, self.calibration).image


def trial_recipe(
    model: Any, samples: list[Layers], space: Shape, blur: Blur, calibration: Calibration
) -> Recipe:
    """The recipe for an image of shape `space`, from its `samples`."""
    if samples[0].values.shape[1:] != space:
        blur = Blur(blur.psf, "unknown")
    if isinstance(model, PlugAndPlay):
        # Only the warm start matters, so the denoiser is spared.
        probe = changed(model, denoiser=lambda image, sigma: image)
        trial = solve(probe, mosaic(samples, space), blur, calibration, quiet=True)
        length = max(trial.n_iter - probe._denoising()[1].steps, 1)
        return Recipe(changed(model, _warm_start_length=length), calibration)
    if not model._stops_by_discrepancy:
        trial = solve(model, mosaic(samples, space), blur, calibration)
        return _Counted(model, calibration, trial.n_iter)
    if not stops_early(model):
        return Recipe(model, calibration)
    # A mosaic has less noise where it fades. As channels, the samples share each step all the same.
    together = joined(samples, 0)
    as_channels = replace(calibration, noise=calibration.noise.repeated(len(samples)))
    trial = solve(model, together, blur, as_channels)
    if isinstance(model, tuple(map(estimator_class, _PLAIN_STEPS))):
        return _Counted(model, calibration, trial.n_iter)
    steps = steps_to(trial.residual_norms[-1], model.bounds, together, blur, as_channels)
    return _Measured(model, calibration, steps)
