"""Point spread functions, from a model or from a measurement.

Every function returns a plain float64 array that sums to 1, with its centre at ``size // 2``.
"""

from ._models import airy, box, gaussian, moffat
from ._points import from_points
from ._prepare import prepare
from ._shapes import disk, motion
from ._spec import from_spec
from ._widefield import widefield

__all__ = [
    "airy",
    "box",
    "disk",
    "from_points",
    "from_spec",
    "gaussian",
    "moffat",
    "motion",
    "prepare",
    "widefield",
]
