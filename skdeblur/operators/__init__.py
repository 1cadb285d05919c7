"""Blurs as linear operators, to pass wherever a PSF is expected."""

from ._base import Operator
from ._convolution import Convolution
from ._cross_channel import CrossChannel, PerChannel
from ._frames import Frames
from ._space_variant import SpaceVariant
from ._wrapped import as_operator

__all__ = [
    "Convolution",
    "CrossChannel",
    "Frames",
    "Operator",
    "PerChannel",
    "SpaceVariant",
    "as_operator",
]
