"""Every method, by the name that ``method=`` takes.

The command line and the tests over all methods follow from this table. It imports nothing until a
method is asked for, which keeps ``--help`` instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._model.settings import Method

#: Each name, and the module of `methods` that describes it under that name in capitals.
METHODS = {
    "auto": "auto",
    "pbb": "least_squares",
    "subspace_tr": "least_squares",
    "lanczos_tr": "least_squares",
    "active_set": "active_set_method",
    "multilevel": "least_squares",
    "landweber": "least_squares",
    "projected_gradient": "least_squares",
    "gpcg": "least_squares",
    "richardson_lucy": "richardson_lucy_method",
    "wiener": "penalised",
    "tv": "penalised",
    "pnp": "penalised",
    "photometric": "photometric_method",
}


def method_named(name: str) -> "Method":
    from .._checks import check_choice

    module = METHODS[check_choice("method", name, METHODS)]
    return getattr(import_module(f".{module}", __package__), name.upper())
