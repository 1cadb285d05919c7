"""The method that stands for another, which the calibration names."""

from typing import NoReturn

from .._model import Method, Parameter, number


def _no_solver(*_: object) -> NoReturn:
    raise AssertionError("`resolve` puts the chosen method in the place of this one.")


AUTO = Method(
    "AutoDeblur",
    _no_solver,
    own={"epsilon": Parameter("auto", number(at_least=0, also=["auto"]))},
    defaults={"nu": "auto"},
    stops_by_discrepancy=False,
    tiles_in_memory=True,
)
