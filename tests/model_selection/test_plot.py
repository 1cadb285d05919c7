"""plot_search."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.model_selection import ParameterGrid

from skdeblur import Wiener, psf
from skdeblur.model_selection import DeblurSearch, plot_search


def searched(grid, score):
    candidates = list(ParameterGrid(grid))
    scores = np.array([score(**settings) for settings in candidates], float)
    results = {"params": candidates, "mean_test_score": scores, "mean_test_other": -scores}
    return SimpleNamespace(cv_results_=results)


def draw(search, *args, **kwargs):
    figure = Figure()
    ax = plot_search(search, *args, ax=figure.subplots(), **kwargs)
    figure.draw_without_rendering()
    return ax


def test_a_curve_is_sorted_and_marks_the_best():
    search = searched({"nu": [10, 0.1, 1], "tau": [1]}, lambda nu, tau: -abs(nu - 1))
    ax = draw(search)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("nu", "log")
    assert_array_equal(ax.lines[0].get_xydata(), [[0.1, -0.9], [1, 0], [10, -9]])
    assert_array_equal(ax.collections[0].get_offsets(), [[1, 0]])
    assert_array_equal(draw(search, metric="other").collections[0].get_offsets(), [[10, 9]])


def test_a_heat_map_shows_the_two_that_matter_at_the_best_of_the_rest():
    grid = {"epsilon": [0, 1], "nu": [0, 10, 20], "tau": [100, 200]}
    search = searched(grid, lambda epsilon, nu, tau: epsilon + nu + tau)
    ax = draw(search)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("nu", "tau")
    assert_array_equal(ax.images[0].get_array(), [[101, 111, 121], [201, 211, 221]])
    assert_array_equal(ax.collections[0].get_offsets(), [[2, 1]])
    assert_array_equal(
        draw(search, ("tau", "epsilon")).images[0].get_array(), [[120, 220], [121, 221]]
    )


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([None, 2.0, "auto", 1.0], ["1", "2", "None", "auto"]),
        ([psf.box(3), psf.box(5)], ["#0", "#1"]),
        ([(0, 1), (0, None)], ["(0, 1)", "(0, None)"]),
    ],
)
def test_values_that_are_no_numbers_get_labels(values, labels):
    ax = draw(searched({"value": values}, lambda value: 0))
    assert [text.get_text() for text in ax.get_xticklabels()] == labels


def test_failed_candidates_leave_gaps():
    ax = draw(searched({"nu": [0, 1, 2]}, lambda nu: nu or np.nan))
    assert_array_equal(ax.lines[0].get_ydata(), [np.nan, 1, 2])


def test_bad_arguments_are_named():
    search = searched({"nu": [1, 2]}, lambda nu: nu)
    with pytest.raises(TypeError, match="search must be a fitted search"):
        draw(DeblurSearch(Wiener()))
    with pytest.raises(ValueError, match=r"params must be.*'nu'"):
        draw(search, "tau")
    with pytest.raises(ValueError, match=r"metric must be.*'other'"):
        draw(search, metric="ssim")
