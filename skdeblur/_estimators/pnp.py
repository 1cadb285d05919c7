"""The plug-and-play estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._checks import show
from .._priors.dct import denoise_dct
from .._priors.denoising import Denoiser, by_planes
from .._priors.nonlocal_groups import denoise_nonlocal
from .._problem.calibration import Calibration
from .._problem.iterate import Iterates
from .._problem.problem import Problem
from .._solvers.pnp import Schedule, plug_and_play
from .._typing import Array
from .base import Deblurrer
from .declare import estimator, inherited, parameter
from .tv import PENALISED_TAU, POWER, total_variation_weight

_DENOISERS = {
    "dct": (by_planes(denoise_dct), Schedule()),
    "nonlocal": (by_planes(denoise_nonlocal), Schedule(steps=6, coupling=0.28, anchor=0.03)),
}
_LEAST_NOISE = 1e-5


def _check_denoiser(name: str, value: Any) -> None:
    if not callable(value) and not (isinstance(value, str) and value in _DENOISERS):
        raise ValueError(
            f"{name} must be 'dct', 'nonlocal' or a function f(image, sigma); got {show(value)}."
        )


def _guarded(function: Callable[[Array, float], Any]) -> Denoiser:
    def denoise(image: Array, sigma: float) -> Array:
        result = function(image.copy(), sigma)
        result = np.asarray(result, image.dtype)
        if result.shape != image.shape or not np.isfinite(result).all():
            raise ValueError(
                f"denoiser must return finite values in the shape of its image, {image.shape}; "
                f"got {show(result)}{'' if np.isfinite(result).all() else ' that holds NaN'}."
            )
        return result

    return denoise


@estimator
class PlugAndPlay(Deblurrer):
    """Deblurring with a denoiser as the prior.

    It starts from the total-variation result, and then takes a few rounds of fitting the data and
    denoising, with falling strength. Colour is denoised along its principal axes.

    {parameters}

    {attributes}

    References
    ----------
    S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
    reconstruction".

    Examples
    --------
    >>> from skimage import data, restoration
    >>> from skdeblur import PlugAndPlay, datasets, psf
    >>> kernel = psf.motion(9, 30)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> PlugAndPlay().restore(blurred, kernel).shape
    (303, 384)
    >>> def denoise(image, sigma):
    ...     return restoration.denoise_tv_chambolle(image, weight=sigma)
    >>> PlugAndPlay(denoiser=denoise).restore(blurred, kernel).shape
    (303, 384)
    """

    _stops_by_discrepancy: ClassVar[bool] = False
    #: Tiling sets this on a copy, so that all tiles of an image take the same steps.
    _warm_start_length: ClassVar[int | None] = None

    tau: float | None = inherited(1.0, PENALISED_TAU)
    epsilon: float = inherited(
        0.015,
        """End the total-variation start once a step changes the image by this share of its
        variation. It ends after 50 steps in any case.""",
    )
    nu: float | str = inherited(
        "auto",
        """Strength ν of the prior, on the scale of :class:`TotalVariation`. It sets both the weight
        of the start and the strength of the denoiser.""",
    )
    denoiser: str | Callable[[Array, float], Any] = parameter(
        "dct",
        '{"dct", "nonlocal"} or callable',
        _check_denoiser,
        """Sliding-DCT shrinkage; block matching with collaborative filtering, which is slower and
        better on photographs; or ``f(image, sigma)``, which gets one channel at a time, scaled to
        a peak of about 1.""",
    )

    def _automatic_nu(self, noise: float, calibration: Calibration) -> float:
        return total_variation_weight(noise, calibration)

    def _denoising(self) -> tuple[Denoiser, Schedule]:
        if isinstance(self.denoiser, str):
            return _DENOISERS[self.denoiser]
        return _guarded(self.denoiser), Schedule()

    def _start_solver(self, problem: Problem, calibration: Calibration) -> Iterates:
        denoise, schedule = self._denoising()
        schedule = replace(schedule, warm_tolerance=self.epsilon)
        if self._warm_start_length is not None:
            schedule = replace(schedule, warm_tolerance=0.0, warm_steps=self._warm_start_length)
        # The noise for which this weight would be the automatic one.
        noise = (problem.nu / self._automatic_nu(1.0, calibration)) ** (0.5 / POWER)
        return plug_and_play(problem, denoise, schedule, max(noise, _LEAST_NOISE), calibration.gain)
