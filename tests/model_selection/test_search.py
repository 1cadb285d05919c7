"""DeblurSearch."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from skdeblur import MultilevelActiveSet, Photometric, TotalVariation, Wiener, datasets, psf
from skdeblur import ProjectedBarzilaiBorwein as PBB
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import Convolution

KERNEL = psf.disk(3)
SHARP = data.camera()[80:160, 180:260].astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)
WEIGHTS = {"nu": [1e-4, 1e-2, 1.0]}
anywhere_on_the_grid = pytest.mark.filterwarnings("ignore:The best .* edge of the grid")


@anywhere_on_the_grid
@pytest.mark.parametrize("method", METHODS)
def test_the_default_grid_matters_and_does_no_harm(method):
    model, X, y = estimator_class(method)(KERNEL), BLURRED, SHARP
    search = DeblurSearch(model).fit(X)
    scores = search.cv_results_["mean_test_score"]
    assert np.ptp(scores) > 0.1
    assert len(set(scores)) == len(scores) > 3
    assert not any("noise_floor" in reason for reason in search.cv_results_["stop_reason"])
    assert search.score(X, y) > model.fit(X).score(X, y) - 0.5


def test_it_reports_what_the_estimator_itself_gives():
    model = Wiener()
    search = DeblurSearch(model, WEIGHTS).fit(BLURRED, KERNEL)
    alone = [Wiener(KERNEL, nu=nu).fit(BLURRED) for nu in WEIGHTS["nu"]]
    assert_allclose(search.cv_results_["mean_test_score"], [one.score(BLURRED) for one in alone])
    assert (search.best_params_, search.best_index_) == ({"nu": 1e-2}, 1)
    assert search.best_score_ == search.score(BLURRED)
    assert search.best_estimator_.nu_ == 1e-2
    assert_array_equal(search.restore(), alone[1].restore())
    assert_array_equal(search.transform(BLURRED.T), alone[1].transform(BLURRED.T))
    assert_array_equal(search.fit_transform(BLURRED, KERNEL), alone[1].restore())
    assert search.restore(return_result=True).nu == 1e-2
    assert model.get_params() == Wiener().get_params()


def test_with_an_original_it_goes_by_psnr():
    search = DeblurSearch(Wiener(KERNEL), WEIGHTS).fit(BLURRED, SHARP)
    assert search.best_score_ == pytest.approx(search.score(BLURRED, SHARP))


def test_the_psf_can_be_searched():
    kernels = [psf.disk(radius) for radius in (1, 2, 3, 4, 5)]
    assert DeblurSearch(TotalVariation(), {"psf": kernels}).fit(BLURRED).best_index_ == 2


def test_a_mask_is_honoured(rng):
    mask = rng.random(BLURRED.shape) > 0.05
    search = DeblurSearch(Wiener(KERNEL), WEIGHTS)
    holed = search.fit(np.where(mask, BLURRED, np.nan)).best_score_
    assert search.fit(np.where(mask, BLURRED, 1e4), mask=mask).best_score_ == holed
    assert_array_equal(search.best_estimator_.mask_, mask)


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("nu", [1e-5, 1e-4], "larger"),
        ("nu", [10, 1, 100], "smaller"),
        ("tau", [1, 20], "smaller"),
        ("tau", [0.5, 20], "smaller"),
    ],
)
def test_a_winner_at_the_edge_warns(name, values, advice):
    with pytest.warns(UserWarning, match=f"{name}.*edge of the grid.*Add {advice}") as caught:
        DeblurSearch(Wiener(KERNEL), {name: values}).fit(BLURRED)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "grid", "best"),
    [
        (Wiener(KERNEL), {"nu": [0.1, 0.10001]}, 0.1),
        (PBB(KERNEL), {"epsilon": [1e-9, 0.5]}, 1e-9),
        (PBB(KERNEL), {"nu": [0, 10]}, 0),
        (Wiener(KERNEL), {"nu": [10]}, 10),
        (Wiener(KERNEL), {"nu": ["auto", 10, 100]}, "auto"),
        (MultilevelActiveSet(KERNEL, max_iter=3), {"levels": [1, 4]}, 1),
    ],
    ids=["tie", "never met", "zero", "one value", "no number", "least count"],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_no_warning_where_a_wider_grid_would_not_help(model, grid, best):
    assert list(DeblurSearch(model, grid).fit(BLURRED).best_params_.values()) == [best]


@pytest.mark.parametrize(
    ("model", "grid", "why"),
    [
        (PBB(KERNEL), {"epsilon": [1e-9, 1e-8]}, "'discrepancy' came first.*pass tau=None"),
        (PBB(KERNEL), {"epsilon": [0, 1e-8], "nu": [0, 1]}, "'discrepancy' or 'stalled' came"),
        (PBB(KERNEL), {"epsilon": [10, 20]}, "met in the same step"),
        (PBB(KERNEL, epsilon=0.5), {"tau": [1, 1.1]}, "'tolerance' came first.*lower epsilon"),
        (PBB(KERNEL), {"max_iter": [100, 200]}, "'discrepancy' came first.*lower values"),
        (Wiener(KERNEL, nu=0.01), {"tau": [1, 2]}, "pass nu='auto'"),
        (Wiener(Convolution(KERNEL, (64, 64))), {"boundary": ["zero", "reflect"]}, "operator"),
        (Wiener(KERNEL), {"saturation": [None, 1000]}, "no effect on this image"),
    ],
)
def test_a_parameter_that_changes_nothing_warns_once(model, grid, why):
    with pytest.warns(UserWarning, match=f"over {next(iter(grid))} changed nothing.*{why}") as said:
        DeblurSearch(model, grid).fit(BLURRED[:64, :64])
    assert [one.filename for one in said] == [__file__]


def test_a_noise_level_that_is_too_low_lifts_the_default_grid():
    search = DeblurSearch(PBB(KERNEL, noise_level=1.5)).fit(BLURRED)
    assert search.best_params_["tau"] == pytest.approx(2, abs=0.3)


def test_the_results_are_laid_out_as_scikit_learns():
    grid = [{"nu": ["auto", 0.01, 0.01]}, {"tau": [2.0], "psf": [KERNEL]}]
    X = BLURRED[None, :48, :48]
    theirs = GridSearchCV(Wiener(KERNEL), grid, cv=[([0], [0])], refit=False).fit(X).cv_results_
    ours = DeblurSearch(Wiener(KERNEL), grid).fit(X).cv_results_
    assert ours.keys() == {*theirs, "stop_reason"}
    assert_array_equal(ours["rank_test_score"], theirs["rank_test_score"])
    for name in ("param_nu", "param_tau"):
        assert (ours[name].tolist(), ours[name].dtype) == (
            theirs[name].tolist(),
            theirs[name].dtype,
        )


def test_stars_are_not_sharpened_past_their_best(rng):
    points = np.zeros((96, 96))
    points[16::32, 16::32] = np.geomspace(2e3, 1e5, 9).reshape(3, 3)
    scene, kernel = 1000 + ndimage.gaussian_filter(points, 0.8), psf.gaussian(2)
    X = rng.poisson(datasets.blur(scene, kernel)).astype(np.float32)
    model = Photometric(kernel).fit(X)
    search = DeblurSearch(model, {"nu": model.nu_ * np.array([1 / 8, 1, 8])}).fit(X)
    assert search.best_index_ == 1


@pytest.mark.costly
def test_a_large_image_is_searched_in_crops_with_one_calibration():
    blurred = datasets.blur(data.camera()[:320, 96:416], KERNEL, noise_level=3, rng=0)
    shapes, grid = set(), {"nu": np.geomspace(1e-4, 1e-2, 5)}
    watched = TotalVariation(KERNEL, callback=lambda state: shapes.add(state.image.shape))
    cropped = DeblurSearch(watched, grid, max_pixels=4 * 96**2).fit(blurred)
    assert shapes == {(96, 96), (320, 320)}
    whole = DeblurSearch(TotalVariation(KERNEL), grid, max_pixels=None).fit(blurred)
    assert_array_equal(cropped.restore(), whole.restore())
    assert cropped.best_score_ == pytest.approx(whole.best_score_, abs=0.3)


@anywhere_on_the_grid
@pytest.mark.parametrize(
    "params",
    [{"psf": Convolution(KERNEL, SHARP.shape)}, {"psf": KERNEL, "bounds": (0, 2 * SHARP + 50)}],
)
def test_what_is_made_for_the_whole_image_is_not_cropped(params):
    search = DeblurSearch(Wiener(**params), WEIGHTS, max_pixels=1000).fit(BLURRED)
    assert search.best_score_ == search.score(BLURRED)


def test_colour_and_its_original_are_cropped_alike():
    sharp = data.astronaut()[:200, 150:350]
    blurred = datasets.blur(sharp, KERNEL, noise_level=3, channel_axis=-1, rng=0)
    search = DeblurSearch(Wiener(KERNEL, channel_axis=-1), WEIGHTS, max_pixels=10_000)
    assert search.fit(blurred, sharp).best_score_ == pytest.approx(
        search.score(blurred, sharp), abs=1.5
    )


def test_threads_change_nothing_and_never_call_the_users_functions():
    # Smaller images stay on one thread.
    blurred = datasets.blur(data.camera()[80:208, 180:308], KERNEL, noise_level=3, rng=0)
    scores = [
        DeblurSearch(Wiener(KERNEL), n_jobs=n).fit(blurred).cv_results_["mean_test_score"]
        for n in (1, 2)
    ]
    assert_array_equal(*scores)
    callers = set()
    watched = Wiener(KERNEL, callback=lambda state: callers.add(threading.get_ident()))
    DeblurSearch(watched, WEIGHTS, n_jobs=2).fit(blurred)
    assert callers == {threading.get_ident()}


def test_progress_goes_to_standard_error_when_asked_for(capsys):
    DeblurSearch(Wiener(KERNEL), WEIGHTS).fit(BLURRED)
    assert capsys.readouterr() == ("", "")
    DeblurSearch(Wiener(KERNEL), WEIGHTS, verbose=True).fit(BLURRED)
    output = capsys.readouterr()
    assert not output.out
    assert "3/3" in output.err


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": "tv"}, "estimator must be"),
        ({"estimator": Wiener()}, "psf is missing"),
        ({"param_grid": {"lookback": [1]}}, "param_grid has 'lookback'.*noise_level"),
        ({"param_grid": {"channel_axis": [0]}}, "param_grid has 'channel_axis'"),
        ({"param_grid": {"nu": [1, -1]}}, "nu must be"),
        ({"param_grid": {"nu": 1}}, "'nu'.*list"),
        ({"param_grid": []}, "param_grid is empty"),
        ({"param_grid": {"psf": [KERNEL, np.ones(3)]}}, "must have 2 axes"),
        ({"max_pixels": 0}, "max_pixels must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_parameters_are_refused_and_leave_it_unfitted(params, message):
    search = DeblurSearch(Wiener(KERNEL)).set_params(**params)
    with pytest.raises((TypeError, ValueError), match=message):
        search.fit(BLURRED)
    with pytest.raises(NotFittedError):
        search.restore()
