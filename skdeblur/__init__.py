"""Take the blur out of images.

:func:`deblur` does it in one call, and each method is also a scikit-learn estimator. Names are
imported when they are first used.
"""

import sys as _sys
from importlib.machinery import ModuleSpec as _ModuleSpec

import lazy_loader as _lazy

__version__ = "0.1.0"

# The names are listed in __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


class _OldModuleFinder:
    """Serves the modules that old pickles name. It comes last, and so sees only missing ones."""

    def find_spec(self, name: str, path: object, target: object = None) -> _ModuleSpec | None:
        if not name.startswith(("skdeblur._", "skdeblur.operators._")):
            return None
        from ._estimators.migration import find_old_module

        return find_old_module(name)


_sys.meta_path.append(_OldModuleFinder())
