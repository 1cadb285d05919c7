"""scikit-image's deconvolution functions, with the same numbers much sooner.

:doc:`/from_skimage` lists the differences.
"""

from ._lucy import richardson_lucy
from ._sampler import unsupervised_wiener
from ._wiener import wiener

__all__ = ["richardson_lucy", "unsupervised_wiener", "wiener"]
