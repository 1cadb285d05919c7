"""The estimator that chooses a method."""

from .._input.batch import Stack
from .._problem.calibration import Calibration
from .._problem.result import Result
from .._typing import Array
from .base import Deblurrer
from .blur import Blur
from .declare import estimator, inherited, number, parameter
from .registry import estimator_class

# Most of a dark scene is under a tenth of its peak. There the bound at zero does the work, and it
# takes more steps to act than a denoiser's few rounds allow.
_DARK_SHARE = 0.5
# The norm of a PSF that spreads light over 400 pixels.
_WIDE_FOCUS = 0.05
# Stars on empty sky have no texture for a denoiser to work with, under any PSF.
_EMPTY_SHARE = 0.9


def choose_method(calibration: Calibration) -> str:
    if not calibration.is_picture:
        return "pbb"
    too_dark = _DARK_SHARE if calibration.focus < _WIDE_FOCUS else _EMPTY_SHARE
    return "pnp" if calibration.ndim == 2 and calibration.darkness <= too_dark else "tv"


@estimator
class AutoDeblur(Deblurrer):
    """Restore with the method that suits the problem. This is what :func:`deblur` runs.

    The rule is:

    1. :class:`ProjectedBarzilaiBorwein` if the operator is no blur, such as a general matrix.
    2. :class:`TotalVariation` for signals and volumes, for scenes that are nine tenths dark, and
       for those that are half dark under a wide PSF.
    3. :class:`PlugAndPlay` for every other 2-D image.

    {parameters}

    {attributes}
    method_ : str
        The name of the method that was chosen.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import AutoDeblur, datasets, psf
    >>> kernel = psf.motion(11, 30)
    >>> blurred = datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> model = AutoDeblur().fit(blurred, kernel)
    >>> model.method_, model.restore().shape
    ('pnp', (303, 384))
    """

    tau: float | None = inherited(
        1.0, "A factor on the noise level: above 1 the result is smoother, below 1 sharper."
    )
    epsilon: float | str = parameter(  # type: ignore[assignment]
        "auto",
        'float or "auto"',
        number(at_least=0, also=["auto"]),
        'The tolerance of the chosen method. ``"auto"`` is that method\'s default.',
    )
    nu: float | str = inherited(
        "auto", 'The penalty weight of the chosen method. ``"auto"`` is that method\'s default.'
    )

    def _chosen(self, calibration: Calibration) -> Deblurrer:
        params = self.get_params(deep=False)
        for name in ("epsilon", "nu"):
            if isinstance(params[name], str):
                del params[name]
        # A fitted estimator keeps its method, whatever rule a later release may have.
        fitted = calibration is getattr(self, "_calibration", None) and hasattr(self, "method_")
        return estimator_class(self.method_ if fitted else choose_method(calibration))(**params)

    def _nu(self, calibration: Calibration) -> float:
        return self._chosen(calibration)._nu(calibration)

    def _solve(
        self,
        stack: Stack,
        index: int,
        blur: Blur,
        calibration: Calibration,
        show_steps: bool = False,
        reblurred: Array | None = None,
    ) -> Result:
        chosen = self._chosen(calibration)
        return chosen._solve(stack, index, blur, calibration, show_steps, reblurred)

    def _record(self, blur: Blur, calibration: Calibration) -> None:
        self.method_ = choose_method(calibration)
        super()._record(blur, calibration)
