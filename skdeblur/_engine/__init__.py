"""From an array to a solver and back, in two verbs: `calibrate` and `solve`. No scikit-learn."""

import lazy_loader

# Lazily, since the command line's help reads the registry.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
