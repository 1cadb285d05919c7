"""Take the blur out of images.

:func:`deblur` does it in one call, and each method is also a scikit-learn estimator. Names are
imported when they are first used.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

# The names are listed in __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
