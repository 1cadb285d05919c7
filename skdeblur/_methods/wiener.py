"""The Wiener filter, repeated by ADMM so as to keep the bounds and fill in what was not seen."""

from .._model import Method
from .tv import admm

WIENER = Method(
    "Wiener",
    lambda problem, *_: admm(problem, squares=True),
    defaults={"epsilon": 3e-3, "nu": "auto"},
    stops_by_discrepancy=False,
    tiles_in_memory=True,
    unseen=("tau", "epsilon"),
)
