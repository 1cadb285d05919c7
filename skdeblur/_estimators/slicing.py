"""Noticing that cross-validation cuts up what must stay whole: a PSF, or a single image."""

import inspect

from .._inputs.batch import Batch
from .._messages import Message
from .._model.blur import Blur
from .._warn import warn


def called_by_a_search() -> bool:
    # Bands of rows are images like any other, so only the caller gives them away.
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            return True
        frame = frame.f_back
    return False


def warn_of_sliced_image(batch: Batch) -> None:
    """Warn if cross-validation takes an axis of one image for the axis that counts images."""
    stack = batch.stacks[0]
    if not batch.is_list and (batch.is_single or stack.axis == 0) and called_by_a_search():
        warn(
            Message(
                "search_cuts_image",
                f"X has shape {stack.given_shape}, and its first axis does not count images, but "
                "scikit-learn's cross-validation cuts X along that axis.",
                "To tune on one image, use skdeblur.model_selection.DeblurSearch.",
                shape=stack.given_shape,
            )
        )


def warn_of_sliced_psf(batch: Batch, blur: Blur) -> None:
    """For a PSF that came as an argument of ``fit``."""
    length = len(batch.stacks) if batch.is_list else batch.stacks[0].given_shape[0]
    if blur.operator is None and not batch.is_single and len(blur.psf) == length:
        warn(
            Message(
                "search_cuts_psf",
                f"The PSF passed to fit is as long as X ({length}), so a search such as "
                "GridSearchCV would cut it to pieces along with the images.",
                "Pass it as psf= in the constructor.",
                length=length,
            )
        )
