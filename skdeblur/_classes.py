"""The estimator class of each method."""

import skdeblur

from ._estimators.base import Deblurrer
from ._methods.registry import method_named


def estimator_class(method: str) -> type[Deblurrer]:
    return getattr(skdeblur, method_named(method).title)
