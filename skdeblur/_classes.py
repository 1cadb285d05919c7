"""The estimator class of each method."""

import skdeblur

from ._engine import method_named
from ._estimators.base import Deblurrer


def estimator_class(method: str) -> type[Deblurrer]:
    return getattr(skdeblur, method_named(method).title)
