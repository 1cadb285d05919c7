"""What ``fit`` and ``score`` were given: a table, a PSF or originals, and what a search has cut."""

import traceback
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._backend.devices import to_host
from .._checks import show
from .._inputs.batch import Batch, has_lazy, is_image_list
from .._messages import Message, warn
from .._model import Blur
from .._pipeline.psf import restored_layout, shape_of
from .._pipeline.reading import Images
from .._pipeline.scoring import check_paired
from .._typing import Shape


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
    y = to_host(y)
    if is_image_list(y, 2) or (not hasattr(y, "forward") and _are_labels(X, y)):
        raise ValueError(
            f"The second argument has one entry for each of the {len(y)} images, so it looks like "
            "class labels or originals (y), but no PSF is set, so it would be read as the PSF. If "
            "it is y, set psf= in the constructor. If it is the PSF, pass it as psf=."
        )
    return y, None


def _shapes(images: Any) -> list[Shape]:
    """The shape of each entry, which is the same for a stack as for a list of its images."""
    if is_image_list(images, 1):
        return [tuple(image.shape) for image in images]
    shape = tuple(images.shape) if hasattr(images, "shape") else np.shape(images)
    return [shape[1:]] * shape[0] if shape else []


def _describe(images: Any) -> str:
    shapes = _shapes(images)
    return str((len(shapes), *shapes[0])) if len(set(shapes)) == 1 else show(shapes or images)


def check_target(X: Any, y: Any, blur: Blur) -> bool:
    """Whether `y` holds the sharp originals of `X`. All but those, labels or None is refused."""
    if y is None or _are_labels(X, y):
        return False
    if blur.reshaped is None and _shapes(y) != _shapes(X):
        raise ValueError(
            f"With a PSF set, y must be sharp images in the shape of X, {_describe(X)}, or one "
            f"class label per image; got {_describe(y)}. Pass another PSF as psf=."
        )
    return True


def read_originals(X: Any, y: Any, images: Images) -> Batch | None:
    """The sharp images in `y`, for the `images` read from `X`; None for no `y`, or class labels."""
    if not check_target(X, y, images.blur):
        return None
    sharp = Batch(y, None, restored_layout(images.blur, images.settings), "y")
    check_paired(images.batch, sharp)
    return sharp


def check_rows(model: Any, X: Any, blur: Blur, reset: bool) -> None:
    """If `X` is a table in scikit-learn's sense, record or enforce its width and its names."""
    flat = model.image_shape is not None or (blur.ndim == 1 and model.channel_axis is None)
    if flat and not has_lazy(X) and not is_image_list(X, 1) and len(shape_of(X, 1)) == 2:
        validate_data(model, to_host(X), reset=reset, ensure_all_finite=False, dtype=None)


def called_by_a_search() -> bool:
    # Bands of rows are images like any other, so only the caller gives them away.
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(name.startswith("sklearn.model_selection") for name in modules)


def warn_of_slicing(batch: Batch, blur: Blur | None) -> None:
    """Warn if cross-validation would cut one image, or a `blur` that was an argument of ``fit``."""
    stack, shape = batch.stacks[0], batch.stacks[0].given_shape
    if not batch.is_list and (batch.is_single or stack.axis == 0) and called_by_a_search():
        fact = f"X has shape {shape}, and its first axis does not count images, but "
        fact += "scikit-learn's cross-validation cuts X along that axis."
        advice = "To tune on one image, use skdeblur.model_selection.DeblurSearch."
        warn(Message("search_cuts_image", fact, advice, shape=shape))
    length = len(batch.stacks) if batch.is_list else shape[0]
    if blur and blur.operator is None and not batch.is_single and len(blur.psf) == length:
        fact = f"The PSF passed to fit is as long as X ({length}), so a search such as "
        fact += "GridSearchCV would cut it to pieces along with the images."
        warn(Message("search_cuts_psf", fact, "Pass it as psf= in the constructor.", length=length))
