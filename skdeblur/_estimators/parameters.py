"""The parameters that mean the same in every estimator."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .._checks import as_real_array, check_number, check_shape, show
from .._limits import MAX_ITERATIONS
from .._warn import warn
from ..operators._boundary import BOUNDARIES
from .declare import Check, estimator, number, one_of, parameter

_SUSPICIOUS_TAU = 0.5


def _checked_with_the_image(name: str, value: Any) -> None:
    """What makes a PSF right or wrong depends on the image, so `Blur` checks it."""


def _check_tau(name: str, value: Any) -> None:
    if check_number(name, value, above=0, also=[None]) is not None and value < _SUSPICIOUS_TAU:
        warn(
            f"tau={value:g} is a factor on the noise level and should be near 1. "
            f"To state the noise itself, pass noise_level={value:g}."
        )


def _check_bounds(name: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(
            f"{name} must be (lower, upper), such as (0, None), or None, or 'auto'; "
            f"got {show(value)}."
        )
    lower, upper = (
        as_real_array(name, np.atleast_1d(default if side is None else side))
        for side, default in zip(value, (-np.inf, np.inf), strict=True)
    )
    try:
        ordered = np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    except ValueError:
        raise ValueError(
            f"{name} must have shapes that broadcast; got {lower.shape} and {upper.shape}."
        ) from None
    if not ordered:
        raise ValueError(
            f"{name} must have lower <= upper everywhere, and no NaN; "
            f"got lower {show(value[0])} and upper {show(value[1])}."
        )


def _check_callback(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of one argument, or None; got {show(value)}.")


def _check_verbose(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        check_number(name, value, at_least=0, whole=True)


def _check_n_jobs(name: str, value: Any) -> None:
    if check_number(name, value, whole=True, also=[None]) == 0:
        raise ValueError(f"{name} must be a number of threads, or -1 or None for all; got 0.")


@estimator
class SharedParameters:
    """An estimator drops one that has no effect in it by declaring it a ``ClassVar``."""

    _checks: ClassVar[dict[str, Check]]

    psf: Any = parameter(
        None,
        "array_like or operator",
        _checked_with_the_image,
        """The point spread function, or an operator from :mod:`skdeblur.operators`. It may be
        given to `fit` or `restore` instead, but searches and pipelines need it here.""",
        kw_only=False,
    )
    noise_level: float | str = parameter(
        "auto",
        'float or "auto"',
        number(at_least=0, also=["auto"]),
        """Standard deviation of the noise, in the image's units. Under Poisson noise, at the mean
        intensity.""",
    )
    tau: float | None = parameter(
        1.0,
        "float or None",
        _check_tau,
        """Stop once the RMS residual is at most ``tau * noise_level``, or stalls. None turns both
        off. With ``nu="auto"`` it also scales the noise that `nu` is derived from.""",
    )
    epsilon: float = parameter(
        1e-5,
        "float",
        number(at_least=0),
        "Stop once the projected gradient is this share of the first gradient. 0 turns it off.",
    )
    nu: float | str = parameter(
        0.0,
        'float or "auto"',
        number(at_least=0, also=["auto"]),
        "Weight ν of an added penalty ½ν‖∇f‖², for the image divided by its peak.",
    )
    bounds: Any = parameter(
        "auto",
        '(lower, upper), "auto" or None',
        _check_bounds,
        """Limits of the result in the image's units; each is a number, an array or None.
        ``"auto"`` is non-negative unless the data is clearly signed.""",
    )
    boundary: str = parameter(
        "unknown",
        '{"unknown", "reflect", "periodic", "zero"}',
        one_of(*BOUNDARIES),
        """What lies beyond the frame. With ``"unknown"`` the scene goes on there and is solved
        for. An operator's own boundary wins.""",
    )
    noise_model: str = parameter(
        "auto",
        '{"auto", "gaussian", "poisson"}',
        one_of("auto", "gaussian", "poisson"),
        """With ``"poisson"`` the variance grows with the signal. ``"auto"`` measures whether it
        does.""",
    )
    saturation: float | str | None = parameter(
        "auto",
        'float, "auto" or None',
        number(also=["auto", None]),
        """The level from which a pixel means "at least this bright". ``"auto"`` looks for a
        pile-up at the data's maximum.""",
    )
    channel_axis: int | None = parameter(
        None, "int", number(whole=True, also=[None]), "The axis that holds colours or bands."
    )
    alpha: bool = parameter(
        False, "bool", one_of(False, True), "Pass the last channel through unchanged."
    )
    image_shape: tuple[int, ...] | None = parameter(
        None,
        "tuple of int",
        lambda name, value: value is None or check_shape(name, value),
        "Read each row of `X` as an image of this shape, and write it back flat.",
    )
    preserve_range: bool = parameter(
        True,
        "bool",
        one_of(False, True),
        """If False, integers are first converted as :func:`skimage.util.img_as_float` does, and
        the result is kept in that range. Levels and bounds then refer to the converted image.""",
    )
    max_iter: int = parameter(
        1000,
        "int",
        number(at_least=1, at_most=MAX_ITERATIONS, whole=True),
        "Most iterations. Reaching it warns with ``ConvergenceWarning``.",
    )
    callback: Callable[[Any], object] | None = parameter(
        None,
        "callable",
        _check_callback,
        """Called after each iteration with a state that has ``n_iter``, ``residual_norm`` and
        ``image``. It may return True to stop.""",
    )
    verbose: bool | int = parameter(
        False, "bool or int", _check_verbose, "Show a progress bar on standard error."
    )
    n_jobs: int | None = parameter(
        None, "int", _check_n_jobs, "Most threads. The default is all that the process may use."
    )

    def _check_parameters(self) -> None:
        for name, check in self._checks.items():
            check(name, getattr(self, name))
