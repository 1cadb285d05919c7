"""What a search over ε, ν and τ costs, in single solves."""

import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from common import observe, size, table
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

import skdeblur
from skdeblur._optimize.problem import Problem
from skdeblur.model_selection import DeblurSearch

SHAPE, KERNEL = (256, 256), skdeblur.psf.disk(3)
STOPS = {"epsilon": [1e-5, 1e-4, 1e-3, 1e-2, 1e-1], "tau": [0.8, 0.9, 1.0, 1.1, 1.3]}
MODELS = [
    skdeblur.ProjectedBarzilaiBorwein,
    skdeblur.SubspaceTrustRegion,
    skdeblur.LanczosTrustRegion,
    skdeblur.RegularizingActiveSet,
    skdeblur.MultilevelActiveSet,
    skdeblur.TotalVariation,
]


def cost(call, repeats):
    """The least processor time, and the products with the blur in problems of full size."""
    times, tallies, make = [], {}, Problem.__init__

    def record(problem, *args, **kwargs):
        make(problem, *args, **kwargs)
        if problem.data.shape[1:] == SHAPE:
            tallies[id(problem.tally)] = problem.tally

    with mock.patch.object(Problem, "__init__", record):
        for _ in range(repeats):
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
    return min(times), sum(tally.products for tally in tallies.values()) / repeats


def row(model, blurred, sharp):
    ends = (3e-4, 5e-3) if isinstance(model, skdeblur.TotalVariation) else (1e-4, 0.1)
    grid = STOPS | {"nu": np.geomspace(*ends, 5).tolist()}
    search = DeblurSearch(model, grid, n_jobs=1)
    alone = [clone(model).set_params(**params) for params in ParameterGrid(grid)]
    strictest = [one for one in alone if all(getattr(one, k) == v[0] for k, v in STOPS.items())]
    slowest = max(strictest, key=lambda one: one.fit(blurred).result_.n_matvec)
    solve = cost(partial(slowest.fit, blurred), 7)
    ratios, gap = [], 0.0
    for y in (sharp, None):
        ratios.append(np.divide(cost(partial(search.fit, blurred, y), 2), solve))
        for index in {search.best_index_, *range(0, len(alone), 16)}:
            score = alone[index].fit(blurred).score(blurred, y)
            gap = max(gap, abs(search.cv_results_["mean_test_score"][index] - score))
    costs = [f"{ratio:.1f}" for ratio in np.transpose(ratios).flat]
    return [type(model).__name__, *costs, f"{gap:.3f}"]


def main():
    blurred, sharp = observe((512, 512), KERNEL)
    middle = np.s_[64 : 64 + SHAPE[0], 128 : 128 + SHAPE[1]]
    with warnings.catch_warnings(action="ignore"):  # of the grid's poor corners
        rows = [row(model(KERNEL, n_jobs=1), blurred[middle], sharp[middle]) for model in MODELS]
    table(
        "A search of 125 candidates",
        f"``DeblurSearch.fit`` over five values each of ε, ν and τ at {size(SHAPE)}, in units of "
        "one ``fit`` of its slowest candidate: processor time on one thread, and products with the "
        "blur. Blind is without the original, which takes two solves for a score. The gap is the "
        "largest, in dB, between the score in the search and alone, for the winner and eight more.",
        ["Estimator", "Time", "Time, blind", "Products", "Products, blind", "Gap"],
        rows,
    )


if __name__ == "__main__":
    main()
