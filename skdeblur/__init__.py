"""Take the blur out of images.

:func:`deblur` does it in one call, and each method is also a scikit-learn estimator. Names are
imported when they are first used.
"""

import lazy_loader as _lazy

from ._estimators.registry import METHODS as _METHODS

__version__ = "0.1.0"

_names = {"_estimators.function": ["deblur"], "_problem.result": ["Result"]}
for _module, _class in _METHODS.values():
    _names.setdefault(f"_estimators.{_module}", []).append(_class)

__getattr__, __dir__, __all__ = _lazy.attach(
    __name__,
    submodules=[
        "datasets",
        "io",
        "metrics",
        "model_selection",
        "noise",
        "operators",
        "plotting",
        "psf",
        "restoration",
    ],
    submod_attrs=_names,
)
