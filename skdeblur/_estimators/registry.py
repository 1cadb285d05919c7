"""Every method, by the name that ``method=`` takes.

The top-level names, the command line and the tests over all methods follow from this table. It
imports nothing until a method is asked for, which keeps ``import skdeblur`` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Deblurrer

#: method: (module of this package, class)
METHODS = {
    "auto": ("auto", "AutoDeblur"),
    "pbb": ("pbb", "ProjectedBarzilaiBorwein"),
    "subspace_tr": ("subspace_tr", "SubspaceTrustRegion"),
    "lanczos_tr": ("lanczos_tr", "LanczosTrustRegion"),
    "active_set": ("active_set", "RegularizingActiveSet"),
    "multilevel": ("multilevel", "MultilevelActiveSet"),
    "landweber": ("baselines", "ProjectedLandweber"),
    "projected_gradient": ("baselines", "ProjectedGradient"),
    "gpcg": ("baselines", "GPCG"),
    "richardson_lucy": ("richardson_lucy", "RichardsonLucy"),
    "wiener": ("wiener", "Wiener"),
    "tv": ("tv", "TotalVariation"),
    "pnp": ("pnp", "PlugAndPlay"),
}


def estimator_class(method: str) -> "type[Deblurrer]":
    """The class that runs `method`."""
    from .._checks import check_choice

    module, name = METHODS[check_choice("method", method, METHODS)]
    return getattr(import_module(f"{__package__}.{module}"), name)
