"""What a restoration reports, at its end and along the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._typing import Array

STOPS_OF_TAU = ("discrepancy", "stalled")


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image : ndarray
        The restored image, in the input's units.
    n_iter : int
        Iterations taken.
    n_matvec : int
        Products with the blur or its adjoint.
    stop_reason : str
        ``"discrepancy"`` (the residual fell to ``tau * noise_level``), ``"stalled"``,
        ``"noise_floor"`` (`tau` asked for less than the noise allows, so it stopped sooner),
        ``"tolerance"`` (`epsilon` was met), ``"max_iter"``, ``"callback"``, ``"no_psf"`` (none
        was found or the given one was not borne out, so the image is as it came), or a reason of
        the method's own, which its page explains.
    converged : bool
        False if `max_iter`, the callback or the noise floor cut the run short.
    residual_norms : ndarray of shape (n_iter + 1,)
        The variance-weighted RMS residual at the start and after each iteration, in the input's
        units.
    noise_level : float
        The standard deviation of the noise, given or estimated.
    nu : float
        The weight of the penalty at the end.
    psf : ndarray or operator
        The normalised PSF, given or estimated, or the operator.
    mask : ndarray of bool
        True where a pixel of the input was trusted: not masked, NaN, padding or a defect.
    findings : tuple of str
        Plain sentences on what was found in the image, and what was done about it. Each has a
        stable ``code``, and a dict of the ``values`` that it names.
    least_change : float
        The least value of the measure that `epsilon` is compared with. A smaller `epsilon` did not
        act. It is infinite if the run ended before that was measured.
    region : ndarray of bool or None
        Like `mask`: True where the blur was undone, if that was given or found to be only a part.

    Examples
    --------
    >>> import skdeblur
    >>> from skimage import data
    >>> kernel = skdeblur.psf.gaussian(1.0)
    >>> blurred = skdeblur.datasets.blur(data.coins(), kernel, noise_level=2, rng=0)
    >>> result = skdeblur.deblur(blurred, kernel, method="pbb", return_result=True)
    >>> result.image.shape, result.converged
    ((303, 384), True)
    """

    image: Array = field(repr=False)
    n_iter: int
    n_matvec: int
    stop_reason: str
    converged: bool
    residual_norms: Array = field(repr=False)
    noise_level: float
    nu: float
    psf: Any = field(default=None, repr=False)
    mask: Any = field(default=None, repr=False)
    findings: tuple[str, ...] = ()
    least_change: float = field(default=math.inf, repr=False)
    region: Any = field(default=None, repr=False)


@dataclass(frozen=True)
class State:
    """What ``callback(state)`` sees after each iteration."""

    n_iter: int
    residual_norm: float
    _render: Callable[[], Array] = field(repr=False)

    @property
    def image(self) -> Array:
        """A copy of the current image, made on demand. Ask for it during the call."""
        return self._render()
