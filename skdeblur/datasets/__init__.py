"""Test problems, and `blur` to make your own. Nothing is downloaded."""

from ._blur import blur
from ._problems import color_scene, geometric, long_slit, two_humps

__all__ = ["blur", "color_scene", "geometric", "long_slit", "two_humps"]
