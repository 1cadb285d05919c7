"""The Richardson-Lucy method."""

import numpy as np

from .._messages import coded
from .._model.blur import Blur
from .._model.parameters import Parameter, one_of
from .._model.settings import Method
from .richardson_lucy import richardson_lucy

# The noisy wings of a measured PSF may dip this far below zero, relative to its peak.
_TOLERATED_DIP = 0.05


def _check_sign(blur: Blur, _: object) -> None:
    if (response := blur.typical_psf if blur.operator else blur.psf) is None:
        spike = np.zeros(blur.psf.input_shape, np.float32)
        spike.flat[spike.size // 2] = 1
        response = blur.psf.forward(spike)
    if response.min() < -_TOLERATED_DIP * response.max():
        raise coded(
            ValueError,
            "negative_psf",
            "RichardsonLucy needs a psf or operator without negative entries; got "
            f"{blur.operator or 'a psf'} with one of {response.min():.3g}.",
            "Any other method takes it, such as 'pbb'.",
            least=float(response.min()),
        )


RICHARDSON_LUCY = Method(
    "RichardsonLucy",
    lambda problem, settings, _: richardson_lucy(problem, settings.own["accelerate"]),
    own={"accelerate": Parameter(True, one_of(False, True))},
    defaults={"epsilon": 1e-6},
    fixed={"nu": 0.0},
    unseen=("tau", "epsilon"),
    takes_plain_steps=True,
    check_blur=_check_sign,
)
