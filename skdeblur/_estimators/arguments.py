"""Telling what the second argument of ``fit`` and ``score`` is: a PSF, originals or labels."""

from typing import Any

import numpy as np

from .._checks import as_real_array
from .._typing import Shape
from .batch import is_image_list
from .blur import Blur


def shape_of(X: Any, ndim: int) -> Shape:
    """The shape of an array, or of the first in a list of images with `ndim` spatial axes."""
    first = X[0] if is_image_list(X, ndim) else X
    return tuple(first.shape) if getattr(first, "shape", ()) else as_real_array("X", first).shape


def _are_labels(X: Any, y: Any) -> bool:
    if is_image_list(y, 1) or (not is_image_list(X, 1) and len(shape_of(X, 1)) < 2):
        return False
    count = len(X) if isinstance(X, list | tuple) else shape_of(X, 1)[0]
    return (y.shape if hasattr(y, "shape") else np.asarray(y).shape) == (count,)


def choose_psf(X: Any, y: Any, keyword: Any, constructor: Any) -> tuple[Any, Any]:
    """Return the PSF and scikit-learn's `y`. The second argument is the PSF if none is set."""
    given = constructor if keyword is None else keyword
    if given is not None or y is None:
        return given, y
    if is_image_list(y, 2) or (not hasattr(y, "forward") and _are_labels(X, y)):
        raise ValueError(
            f"The second argument has one entry for each of the {len(y)} images, so it looks like "
            "class labels or originals (y), but no PSF is set, so it would be read as the PSF. If "
            "it is y, set psf= in the constructor. If it is the PSF, pass it as psf=."
        )
    return y, None


def check_target(X: Any, y: Any, blur: Blur) -> bool:
    """Whether `y` holds the sharp originals of `X`. All but those, labels or None is refused."""
    if y is None or _are_labels(X, y):
        return False

    def shapes(images: Any) -> list[Shape]:
        if is_image_list(images, 1):
            return [tuple(image.shape) for image in images]
        shape = shape_of(images, 1)
        return [shape[1:]] * shape[0]

    if blur.operator is not None and blur.typical_psf is None:
        # Originals have the operator's input shape; `score` compares them with the results.
        return True
    if shapes(y) != shapes(X):
        raise ValueError(
            f"With a PSF set, y must be sharp images in the shape of X, {shape_of(X, 1)}, or one "
            f"class label per image; got shape {shape_of(y, 1)}. Pass another PSF as psf=."
        )
    return True
