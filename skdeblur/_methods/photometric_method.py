"""The method for light that is to be measured."""

import numpy as np

from .._model.calibration import Calibration, Emission
from .._model.settings import Method, Settings
from .._optimize import Iterates, Problem
from .photometric import photometric

#: The least of the weights that `Emission.smoothness` may be. It leaves points free.
POINTLIKE = 1e-6
# With that weight, local ones below this are lowered further: any would spread a point's light.
_RELIEF = 0.06


def _per_smoothness(calibration: Calibration) -> float:
    """The ν for a smoothness of 1: the peak's light over its relative variance."""
    if (found := calibration.emission) is None:
        return 1.0
    per_light = np.divide(found.least, found.tops) + found.gains
    if found.psf_gains:
        per_light += (calibration.psf_error / calibration.severity) ** 2 * np.array(found.psf_gains)
    return 1 / (calibration.peak * float(np.mean(per_light * calibration.noise.channels)))


def _weight(noise: float, _: object, calibration: Calibration) -> float:
    smoothness = (calibration.emission or Emission()).smoothness
    stricter = noise * calibration.peak / calibration.noise.level
    return stricter**2 * smoothness * _per_smoothness(calibration)


def _solver(problem: Problem, settings: Settings, calibration: Calibration) -> Iterates:
    unit = _per_smoothness(calibration)
    points = min(2 * POINTLIKE / (problem.nu / unit + POINTLIKE), 1.0)
    noise = problem.noise * (settings.tau or 1.0) * calibration.severity
    return photometric(problem, noise, points, _RELIEF * unit, calibration.is_hazy)


PHOTOMETRIC = Method(
    "Photometric",
    _solver,
    defaults={"epsilon": 3e-5, "nu": "auto"},
    unseen=("epsilon",),
    nu_rule=_weight,
    stops_by_discrepancy=False,
    follows_likelihood=True,
)
