"""Telling what the second argument of ``fit`` and ``score`` is: a PSF, originals or labels."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import as_real_array, show
from .._input.batch import Batch, Layout, is_image_list
from .._typing import Shape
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


def reshaped(blur: Blur) -> Shape | None:
    """The shape of a result, if an operator makes it differ from that of the image."""
    if blur.operator is None:
        return None
    frame = tuple(part.stop - part.start for part in blur.operator._frame)
    return None if frame == blur.operator.shape else frame


def restored_layout(layout: Layout, blur: Blur) -> Layout:
    """The layout of results and of originals, for images in `layout`."""
    frame, shape, axis = reshaped(blur), layout.image_shape, layout.channel_axis
    if frame is None:
        return layout
    if shape is not None:
        sizes = list(frame)
        if axis is not None:
            sizes.insert(axis % (len(frame) + 1), shape[axis])
        shape = tuple(sizes)
    return replace(layout, ndim=len(frame), image_shape=shape)


def _shapes(images: Any) -> list[Shape]:
    """The shape of each entry, which is the same for a stack as for a list of its images."""
    if is_image_list(images, 1):
        return [tuple(image.shape) for image in images]
    shape = tuple(images.shape) if hasattr(images, "shape") else np.shape(images)
    return [shape[1:]] * shape[0] if shape else []


def _describe(images: Any) -> str:
    shapes = _shapes(images)
    if len(set(shapes)) == 1:
        return str((len(shapes), *shapes[0]))
    return show(shapes or images)


def check_target(X: Any, y: Any, blur: Blur) -> bool:
    """Whether `y` holds the sharp originals of `X`. All but those, labels or None is refused."""
    if y is None or _are_labels(X, y):
        return False
    if reshaped(blur) is None and _shapes(y) != _shapes(X):
        raise ValueError(
            f"With a PSF set, y must be sharp images in the shape of X, {_describe(X)}, or one "
            f"class label per image; got {_describe(y)}. Pass another PSF as psf=."
        )
    return True


def read_originals(X: Any, y: Any, batch: Batch, blur: Blur) -> Batch | None:
    """The sharp images in `y`, for the `batch` read from `X`; None for no `y`, or class labels."""
    if not check_target(X, y, blur):
        return None
    layout = restored_layout(batch.stacks[0].layout, blur)
    sharp = Batch(y, None, layout, "y")
    check_paired(batch, sharp)
    return sharp


def check_paired(batch: Batch, sharp: Batch) -> None:
    if len(sharp.entries) != len(batch.entries):
        raise ValueError(
            f"y must hold an original for each of the {len(batch.entries)} images of X; "
            f"got {len(sharp.entries)}."
        )
