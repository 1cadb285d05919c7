"""scikit-image's deconvolution functions, with the same numbers much sooner.

:doc:`/from_skimage` lists the differences.
"""

from ._lucy import richardson_lucy
from ._wiener import unsupervised_wiener, wiener

__all__ = ["richardson_lucy", "unsupervised_wiener", "wiener"]
