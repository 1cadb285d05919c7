"""Values of τ and ε share their runs, and get the results that they would get alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data
from sklearn.model_selection import ParameterGrid

from skdeblur import ProjectedBarzilaiBorwein as PBB
from skdeblur import datasets, psf
from skdeblur._methods.registry import METHODS, method_named
from skdeblur._methods.running import run
from skdeblur._model.blur import Blur
from skdeblur._model.observation import Observation
from skdeblur._pipeline.calibrating import calibrate
from skdeblur._selection.choice import resolve
from skdeblur._selection.sweeping import sweep
from skdeblur.model_selection import DeblurSearch

KERNEL = psf.disk(2)
SHARP = data.camera()[110:150, 230:270].astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)
STOPS = {"epsilon": [0.2, 1e-4, 0.02], "tau": [1.0, 0.6, None, 1.4]}
PAPERS = ["pbb", "subspace_tr", "lanczos_tr", "active_set", "multilevel"]


def assert_as_alone(pixels, name, **params):
    image, blur, method = Observation(pixels), Blur(KERNEL, "unknown"), method_named(name)
    candidates = [method.settings(max_iter=12, **params, **one) for one in ParameterGrid(STOPS)]
    known = calibrate([image], blur, candidates[0])
    outcomes = sweep(image, blur, known, candidates, np.copy, reblur=False)
    for settings, outcome in zip(candidates, outcomes, strict=True):
        alone = run(image, blur, known, resolve(settings, known))
        assert_array_equal(outcome.value, alone.image)
        assert alone.stop_reason in outcome.reasons


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method):
    assert_as_alone(BLURRED[None], method)


@pytest.mark.parametrize("method", PAPERS)
def test_under_total_variation(method):
    assert_as_alone(BLURRED[None], method, penalty="tv", nu=1e-3)


def test_where_tau_sets_the_weight():
    assert_as_alone(BLURRED[None], "pbb", nu="auto")


@pytest.mark.parametrize("method", ["pbb", "lanczos_tr"])
def test_channels_that_run_apart(method):
    faint = datasets.blur(SHARP / 12, KERNEL, noise_level=3, rng=1)
    assert_as_alone(np.stack([BLURRED, faint]), method)


@pytest.mark.parametrize("y", [SHARP, None], ids=["original", "none"])
@pytest.mark.filterwarnings("ignore:The best .* edge of the grid")
def test_125_candidates_take_the_steps_of_12_solves(y):
    steps = []
    grid = {
        "epsilon": np.geomspace(1e-5, 0.1, 5),
        "nu": np.geomspace(1e-4, 0.1, 5),
        "tau": np.linspace(1, 1.4, 5),
    }
    search = DeblurSearch(PBB(KERNEL, callback=steps.append), grid).fit(BLURRED, y)
    strictest = [PBB(KERNEL, nu=nu).fit(BLURRED) for nu in grid["nu"]]
    assert len(steps) <= 12 * max(model.n_iter_ for model in strictest)
    assert search.best_score_ == pytest.approx(search.score(BLURRED, y))
