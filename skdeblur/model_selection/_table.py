"""The trials of a search as scikit-learn's ``cv_results_``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._grids import is_number
from ._trials import Trial


def _column(name: str, trials: Sequence[Trial]) -> Any:
    """Masked where a candidate does not have the parameter."""
    values = {i: trial.params[name] for i, trial in enumerate(trials) if name in trial.params}
    are_numbers = all(map(is_number, values.values()))
    column = np.ma.masked_all(
        len(trials), np.array([*values.values()]).dtype if are_numbers else "O"
    )
    for index, value in values.items():
        column[index] = value
    return column


def tabulate(trials: Sequence[Trial]) -> dict[str, Any]:
    """There is one split, and the time for scoring is part of that for fitting."""
    scores = np.array([trial.score for trial in trials])
    zeros = ("std_fit_time", "mean_score_time", "std_score_time", "std_test_score")
    names = sorted({name for trial in trials for name in trial.params})
    return {
        "params": [trial.params for trial in trials],
        **{f"param_{name}": _column(name, trials) for name in names},
        "mean_test_score": scores,
        "split0_test_score": scores.copy(),
        "rank_test_score": (1 + np.searchsorted(np.sort(-scores), -scores)).astype(np.int32),
        "stop_reason": [", ".join(sorted(trial.reasons)) for trial in trials],
        "mean_fit_time": np.array([trial.seconds for trial in trials]),
        **{name: np.zeros(len(trials)) for name in zeros},
    }
