"""The parameters that mean the same in every estimator."""

from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Any, Literal

from numpy.typing import ArrayLike

from .declare import Auto, documented, estimator


@estimator(None)
class SharedParameters:
    """Their types and docs. Their defaults and checks are in `Settings`."""

    psf: Any = field(
        default=None,
        kw_only=False,
        metadata={
            "doc": """The point spread function, an operator from :mod:`skdeblur.operators`, or
            ``"auto"`` to estimate it in `fit`. It may be given to `fit` or `restore` instead, but
            searches and pipelines need it here.""",
            "kind": "array_like, operator or 'auto'",
        },
    )
    noise_level: float | ArrayLike | Auto = documented(
        """Standard deviation of the noise, in the image's units. Under Poisson noise, at the mean
        intensity. An array is a pipeline's error map: σ for each pixel, of one image or of all of
        `X`. Zero, NaN or infinity in it masks the pixel.""",
        'float, array_like or "auto"',
    )
    tau: float | None = documented(
        """Stop once the RMS residual is at most ``tau * noise_level``, or stalls, or has come down
        to the noise floor, which warns. None turns all three off. With ``nu="auto"`` it also
        scales the noise that `nu` is derived from."""
    )
    epsilon: float = documented(
        "Stop once the projected gradient is this share of the first gradient. 0 turns it off."
    )
    nu: float | Auto = documented(
        "Weight ν of an added penalty ½ν‖∇f‖², for the image divided by its peak."
    )
    bounds: Sequence[ArrayLike | None] | Auto | None = documented(
        """Limits of the result in the image's units; each is a number, an array or None.
        ``"auto"`` is non-negative unless the data is clearly signed.""",
        '(lower, upper), "auto" or None',
    )
    boundary: Literal["unknown", "reflect", "periodic", "zero"] = documented(
        """What lies beyond the frame. With ``"unknown"`` the scene goes on there and is solved
        for. An operator's own boundary wins."""
    )
    noise_model: Literal["auto", "gaussian", "poisson"] = documented(
        """With ``"poisson"`` the variance grows with the signal. ``"auto"`` measures whether it
        does."""
    )
    saturation: float | Auto | None = documented(
        """The level from which a pixel means "at least this bright". ``"auto"`` looks for a
        pile-up at the data's maximum."""
    )
    channel_axis: int | None = documented("The axis that holds colours or bands.")
    alpha: bool = documented("Pass the last channel through unchanged.")
    image_shape: tuple[int, ...] | None = documented(
        "Read each row of `X` as an image of this shape, and write it back flat.", "tuple of int"
    )
    preserve_range: bool = documented(
        """If False, integers are first converted as :func:`skimage.util.img_as_float` does, and
        the result is kept in that range. Levels and bounds then refer to the converted image."""
    )
    max_iter: int = documented("Most iterations. Reaching it warns with ``ConvergenceWarning``.")
    callback: Callable[[Any], object] | None = documented(
        """Called after each iteration with a state that has ``n_iter``, ``residual_norm`` and
        ``image``. It may return True to stop."""
    )
    verbose: bool | int = documented("Show a progress bar on standard error.")
    n_jobs: int | None = documented("Most threads. The default is all that the process may use.")
    transfer: Literal["auto", "linear", "srgb"] | float = documented(
        """How the values encode the light that was blurred: a curve's name, or a gamma such as 2.2.
        White is the largest value of an integer type, or 1. ``"auto"`` is linear unless 8-bit
        pixels clearly show otherwise. The result, levels and bounds are in the input's encoding."""
    )
    defects: Auto | None = documented(
        """``"auto"`` finds bad pixels, lines, stripes and padding, and leaves them out of the fit.
        Padding comes back as it was, and the rest is filled in. None trusts every pixel."""
    )
    background: float | ArrayLike | Auto | None = documented(
        """Light that belongs to no object, such as an offset or the sky, in the image's units. The
        objects lie on it, and it stays in the result. ``"auto"`` looks for a smooth floor under
        each image that is mostly empty, and for a local one under spots, such as stars on a galaxy.
        None looks for none.""",
        'float, array_like, "auto" or None',
    )
    mosaic: bool | Auto = documented(
        """Whether grey pixels lie behind a 2 x 2 pattern of colour filters. Each colour is then
        restored from its own samples. The PSF and the result are on the full grid."""
    )
    device: str | None = documented(
        """Where to solve: ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"mps"``. None is where the image
        lies. The result comes back as the image came. See :doc:`/gpu`."""
    )


@estimator(None)
class PenaltyParameters(SharedParameters):
    """For the methods that minimise a fit plus either penalty on the gradient."""

    nu: float | Auto = documented(
        """Weight ν of the `penalty`, for the image divided by its peak. With ``"tv"``, the default
        of 0 stands for ``"auto"``."""
    )
    penalty: Literal["gradient", "tv"] = documented(
        """``"gradient"`` is ½ν‖∇f‖². ``"tv"`` is ν times the total variation, which keeps edges and
        gives a better picture in more steps. The method then runs until `epsilon` is met, and `tau`
        acts only through ``nu="auto"``. See :doc:`/methods/penalty`."""
    )
