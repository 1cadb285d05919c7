"""How much noise an image holds."""

from ._estimate import estimate_noise

__all__ = ["estimate_noise"]
