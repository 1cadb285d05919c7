"""Blurs as linear operators, to pass wherever a PSF is expected."""

from ._base import Operator
from ._convolution import Convolution

__all__ = ["Convolution", "Operator"]
