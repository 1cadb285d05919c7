"""scikit-learn's own searches, unchanged."""

import os
import warnings

import joblib
import numpy as np
import pytest
from scipy.stats import loguniform
from skimage import data
from sklearn.model_selection import (
    GridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
    validation_curve,
)

from skdeblur import ProjectedBarzilaiBorwein as PBB
from skdeblur import RegularizingActiveSet, TotalVariation, Wiener, datasets, deblur, psf
from skdeblur._apps.settings import estimator_class
from skdeblur._backend.kernels.threads import thread_count

KERNEL = psf.gaussian(1.5)
SHARP = np.stack([data.camera()[r : r + 64, 200:264] for r in range(60, 260, 40)]).astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=2, rng=0)
PAIR = BLURRED[1:3]
ONE_SPLIT = [([0], [1])]
with_and_without = pytest.mark.parametrize("y", [SHARP[1:3], None], ids=["originals", "none"])
papers = pytest.mark.parametrize(
    "method", ["pbb", "subspace_tr", "lanczos_tr", "active_set", "multilevel"]
)


@papers
@pytest.mark.parametrize("change", [{"nu": 0.3}, {"tau": 2.0}], ids=str)
def test_nu_and_tau_each_change_the_result(method, change):
    usual, changed = (
        estimator_class(method)(KERNEL, **p).restore(BLURRED[2]) for p in ({}, change)
    )
    assert np.std(changed - usual) > 0.2


@papers
def test_a_search_over_an_epsilon_that_tau_forestalls_says_so(method):
    search = GridSearchCV(estimator_class(method)(KERNEL), {"epsilon": [1e-6, 1e-4]}, cv=ONE_SPLIT)
    with pytest.warns(UserWarning, match="epsilon=.* did not act.*'discrepancy'.*pass tau=None"):
        search.set_params(refit=False).fit(BLURRED[2:4], SHARP[2:4])
    assert np.ptp(search.cv_results_["mean_test_score"]) == 0


@papers
def test_with_tau_off_epsilon_acts_and_nothing_is_said(method):
    early, late = (
        estimator_class(method)(KERNEL, tau=None, epsilon=epsilon).fit(BLURRED[2]).result_
        for epsilon in (0.5, 0.01)
    )
    assert np.std(early.image - late.image) > 0.2
    assert early.least_change <= 0.5


def test_the_warning_names_the_least_epsilon_that_would_act():
    least = PBB(KERNEL).fit(BLURRED[2]).result_.least_change
    with pytest.warns(UserWarning, match=f"raise epsilon above {least:.2g}") as caught:
        deblur(BLURRED[2], KERNEL, method="pbb", epsilon=least / 2)
    assert caught[0].filename == __file__
    assert PBB(KERNEL, epsilon=2 * least).fit(BLURRED[2]).result_.stop_reason == "tolerance"
    PBB(KERNEL, epsilon=0).fit(BLURRED[2])


@pytest.mark.parametrize(("method", "epsilon"), [("multilevel", 0.05), ("pnp", 0.05)])
def test_an_epsilon_that_ends_only_a_first_phase_has_acted(method, epsilon):
    model = estimator_class(method)(KERNEL, epsilon=epsilon).fit(BLURRED[2])
    assert model.result_.stop_reason != "tolerance"


@with_and_without
def test_grid_search(y):
    grid = {"epsilon": [1e-3, 0.9], "nu": ["auto", 1e3], "tau": [1.0, 4.0]}
    search = GridSearchCV(RegularizingActiveSet(KERNEL), grid, cv=ONE_SPLIT).fit(PAIR, y)
    assert search.best_params_["tau"] == 1
    assert search.best_params_["epsilon"] == 1e-3
    assert np.std(search.transform(BLURRED) - SHARP) < 0.8 * np.std(BLURRED - SHARP)


@with_and_without
def test_randomized_search(y):
    search = RandomizedSearchCV(
        TotalVariation(KERNEL),
        {"nu": loguniform(1e-5, 1e-1)},
        n_iter=8,
        cv=ONE_SPLIT,
        random_state=2,
    )
    assert 5e-5 < search.fit(PAIR, y).best_params_["nu"] < 2e-3


@with_and_without
@pytest.mark.costly
def test_validation_curve_peaks_at_the_true_noise(y):
    _, scores = validation_curve(
        TotalVariation(KERNEL),
        PAIR,
        y,
        param_name="noise_level",
        param_range=[0.3, 2, 12],
        cv=ONE_SPLIT,
    )
    assert scores.mean(axis=1).argmax() == 1


@with_and_without
@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")  # the blur is not the image's
def test_the_psf_can_be_searched(y):
    kernels = [psf.gaussian(sigma) for sigma in (0.5, 1.0, 1.5, 2.0, 3.0)]
    search = GridSearchCV(TotalVariation(), {"psf": kernels}, cv=ONE_SPLIT, refit=False).fit(
        PAIR, y
    )
    assert search.best_index_ == 2


def test_a_list_of_images_of_different_sizes():
    X, y = ([image[: 40 + 5 * i] for i, image in enumerate(stack)] for stack in (BLURRED, SHARP))
    assert (cross_val_score(Wiener(KERNEL), X, y, cv=2) > 20).all()


def score_and_threads(model, X, y=None):
    return {"score": model.score(X, y), "threads": thread_count(), "process": os.getpid()}


def test_two_jobs_share_the_cores_and_give_the_same_scores():
    search = GridSearchCV(
        Wiener(KERNEL), {"tau": [1, 2]}, cv=2, scoring=score_and_threads, refit=False
    )
    serial = search.fit(PAIR).cv_results_
    parallel = search.set_params(n_jobs=2).fit(PAIR).cv_results_
    np.testing.assert_allclose(parallel["mean_test_score"], serial["mean_test_score"])
    assert os.getpid() not in parallel["split0_test_process"]
    assert parallel["mean_test_threads"].max() <= max(joblib.cpu_count() // 2, 1)


@pytest.mark.parametrize("argument", ["y", "psf"])
@pytest.mark.parametrize("kind", [np.array, list])
def test_five_images_never_slice_a_five_by_five_psf_in_silence(argument, kind):
    images = kind(BLURRED[:, :20, :20])
    search = GridSearchCV(PBB(), {"tau": [1.0]}, refit=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search.fit(images, **{argument: psf.box(5)})
    assert any("Pass it as psf= in the constructor" in str(one.message) for one in caught)


def test_a_psf_in_the_constructor_or_with_one_image_does_not_warn():
    search = GridSearchCV(PBB(psf.gaussian(1.5, radius=2)), {"tau": [1.0]}).fit(BLURRED)
    assert search.best_estimator_.psf_.shape == (5, 5)
    assert PBB().fit(BLURRED[0, :5], psf.box(5)).restore().shape == (5, 64)


@pytest.mark.parametrize(
    ("X", "params"),
    [
        (BLURRED[0], {}),
        (np.moveaxis(BLURRED[:3], 0, -1), {"channel_axis": -1}),
        (BLURRED[:4], {"channel_axis": 0}),
    ],
)
def test_one_image_in_a_grid_search_names_deblur_search(X, params):
    with pytest.warns(UserWarning, match="DeblurSearch"):
        GridSearchCV(Wiener(KERNEL, **params), {"tau": [1.0]}, cv=2).fit(X)
