"""Declaring the estimators' parameters, and those that mean the same in all of them."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, dataclass_transform, get_args, get_origin

from numpy.typing import ArrayLike

from .._model import Method

Auto = Literal["auto"]
Class = TypeVar("Class", bound=type)

_CITATIONS = "See :doc:`/references` for the full citations."
_HEADING = "Attributes\n----------\n"
_ATTRIBUTES = """\
psf_ : ndarray or operator
    The normalised PSF, given or estimated, or the operator.
noise_level_ : float
    The noise level, given or estimated. For a map, its harmonic mean.
nu_ : float
    The weight of the penalty, given or derived.
transfer_ : str or float
    The curve that the values are read by, given or found.
mask_ : ndarray or None
    The mask given to `fit`, if it has the shape of one image. Later calls use it by default.
region_ : ndarray or None
    The region given to `fit` or found in it, if it is that of one image. Later calls use it too.
n_iter_ : int
    Iterations taken on the first image.
result_ : Result
    The restoration of the first image.
n_features_in_ : int
    The length of a row, where rows are signals or flat images."""


def documented(doc: str, kind: str = "") -> Any:
    """A parameter. `kind` is its type as numpydoc writes it, if its annotation is too involved."""
    return dataclasses.field(metadata={"doc": doc, "kind": kind})


def _kind(annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        choices = ", ".join(map(repr, get_args(annotation)))
        return f"{{{choices}}}" if "," in choices else choices
    if get_origin(annotation) in (Union, UnionType):
        return " or ".join(map(_kind, get_args(annotation)))
    return "None" if annotation is NoneType else annotation.__name__.lower()


def _entry(name: str, default: Any, annotation: Any, doc: str, kind: str) -> str:
    head = f"{name} : {kind or _kind(annotation)}, default={default!r}".replace("'", '"')
    return "\n    ".join([head, *textwrap.wrap(" ".join(doc.split()), 88)])


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def estimator(method: Method | None) -> Callable[[Class], Class]:
    """Write ``__init__``, and list the parameters and attributes before the docstring's sections.

    Without a `method`, it only shows type checkers the parameters that subclasses inherit.
    """

    def declare(cls: Any) -> Any:
        if method is None:
            return cls
        docs = {k: v for c in cls.__mro__[::-1] for k, v in vars(c).items()}
        defaults = {"psf": None} | {name: p.default for name, p in method.parameters.items()}
        types = {k: v for c in cls.__mro__[::-1] for k, v in inspect.get_annotations(c).items()}
        cls._method, cls.__annotations__ = method, {name: types[name] for name in defaults}
        for name, default in defaults.items():
            setattr(cls, name, dataclasses.field(default=default, kw_only=name != "psf"))
        for name, value in method.fixed.items():
            setattr(cls, name, value)
        dataclasses.dataclass(eq=False, repr=False, match_args=False)(cls)
        head, tail = re.split(r"(?m)^(?=\w+\n-+$)", inspect.cleandoc(cls.__doc__), maxsplit=1)
        tail = tail.removeprefix(_HEADING) if tail.startswith(_HEADING) else f"\n{tail}"
        if "References\n" in tail:
            tail = tail.replace("Examples\n", f"{_CITATIONS}\n\nExamples\n")
        entries = "\n".join(_entry(k, v, types[k], **docs[k].metadata) for k, v in defaults.items())
        cls.__doc__ = f"{head}Parameters\n----------\n{entries}\n\n{_HEADING}{_ATTRIBUTES}\n{tail}"
        return cls

    return declare


@estimator(None)
class SharedParameters:
    """Their types and docs. Their defaults and checks are in `Settings`."""

    psf: Any = dataclasses.field(
        default=None,
        kw_only=False,
        metadata={
            "doc": """The point spread function, an operator from :mod:`skdeblur.operators`, or
            ``"auto"`` to estimate it in `fit`. A model's name, such as ``"shake"``, estimates
            within that model. It may be given to `fit` or `restore` instead, but searches and
            pipelines need it here.""",
            "kind": "array_like, operator or str",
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
        White is the largest value of an integer type, or 1. ``"auto"`` is linear unless pixels
        of 8 or 16 bits show otherwise. Results, levels and bounds are in the input's encoding."""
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
    amount: float = documented(
        """The share of the blur's width to remove, from 0 to 1. The result is the scene under the
        same PSF shrunk to ``1 - amount``, so flux is kept and stars stay round."""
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
