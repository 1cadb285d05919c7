"""The one warning that is scikit-learn's, which is why the engine leaves it to its callers."""

from collections.abc import Sequence

from ._engine import Settings
from ._problem import Result
from ._warn import warn


def warn_of_max_iter(results: Sequence[Result], settings: Settings) -> None:
    if cut_short := sum(result.stop_reason == "max_iter" for result in results):
        from sklearn.exceptions import ConvergenceWarning

        where = "" if len(results) == 1 else f" on {cut_short} of {len(results)} images"
        warn(
            f"{settings.method.title} reached max_iter={settings.max_iter}{where} before any "
            "other stop. Raise max_iter or epsilon.",
            ConvergenceWarning,
        )
